"""Global behaviour in words, tables and a phase portrait."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from epipipe.dynamics.bifurcation.findings import Ending, Evidence
from epipipe.engine.promise import PROMISE
from epipipe.report import style, wording
from epipipe.report.long_run.bifurcations import infected_label
from epipipe.report.plots.long_run import draw_portrait
from epipipe.report.section import Chart, Section, Table
from epipipe.spec.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ATTRACTORS = ("equilibrium", "dies out", "cycle")


def add_evidence(section: Section, study: Study, evidence: Evidence) -> None:
    ends = wording.listed(f"{ending.starts:,} {_verb_phrase(ending)}" for ending in evidence.endings)
    ends = f"all {_verb_phrase(evidence.endings[0])}" if len(evidence.endings) == 1 else ends
    account = (
        f"Of {evidence.starts:,} runs from starts across the feasible region, at {evidence.base}, {ends}. "
        "This is numerical evidence, not proof."
    )
    section.findings.append(account)
    section.paragraphs.append(f"{account} {_invariants(evidence)}")
    if not any(each.endemic for each in evidence.equilibria):
        section.paragraphs.append(f"No endemic equilibrium was found at {evidence.base}.")
    section.warnings += _warnings(evidence)
    section.tables += _tables(evidence)
    if evidence.paths:
        section.charts.append(_portrait(study, evidence))


def _verb_phrase(ending: Ending) -> str:
    """In the past tense, which serves one run and many."""
    if ending.low is not None and ending.high is not None:
        return (
            f"settled on a cycle, with between {wording.number(ending.low)} and {wording.number(ending.high)} infected"
        )
    return {
        "equilibrium": f"reached the equilibrium '{ending.detail}'"
        if " " in ending.detail
        else "reached the endemic equilibrium",
        "dies out": "ended without infection",
        "unbounded": "grew without bound",
        "unsettled": "went on changing",
        "failed": f"failed ({ending.detail.replace('_', ' ')})",
    }[ending.fate]


def _invariants(evidence: Evidence) -> str:
    negative = f"{evidence.negative:,} of them drove a" if evidence.negative else "none drove a"
    bound, largest = (wording.number(size, 5) for size in (evidence.population, evidence.largest_population))
    stayed = evidence.largest_population <= evidence.population * (1 + PROMISE)
    return (
        f"The runs lasted up to {wording.number(evidence.days)} days, and {negative} compartment "
        f"below 0. The sum {' + '.join(evidence.living)} started at no more than {bound}, "
        + ("and never exceeded that." if stayed else f"and the most that it reached was {largest}.")
    )


def _warnings(evidence: Evidence) -> Iterator[str]:
    attractors = [ending for ending in evidence.endings if ending.fate in _ATTRACTORS]
    if len(attractors) > 1 or sum(each.stable for each in evidence.equilibria) > 1:
        yield f"At {evidence.base} the model has more than one stable state: where it ends depends on where it starts."
    if evidence.r0 < 1 and any(ending.fate in ("equilibrium", "cycle") for ending in attractors):
        yield f"The disease can persist at {evidence.base}, although R0 is {wording.number_beside(evidence.r0, 1)}."
    if evidence.negative:
        yield f"From {evidence.negative:,} of {evidence.starts:,} starts, the flows drive a compartment below 0."


def _tables(evidence: Evidence) -> Iterator[Table]:
    if not evidence.equilibria:
        return
    names = list(evidence.equilibria[0].sizes)
    rows = [(each.name, "stable" if each.stable else "unstable", *each.sizes.values()) for each in evidence.equilibria]
    yield Table("equilibria", f"Equilibria at {evidence.base}.", ["equilibrium", "stability", *names], rows)
    eigenvalues = [(each.name, *parts) for each in evidence.equilibria for parts in each.eigenvalues]
    caption = (
        "Eigenvalues at each equilibrium, per day. Compartments that only accumulate, and the 0 of each closed "
        "population's total, are left out."
    )
    yield Table("eigenvalues", caption, ("equilibrium", "real", "imaginary"), eigenvalues, shown=40)


def _portrait(study: Study, evidence: Evidence) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        keys = draw_portrait(axes, evidence, [_verb_phrase(ending) for ending in evidence.endings])
        axes.set_xlabel(wording.label(evidence.susceptible, study.model.unit))
        axes.set_ylabel(f"{infected_label(study)}, log scale")
        style.legend_below(figure, list(keys.values()), list(keys))

    caption = (
        "Phase portrait: some of the runs, each from its dot and for its first waves. The lowest level drawn stands "
        "for that many infected or fewer. Paths can cross, since the other compartments are not shown. "
        "Troughs are kept above about 1e-200 of the population."
    )
    return Chart("phase_portrait", caption, draw)
