"""Bifurcation diagrams in words, tables and charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.dynamics.base_parameters import at_base
from epipipe.dynamics.bifurcation.findings import OFF_THRESHOLD, Diagram
from epipipe.report import style, wording
from epipipe.report.plots.long_run import draw_diagram, kind_name
from epipipe.report.section import Chart, Section, Table
from epipipe.spec.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEANINGS = {
    "forward": "At a forward bifurcation, endemic infection rises from nothing as R0 passes 1.",
    "backward": "At a backward bifurcation, the endemic branch leaves R0 = 1 towards lower R0.",
    "fold": "At a fold, two equilibria meet and vanish, so prevalence can jump.",
    "hopf": "At a Hopf point, an oscillation about the equilibrium turns from dying away to growing.",
}


def add_bifurcations(section: Section, study: Study, diagrams: Sequence[Diagram]) -> None:
    kinds = {point.kind for diagram in diagrams for point in diagram.points}
    meanings = [meaning for kind, meaning in _MEANINGS.items() if kind in kinds]
    section.paragraphs.append(" ".join([f"Each bifurcation diagram varies one of {at_base(study)[1]}.", *meanings]))
    for diagram in diagrams:
        section.paragraphs += _account(diagram)
        section.warnings += _warnings(diagram)
        section.charts.append(_chart(study, diagram))
    points = [(diagram.parameter, point.kind, point.value) for diagram in diagrams for point in diagram.points]
    section.tables.append(Table("bifurcation_points", "Bifurcation points.", ("parameter", "kind", "value"), points))
    columns = ("parameter", "branch", "equilibrium", "value", "R0", "stable", "infected")
    names = list({name: None for diagram in diagrams for branch in diagram.branches for name in branch.sizes})
    compartments = [f"equilibrium_{name}" for name in names]
    rows = [row for diagram in diagrams for row in _rows(diagram, names)]
    section.tables.append(Table("bifurcation", "Every point of each branch.", [*columns, *compartments], rows, shown=0))


def infected_label(study: Study) -> str:
    return wording.label(style.wrapped(" + ".join(study.model.infected), 30, 1), study.model.unit)


def _rows(diagram: Diagram, compartments: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    for number, branch in enumerate(diagram.branches):
        sizes = (branch.sizes.get(name, [None] * len(branch.values)) for name in compartments)
        for point in zip(branch.values, branch.r0, map(int, branch.stable), branch.infected, *sizes, strict=True):
            yield diagram.parameter, number, "endemic" if branch.endemic else "disease-free", *point


def _account(diagram: Diagram) -> Iterator[str]:
    name = diagram.parameter
    points = [
        f"{kind_name(point)} at {wording.number(point.value, 6)} (R0 = {wording.number(point.r0, 4)}"
        + (f", period {wording.number(point.period)} days)" if point.period else ")")
        for point in diagram.points
    ]
    yield f"Bifurcations in {name}: {wording.listed(points) or 'none in the range searched'}."
    for value in diagram.barren:
        yield (
            f"R0 is 1 at {name} = {wording.number(value, 6)}, but no endemic branch starts there. That is usual where "
            "nothing renews the susceptible, where cases are imported, or where the population never settles."
        )


def _warnings(diagram: Diagram) -> Iterator[str]:
    name = diagram.parameter
    endemic = [pair for each in diagram.branches if each.endemic for pair in zip(each.values, each.r0, strict=True)]
    if below := [pair for pair in endemic if pair[1] < 1 - OFF_THRESHOLD]:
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
    labels = [wording.label_of(study, diagram.parameter), *["R0"] * bool(r0_varies)]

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
