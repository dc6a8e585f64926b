"""The outcomes over the sweep: their ranges, their maps, and which axis moves them most."""

from __future__ import annotations

import numpy as np

from epipipe.engine.status import PROMISE, Status
from epipipe.plot import wording
from epipipe.plot.dimensions import by_prominence
from epipipe.report.content import Section, Table
from epipipe.report.sections.layer_charts import layer_charts
from epipipe.report.study_results import Results
from epipipe.report.survey.layers import PREVALENCE, R0, R_START, Layer, constraint_name
from epipipe.report.survey.scan import STATUS, Survey
from epipipe.report.writing.csv_files import GridRows
from epipipe.spec.study import Study

NO_EQUILIBRIUM = "Endemic prevalence is shown as 0 where there is no endemic equilibrium."
MOST_IN_A_SENTENCE = 5
MOST_MISSING = 0.1  # with more of its values missing, a ranking of the axes would mislead
CLOSE = 0.9  # an axis with this share of the largest effect counts as its equal


def section(results: Results) -> Section:
    study, survey = results.study, results.survey
    constraints = map(constraint_name, study.decision.subject_to if study.decision else ())
    charted = [name for name in dict.fromkeys([*study.outcomes, *constraints, PREVALENCE]) if name in survey.layers]
    levers = [] if study.sensitivity else [_lever(survey, survey.layers[name]) for name in [R0, *study.outcomes][:2]]
    return Section(
        "Outcomes",
        findings=list(filter(None, [_overview(study, survey), *levers])),
        paragraphs=[NO_EQUILIBRIUM] if PREVALENCE in charted else [],
        tables=[_ranges(survey), *([] if survey.draws else [summary_table(study, survey)])],
        charts=layer_charts(results, charted),
    )


def summary_table(study: Study, survey: Survey) -> Table:
    """With draws, the uncertainty section writes this file."""
    excerpt = survey.tabulated
    names = [R0, R_START, *study.outcomes]
    meanings = np.vectorize(lambda code: Status(int(code)).meaning, otypes=[object])(excerpt.arrays[STATUS])
    rows = GridRows(excerpt.coordinates(), [*(excerpt.arrays[name] for name in names), meanings])
    caption = "The results of every scenario."
    if len(rows) < survey.points:
        caption = f"The results of {len(rows):,} of the {survey.points:,} scenarios. {excerpt.remarks()}"
    columns = [*(each.name for each in survey.dimensions), *names, STATUS]
    return Table("summary", caption, columns, rows, shown=20 if 1 < len(rows) <= 20 else 0)


def _ranges(survey: Survey) -> Table:
    listed = [(layer, survey.extents[name]) for name, layer in survey.layers.items() if layer.listed]
    if survey.points == 1:
        values = [
            (layer.label, _value(layer, extent.low) if extent.known else _why(survey, layer))
            for layer, extent in listed
        ]
        return Table("results", "The results.", ["result", "value"], values, saved=False)
    columns = ["result", "lowest", "highest", "lowest with", "without a value"]
    rows = [
        [
            layer.label,
            *(_value(layer, value) for value in (extent.low, extent.high)),
            survey.place(extent.low_at) if extent.varies else "",
            extent.missing,
        ]
        for layer, extent in listed
    ]
    width = 5 if any(extent.missing for _, extent in listed) else 4
    caption = "The range of each result over the whole sweep. Of several that tie, the first is named."
    return Table("ranges", caption, columns[:width], [row[:width] for row in rows], saved=False)


def _why(survey: Survey, layer: Layer) -> str:
    return "failed" if survey.any_failed else layer.missing


def _value(layer: Layer, value: float) -> str:
    if layer.kind == "probability":
        return wording.percent(value)
    if layer.kind == "share" and not np.isnan(value):
        return f"{wording.number(100 * value)}%"
    return wording.number_beside(value, 1) if layer.kind == "reproduction" else wording.cell(value)


def _overview(study: Study, survey: Survey) -> str:
    """Left to the comparison where there are only named scenarios."""
    known = [name for name in study.outcomes if survey.extents[name].known][:MOST_IN_A_SENTENCE]
    if not known or (survey.view.named and not survey.view.x):
        return ""
    parts = []
    for name in known:
        extent, unit = survey.extents[name], study.outcomes[name].unit
        low, high = wording.number(extent.low), wording.number(extent.high)
        span = f"is {low}" if low == high else f"runs from {low} to {high}"
        where = " where it has a value" if extent.missing else ""
        parts.append(f"{name} {wording.with_unit(span, unit)}{where}")
    opening = "Over the sweep" if survey.points > 1 else f"Over {wording.number(study.end)} days"
    if survey.draws:
        opening += ", taking the median of the draws"
    return f"{opening}, {wording.listed(parts)}."


def _lever(survey: Survey, layer: Layer) -> str:
    """The axis along which a result spans the most, averaged over the values of all other dimensions."""
    excerpt, values = survey.explored, survey.explored.arrays[layer.name]
    axes = by_prominence(survey.dimensions)
    if len(axes) < 2 or any(len(excerpt.shown(axis)) < 2 for axis in axes):
        return ""
    if np.isinf(values).any() or np.isnan(values).mean() > MOST_MISSING:
        return ""
    effects = {}
    for axis in axes:
        along = survey.dimensions.index(axis)
        effects[axis.name] = float(np.nanmean(np.fmax.reduce(values, along) - np.fmin.reduce(values, along)))
    first, second = sorted(effects, key=lambda name: -effects[name])[:2]
    if effects[first] <= PROMISE * np.nanmax(np.abs(values)):
        return ""
    most, next_most = (
        wording.with_unit(wording.number(float(f"{effects[name]:.2g}")), layer.unit) for name in (first, second)
    )
    if effects[second] >= CLOSE * effects[first]:
        verdict = f"{first} and {second} matter most for {layer.name}, and about equally"
    else:
        verdict = f"{first} is the lever that matters most for {layer.name}"
    return (
        f"Over the ranges swept, {verdict}: {first} moves it by about {most} on average, and {second} by {next_most}."
    )
