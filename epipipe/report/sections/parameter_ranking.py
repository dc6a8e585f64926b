"""Which parameters matter, and how far that can be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from epipipe.engine.status import Status
from epipipe.inference.sensitivity.responses import Response, Sensitivity
from epipipe.plot.look import wording
from epipipe.plot.tornadoes import MOST_PARAMETERS, draw_response, response_size
from epipipe.report.content import Chart, Section
from epipipe.report.study_results import Results
from epipipe.report.writing.csv_files import frame_table
from epipipe.spec.study import Study

NEGLIGIBLE = 0.01  # a total index below this is not worth ranking
NO_EFFECT = 1e-10  # a total index that the solver's error alone would give
MOST_RESULTS = 4  # in a finding
LONGEST_ROW_LABEL = 20  # letters; more would crowd out the bars on a phone
CLEAR_DIRECTION = 0.5  # the least PRCC that earns the words "raises" or "lowers"


def section(results: Results) -> Section | None:
    if results.study.sensitivity is None:
        return None
    return sensitivity_section(results.study, Sensitivity.load(results.stage("sensitivity")))


def sensitivity_section(study: Study, found: Sensitivity) -> Section:
    part = Section("Sensitivity", list(_findings(study, found)), list(sensitivity_warnings(study, found)))
    part.paragraphs = [*_method(study, found), *_remarks(found)]
    part.tables.append(frame_table("sensitivity", "Every index, with its 95% interval.", found.table(), shown=0))
    cut = f" Only the {MOST_PARAMETERS} that matter most are shown." if len(found.parameters) > MOST_PARAMETERS else ""
    labels = [wording.called(study, name, LONGEST_ROW_LABEL) for name in found.parameters]
    for name, response in found.responses.items():
        if any(np.isfinite(estimate.value).any() for estimate in response.estimates.values()):
            subject, where = wording.mention(study, name), _in_scenario(study)
            caption = f"How {subject} responds to each parameter{where}. Whiskers are 95% intervals.{cut}"
            draw = partial(draw_response, wording.called(study, name) + where, labels, response)
            part.charts.append(Chart(f"sensitivity_{name}", caption, draw, response_size(len(found.parameters))))
    return part


def _method(study: Study, found: Sensitivity) -> Iterator[str]:
    assert study.sensitivity
    yield (
        f"From {found.runs:,} runs{_in_scenario(study)} ({found.rows:,} samples, seed {study.sensitivity.seed}), "
        "with all other parameters at their base values. "
        "The elasticity is the percentage change of a result for a 1% rise of the "
        "parameter, at the base values. The PRCC, from -1 to 1, says how steadily the result rises or falls with the "
        "parameter over its whole distribution. The first-order Sobol index is the share of the result's variance "
        "that the parameter explains alone; the total index adds what it explains together with others. An estimate "
        "just below 0 is sampling error: read it as 0. A parameter with a wider distribution ranks higher."
    )


def _in_scenario(study: Study) -> str:
    return f" in the scenario {next(iter(study.scenarios))}" if study.scenarios else ""


def _findings(study: Study, found: Sensitivity) -> Iterator[str]:
    if sentence := _leaders(study, found, found.parameters):
        yield f"Of the parameters tested{_in_scenario(study)}, {sentence}"
    chosen = {target for axis in study.axes for target in axis.values}
    chosen.update(target for scenario in study.scenarios.values() for target in scenario.parameters)
    levers = [parameter for parameter in found.parameters if parameter in chosen]
    if (of_levers := _leaders(study, found, levers)) and of_levers != sentence:
        yield f"Of the policy levers ({wording.mentions(study, levers)}), {of_levers}"


def _leaders(study: Study, found: Sensitivity, among: Sequence[str]) -> str:
    """beta matters most for deaths and R0, explaining 62% and 40% of their variance. Then its direction."""
    led: dict[tuple[int, ...], list[str]] = {}
    ranked = [
        name for name in sorted(found.responses, key=lambda name: name == "R0") if _ranking(found.responses[name])
    ]
    for name in ranked[:MOST_RESULTS]:
        response = found.responses[name]
        if order := [i for i in _ranking(response) if found.parameters[i] in among]:
            led.setdefault(tuple(sorted(i for i in order if not _apart(response, order[0], i))), []).append(name)
    if not led:
        return ""
    sentence = "; ".join(_lead(study, found, first, names) for first, names in led.items())
    alone = (_direction(study, found, i, names) for (i, *tied), names in led.items() if not tied)
    directions = "; ".join(filter(None, alone))
    return f"{sentence}. By and large, {directions}." if directions else f"{sentence}."


def _lead(study: Study, found: Sensitivity, first: Sequence[int], names: Sequence[str]) -> str:
    parameters = wording.mentions(study, (found.parameters[i] for i in first))
    results = wording.mentions(study, names)
    if len(first) > 1:
        return f"{parameters} matter most for {results}, too close to rank"
    totals = (found.responses[name].estimates["sobol_total"].value[first[0]] for name in names)
    shares = wording.listed(wording.percent(min(float(total), 1)) for total in totals)
    variance = f"{'its' if len(names) == 1 else 'their'} variance alone or with others"
    return f"{parameters} matters most for {results}, explaining {shares} of {variance}"


def _direction(study: Study, found: Sensitivity, i: int, names: Sequence[str]) -> str:
    moved: dict[str, list[str]] = {}
    for name in names:
        _, low, high = found.responses[name].estimates["prcc"]
        if low[i] > CLEAR_DIRECTION or high[i] < -CLEAR_DIRECTION:
            moved.setdefault(wording.moves(study, name, bool(low[i] > 0)), []).append(name)
    effects = [f"{verb} {wording.mentions(study, results)}" for verb, results in moved.items()]
    return f"more {wording.mention(study, found.parameters[i])} {', and '.join(effects)}" if effects else ""


def _ranking(response: Response) -> list[int]:
    """The parameters that may matter, by falling total index."""
    value, _, high = response.estimates["sobol_total"]
    return [int(i) for i in np.argsort(-value, kind="stable") if high[i] >= NEGLIGIBLE]


def _apart(response: Response, higher: int, lower: int) -> bool:
    _, low, high = response.estimates["sobol_total"]
    return higher != lower and bool(low[higher] > high[lower])


def _too_close(found: Sensitivity, leaders: bool) -> Iterator[str]:
    """Neighbours in a ranking whose intervals overlap: the first two, or the others."""
    pairs: dict[str, list[str]] = {}
    for name, response in found.responses.items():
        for rank, pair in enumerate(pairwise(_ranking(response))):
            if (rank == 0) == leaders and not _apart(response, *pair):
                pairs.setdefault(" against ".join(found.parameters[i] for i in sorted(pair)), []).append(name)
    if pairs:
        cases = "; ".join(f"{pair} for {wording.listed(names)}" for pair, names in pairs.items())
        yield (
            f"The sample is too small to rank {cases}: the intervals of their total indices overlap. "
            "More `samples` will part them, unless they matter equally."
        )


def sensitivity_warnings(study: Study, found: Sensitivity) -> Iterator[str]:
    for failure in found.failures:
        status = Status(failure.status)
        example = wording.listed(f"{name} = {wording.number(value, 6)}" for name, value in failure.example.items())
        yield (
            f"{failure.runs:,} of {found.runs:,} sensitivity runs failed ({status.meaning}), for example at {example}. "
            f"{status.remedy}"
        )
    gaps: dict[tuple[int, int], list[str]] = {}
    for name, response in found.responses.items():
        if response.missing:
            gaps.setdefault((response.missing, response.rows_used), []).append(name)
    for (missing, used), names in gaps.items():
        lack = f"{missing:,} of {found.runs:,} sensitivity runs have no value for {wording.listed(names)}."
        if np.isnan(found.responses[names[0]].estimates["sobol_total"].value).all():
            yield f"{lack} The indices that could not be worked out are left empty."
        else:
            yield (
                f"{lack} The indices rest on the other runs ({used:,} of {found.rows:,} samples are complete), and "
                "may be biased by more than their intervals show."
            )
    if constant := [name for name, response in found.responses.items() if response.constant]:
        yield (
            f"{wording.listed(constant)} {'is' if len(constant) == 1 else 'are'} constant over the sensitivity sample, "
            "up to the solver's error, so there is no variance to share out and no PRCC or Sobol index."
        )
    for name, response in found.responses.items():
        if response.never:
            yield (
                f"{name} never happened in {response.never:,} of {found.runs:,} sensitivity runs. Its indices count "
                f"these as the last {study.time_unit.name}, {wording.number(study.end)}."
            )
    if idle := _without_effect(found):
        warning = f"No result changes with {wording.listed(idle, 'or')}{_in_scenario(study)}."
        if len(study.scenarios) > 1:
            warning += " Sensitivity uses the first scenario: put one first that depends on it."
        yield warning
    yield from _too_close(found, leaders=True)


def _without_effect(found: Sensitivity) -> list[str]:
    """Such as the strength of an intervention that the first scenario does not have."""
    totals = np.array([response.estimates["sobol_total"].value for response in found.responses.values()])
    totals = totals[~np.isnan(totals).all(axis=1)]
    if not len(totals) or any(response.missing for response in found.responses.values()):
        return []
    return [name for name, column in zip(found.parameters, totals.T, strict=True) if (column < NO_EFFECT).all()]


def _remarks(found: Sensitivity) -> Iterator[str]:
    yield from _too_close(found, leaders=False)
    if found.at_zero:
        yield (
            f"The base value of {wording.listed(found.at_zero)} is 0, so the elasticity is 0 whatever the effect: "
            "go by the other indices."
        )
    for name, response in found.responses.items():
        values = response.estimates["elasticity"].value
        undefined = [parameter for parameter, value in zip(found.parameters, values, strict=True) if np.isnan(value)]
        if response.base == 0 or not np.isfinite(response.base):
            state = "is 0" if response.base == 0 else "has no finite value"
            yield f"{name} {state} at the base values, so it has no elasticities."
        elif undefined:
            yield (
                f"{name} has no elasticity for {wording.listed(undefined)}: at the base values it has a kink or a "
                "jump, or is lost in the solver's error, or the runs beside them failed."
            )
