"""Bifurcation diagrams, and where runs from many starts end, in words, tables and charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.dynamics.base_parameters import at_base
from epipipe.dynamics.bifurcation.findings import OFF_THRESHOLD, Diagram, Ending, Equilibrium, Evidence
from epipipe.engine.status import PROMISE
from epipipe.plot.look import style, wording
from epipipe.plot.phase_diagrams import draw_diagram, draw_portrait, kind_name
from epipipe.report.content import Chart, Section, Table
from epipipe.spec.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERSISTS = "In this model, an epidemic that has taken hold can persist even with a reproduction number below 1."
_MEANINGS = {
    "forward": "At a forward bifurcation, endemic infection rises from nothing as R0 passes 1.",
    "backward": "At a backward bifurcation, the endemic branch leaves R0 = 1 towards lower R0.",
    "fold": "At a fold, two equilibria meet and vanish, so prevalence can jump.",
    "hopf": "At a Hopf point, an oscillation about the equilibrium turns from dying away to growing.",
}
_ATTRACTORS = ("equilibrium", "dies out", "cycle")


def add_bifurcations(section: Section, study: Study, diagrams: Sequence[Diagram]) -> None:
    kinds = {point.kind for diagram in diagrams for point in diagram.points}
    meanings = [meaning for kind, meaning in _MEANINGS.items() if kind in kinds]
    section.paragraphs.append(" ".join([f"Each bifurcation diagram varies one of {at_base(study)[1]}.", *meanings]))
    for diagram in diagrams:
        section.paragraphs += _account(diagram, study.time_unit.name)
        section.warnings += diagram_warnings(diagram)
        if _endemic_below_one(diagram) and PERSISTS not in section.cautions:
            section.cautions.append(PERSISTS)
        section.charts.append(_chart(study, diagram))
    section.tables += bifurcation_tables(diagrams)


def bifurcation_tables(diagrams: Sequence[Diagram]) -> tuple[Table, Table]:
    """The bifurcation points, and the branches."""
    points = [(diagram.parameter, point.kind, point.value) for diagram in diagrams for point in diagram.points]
    columns = ("parameter", "branch", "equilibrium", "value", "R0", "stable", "infected")
    names = list({name: None for diagram in diagrams for branch in diagram.branches for name in branch.sizes})
    compartments = [f"equilibrium_{name}" for name in names]
    rows = [row for diagram in diagrams for row in _rows(diagram, names)]
    return (
        Table("bifurcation_points", "Bifurcation points.", ("parameter", "kind", "value"), points),
        Table("bifurcation", "Every point of each branch.", [*columns, *compartments], rows, shown=0),
    )


def infected_label(study: Study) -> str:
    return wording.label(style.wrapped(" + ".join(study.model.infected), 30, 1), study.model.unit)


def _rows(diagram: Diagram, compartments: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    for number, branch in enumerate(diagram.branches):
        sizes = (branch.sizes.get(name, [None] * len(branch.values)) for name in compartments)
        for point in zip(branch.values, branch.r0, map(int, branch.stable), branch.infected, *sizes, strict=True):
            yield diagram.parameter, number, "endemic" if branch.endemic else "disease-free", *point


def _account(diagram: Diagram, unit: str) -> Iterator[str]:
    name = diagram.parameter
    points = [
        f"{kind_name(point)} at {wording.number(point.value, 6)} (R0 = {wording.number(point.r0, 4)}"
        + (f", period {wording.number(point.period)} {unit}s)" if point.period else ")")
        for point in diagram.points
    ]
    yield f"Bifurcations in {name}: {wording.listed(points) or 'none in the range searched'}."
    for value in diagram.barren:
        yield (
            f"R0 is 1 at {name} = {wording.number(value, 6)}, but no endemic branch starts there. That is usual where "
            "nothing renews the susceptible, where cases are imported, or where the population never settles."
        )


def _endemic_below_one(diagram: Diagram) -> list[tuple[float, float]]:
    """Pairs of the parameter's value and R0."""
    endemic = [pair for each in diagram.branches if each.endemic for pair in zip(each.values, each.r0, strict=True)]
    return [pair for pair in endemic if pair[1] < 1 - OFF_THRESHOLD]


def diagram_warnings(diagram: Diagram) -> Iterator[str]:
    name = diagram.parameter
    if below := _endemic_below_one(diagram):
        values, r0 = np.array(below).T
        low, high = wording.distinct_numbers([values.min(), values.max()], 4)
        yield (
            f"The disease can persist with R0 < 1. There are endemic equilibria with R0 as low as "
            f"{wording.number_beside(r0.min(), 1)}, for {name} between {low} and {high}. Bringing R0 below 1 need not "
            "end an epidemic that is already established."
        )
    if any(point.kind == "hopf" for point in diagram.points):
        yield f"For some values of {name} the endemic equilibrium is unstable, and infection can recur in waves."
    for value in diagram.lost:
        yield f"The bifurcation diagram is incomplete: a branch could not be followed past {name} = {value:.6g}."


def _chart(study: Study, diagram: Diagram) -> Chart:
    r0 = np.array([value for branch in diagram.branches for value in branch.r0])
    r0 = r0[np.isfinite(r0)]
    r0_varies = r0.size > 0 and np.ptp(r0) > 1e-6 * r0.max()
    labels = [wording.label_of(study, diagram.parameter)]
    if r0_varies:
        labels.append("R0")

    def draw(figure: Figure) -> None:
        row = style.panels(figure, len(labels), sharey=True)
        for number, (axes, label) in enumerate(zip(row, labels, strict=True)):
            keys = draw_diagram(axes, diagram, against_r0=number > 0)
            axes.set_xlabel(label)
        row[0].set_ylabel(infected_label(study))
        if keys:
            style.legend_below(figure, list(keys.values()), list(keys))

    against = "and against R0" if r0_varies else "(R0 does not vary with it)"
    caption = f"Equilibria against {diagram.parameter} {against}. Solid lines are stable, dashed lines unstable."
    return Chart(f"bifurcation_{diagram.parameter}", caption, draw, (8.0, 3.8))


def add_evidence(section: Section, study: Study, evidence: Evidence) -> None:
    ends = wording.listed(f"{ending.starts:,} {_verb_phrase(ending)}" for ending in evidence.endings)
    ends = f"all {_verb_phrase(evidence.endings[0])}" if len(evidence.endings) == 1 else ends
    account = (
        f"Of {evidence.starts:,} runs from starts across the feasible region, at {evidence.base}, {ends}. "
        "This is numerical evidence, not proof."
    )
    section.findings.append(account)
    section.paragraphs.append(f"{account} {_invariants(evidence, study.time_unit.name)}")
    if not any(each.endemic for each in evidence.equilibria):
        section.paragraphs.append(f"No endemic equilibrium was found at {evidence.base}.")
    section.warnings += _evidence_warnings(evidence)
    section.tables += _tables(evidence, study.time_unit.name)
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


def _invariants(evidence: Evidence, unit: str) -> str:
    negative = f"{evidence.negative:,} of them drove a" if evidence.negative else "none drove a"
    bound, largest = (wording.number(size, 5) for size in (evidence.population, evidence.largest_population))
    stayed = evidence.largest_population <= evidence.population * (1 + PROMISE)
    return (
        f"The runs lasted up to {wording.number(evidence.days)} {unit}s, and {negative} compartment "
        f"below 0. The sum {' + '.join(evidence.living)} started at no more than {bound}, "
        + ("and never exceeded that." if stayed else f"and the most that it reached was {largest}.")
    )


def _evidence_warnings(evidence: Evidence) -> Iterator[str]:
    attractors = [ending for ending in evidence.endings if ending.fate in _ATTRACTORS]
    if len(attractors) > 1 or sum(each.stable for each in evidence.equilibria) > 1:
        yield f"At {evidence.base} the model has more than one stable state: where it ends depends on where it starts."
    if evidence.r0 < 1 and any(ending.fate in ("equilibrium", "cycle") for ending in attractors):
        yield f"The disease can persist at {evidence.base}, although R0 is {wording.number_beside(evidence.r0, 1)}."
    if evidence.negative:
        yield f"From {evidence.negative:,} of {evidence.starts:,} starts, the flows drive a compartment below 0."


def equilibrium_table(equilibria: Sequence[Equilibrium], caption: str = "") -> Table:
    names = list(equilibria[0].sizes) if equilibria else []
    rows = [(each.name, "stable" if each.stable else "unstable", *each.sizes.values()) for each in equilibria]
    return Table("equilibria", caption, ["equilibrium", "stability", *names], rows)


def _tables(evidence: Evidence, unit: str) -> Iterator[Table]:
    if not evidence.equilibria:
        return
    yield equilibrium_table(evidence.equilibria, f"Equilibria at {evidence.base}.")
    eigenvalues = [(each.name, *parts) for each in evidence.equilibria for parts in each.eigenvalues]
    caption = (
        f"Eigenvalues at each equilibrium, per {unit}. Compartments that only accumulate, and the 0 of each closed "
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
