"""Long-run behaviour: thresholds, bifurcations, and where runs from many starts end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.dynamics.bifurcation.behaviour import Behaviour
from epipipe.dynamics.search_status import Found
from epipipe.inference.draw_statistics import statistics
from epipipe.plot.look import style, wording
from epipipe.plot.look.dimensions import Dimension, by_prominence, named_scenarios
from epipipe.report.content import Chart, Section
from epipipe.report.sections.stable_states import add_bifurcations, add_evidence
from epipipe.report.study_results import Results
from epipipe.report.survey.excerpts import Excerpt
from epipipe.report.survey.slabs import with_draws_last
from epipipe.runs.sweep.scenario_grid import DRAW
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FINDINGS = 3
_POINTS, _LINES, _DRAWS = 200, 5, 512
_MEDIAN, _LOW, _HIGH = "median", "low", "high"


def section(results: Results) -> Section | None:
    study, analysis = results.study, results.study.analysis
    if not (analysis.thresholds or analysis.bifurcation or analysis.equilibria):
        return None
    found = Section("Thresholds and long-run behaviour")
    if study.interventions:
        found.paragraphs.append("All of this section is without the study's interventions.")
    for target in analysis.thresholds:
        add_threshold(found, results, target)
    if analysis.bifurcation or analysis.equilibria:
        behaviour = Behaviour.load(results.stage("dynamics"))
        if behaviour.diagrams:
            add_bifurcations(found, study, behaviour.diagrams)
        if behaviour.evidence:
            add_evidence(found, study, behaviour.evidence)
    del found.findings[_MOST_FINDINGS:]
    return found


def add_threshold(section: Section, results: Results, target: str) -> None:
    """A sentence for the reference scenario, and curves if the sweep has another axis than the target's own."""
    study = results.study
    own = [axis.name for axis in study.axes if list(axis.values) == [target]]
    dimensions = [each for each in results.dimensions if each.name not in own]
    x, lines = [*by_prominence(dimensions), named_scenarios(dimensions), None][:2]
    lines = named_scenarios(dimensions) if named_scenarios(dimensions) not in (None, x) else lines
    finding = _finding(results, target, Excerpt.of(dimensions, {}, []), own)
    section.findings.append(finding)
    section.paragraphs.append(finding)
    if x is None:
        return
    excerpt = Excerpt.of(dimensions, {x.name: _POINTS, **({lines.name: _LINES} if lines else {})}, [])
    values, status = _load(results, target, excerpt, own)
    if failed := int(np.count_nonzero(status == Found.NOT_FOUND)):
        section.warnings.append(
            f"The search for the threshold of {target} failed in {failed:,} of the charted scenarios."
        )
    excerpt.arrays.update(zip((_MEDIAN, _LOW, _HIGH), _summarised(values), strict=True))
    if np.isfinite(excerpt.arrays[_MEDIAN]).any():
        caption = f"The value of {target} at which R0 = 1. A curve stops where no value in its range gives that."
        if study.uncertainty:
            caption += " Medians and 5% to 95% of the draws that have one, where at least half do."
        curves = _Curves(excerpt, x, lines, f"{wording.label_of(study, target)} at R0 = 1")
        section.charts.append(Chart(f"threshold_{target}", f"{caption} {excerpt.remarks()}".strip(), curves.draw))


def _load(results: Results, target: str, excerpt: Excerpt, own: list[str]) -> tuple[Array, Array]:
    """The thresholds and their statuses, with draws last. The target's own axis changes nothing."""
    picks = {**excerpt.picks, **dict.fromkeys(own, 0), DRAW: slice(_DRAWS)}
    names = f"threshold_{target}", f"threshold_{target}_status"
    values, status = (with_draws_last(results.dataset[name].isel(picks, missing_dims="ignore")) for name in names)
    return values, status


def _summarised(values: Array) -> Array:
    found = statistics(values)
    return np.where(np.isfinite(values).mean(axis=-1) >= 0.5, [found.median, found.low, found.high], np.nan)


def _finding(results: Results, target: str, point: Excerpt, own: list[str]) -> str:
    values, status = (each.ravel() for each in _load(results, target, point, own))
    given = point.given()
    found = values[np.isfinite(values)]
    if not found.size and (status == Found.NOT_FOUND).any():
        return f"The value of {target} that gives R0 = 1 was not found{given}."
    if not found.size:
        return f"No value of {target} in its range gives R0 = 1{given}."
    value = wording.with_unit(wording.number(float(np.median(found)), 4), wording.unit_of(results.study, target))
    share = wording.percent(found.size / values.size)
    over_draws = f" That is the median over the draws, {share} of which have such a value." if values.size > 1 else ""
    return f"R0 is 1 where {target} is {value}{given}.{over_draws}"


@dataclass(frozen=True)
class _Curves:
    excerpt: Excerpt
    x: Dimension
    lines: Dimension | None
    label: str

    def draw(self, figure: Figure) -> None:
        axes, shown = figure.subplots(), self.excerpt.shown(self.x)
        along = self.x.texts(shown) if self.x.categorical else self.x.values[shown]
        layers = (self.excerpt.view(key, self.lines, self.x) for key in (_MEDIAN, _LOW, _HIGH))
        for number, (median, low, high) in enumerate(zip(*layers, strict=True)):
            look: dict[str, Any] = style.line_style(number) | ({"linestyle": "none"} if self.x.categorical else {})
            axes.plot(along, median, marker="o" if len(shown) <= 25 or self.x.categorical else "", **look)
            if not self.x.categorical:
                axes.fill_between(along, low, high, color=look["color"], alpha=style.BAND_ALPHA, linewidth=0)
        axes.set(xlabel=self.x.label, ylabel=self.label)
        axes.grid(axis="y")
        if self.x.log:
            axes.set_xscale("log")
        if self.x.categorical and len(shown) > 6:
            axes.set_xticks(range(0, len(shown), -(-len(shown) // 20)))
            axes.tick_params(axis="x", labelrotation=90)
        if self.lines:
            style.legend_below(figure, axes.lines, [self.lines.setting(k) for k in self.excerpt.shown(self.lines)])
