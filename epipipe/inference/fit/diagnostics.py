"""Signs that an estimate or its interval should not be taken at face value."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.inference.fit.search.objective import Candidates, Problem
from epipipe.inference.fit.summary import autocorrelation
from epipipe.spec.data.timeline import day_text
from epipipe.spec.phrases.words import count
from epipipe.spec.study import Array, Observation, Study

STRONG_AUTOCORRELATION = 0.5
ROUNDING = 1e-9  # what a spreadsheet's arithmetic may leave on a whole number
NEAR_BOUND = 1e-6  # in a parameter's own sizes
STEPS_BEYOND = np.geomspace(1e-6, 10, 15)  # likewise: where a better fit is looked for, just beyond a bound
FACTORS_BEYOND = np.geomspace(1e-12, 1e12, 96)  # and further off, as multiples of the bound
LEAST_GAIN, CLEAR_GAIN = 1e-4, 2.0  # in variances of a residual: well above the solver's error, and above chance


def bound_warnings(problem: Problem, best: Candidates) -> Iterator[str]:
    box, point = problem.box, best.points[0]
    margins = NEAR_BOUND * box.sizes(point, least=1e-6)
    on_bounds: dict[str, list[int]] = {}  # by target, since a schedule needs only one warning
    for i in map(int, np.flatnonzero(np.minimum(point, 1 - point) <= margins)):
        on_bounds.setdefault(problem.model.study.period_names.get(box.targets[i], box.targets[i]), []).append(i)
    for i, *others in on_bounds.values():
        sides = {"lower": box.low[i], "upper": box.high[i]}
        side, other = ("lower", "upper") if point[i] < 0.5 else ("upper", "lower")
        gain = _gain_beyond(problem, best, i, side)
        if _gain_beyond(problem, best, i, other) > max(gain, 0) + CLEAR_GAIN:
            advice = f"But the fit is better beyond its {other} bound, {sides[other]:g}. Widen that one."
        elif gain > LEAST_GAIN:
            advice = (
                "The fit is better beyond it, and the interval is cut off there. Widen the bound, or fix the parameter "
                "if it can go no further."
            )
        elif np.isinf(gain):
            advice = (
                "The model allows no value beyond it, so the interval is cut off there. Fix the parameter at that "
                "value, or look for what the model lacks."
            )
        else:
            advice = "The fit is no better beyond it, but the interval is cut off there."
        if others:
            advice += f" The same schedule has {count(len(others), 'other value')} on a bound."
        yield f"The estimate of {box.targets[i]} sits on its {side} bound, {sides[side]:g}. {advice}"


def _gain_beyond(problem: Problem, best: Candidates, i: int, side: str) -> float:
    """How far the loss falls with one parameter beyond a bound, in variances of a residual; -inf if all runs fail."""
    box = problem.box
    bounds, outwards = (box.low, -1) if side == "lower" else (box.high, 1)
    near = bounds[i] + outwards * box.own_sizes(bounds, least=0.01)[i] * STEPS_BEYOND
    values = np.concatenate([near, bounds[i] * FACTORS_BEYOND])
    values = values[outwards * (values - bounds[i]) > 0]
    return -float(problem.rises(best, i, values).min(initial=np.inf)) / problem.noise(best)


def _when(study: Study, time: float) -> str:
    unit = study.time_unit
    return day_text(round(time * unit.days, 9), study.start) if study.start else f"{unit.name} {time:g}"


def column_warnings(study: Study, observation: Observation, expected: Array, residuals: Array) -> Iterator[str]:
    """`residuals` are those of the loss, without weights."""
    name, observed = repr(observation.column), observation.values
    fractions = np.abs(observed - np.round(observed)) > ROUNDING
    if observation.loss != "least_squares" and fractions.any():
        yield (
            f"The {observation.loss} loss is for counts, but {name} has {observed[fractions][0]:.10g} on "
            f"{_when(study, observation.days[fractions][0])}, and {fractions.sum():,} of its "
            f"{len(observed):,} values are not whole. Rates, shares and averages do not vary as counts do, so the "
            "intervals are wrong. Fit the counts themselves, or use `loss: least_squares`."
        )
    if np.allclose(expected, observed, rtol=0, atol=1e-5 * np.abs(observed).max()):
        return  # what is left is the solver's error
    if _is_autocorrelated(residuals):
        yield (
            f"The residuals of {name} are strongly autocorrelated ({autocorrelation(residuals):.2f} from one value to "
            "the next), so the intervals are too narrow. The model misses part of the curve's shape, or the column "
            "carries its errors forward, as running totals do."
        )
    if observation.loss == "least_squares":
        return
    if (impossible := (expected < 1e-6) & (observed >= 1)).any():
        yield (
            f"The model expects next to nobody in {name} on {_when(study, observation.days[impossible][0])}, "
            f"where the data have {observed[impossible][0]:g}. A count loss takes that as all but impossible, which "
            "distorts the fit. Give the model an initial value there, or start it earlier."
        )
    elif observation.loss == "poisson" and (excess := _overdispersion(observed, expected)):
        yield (
            f"The counts of {name} vary {excess:,.1f} times as much as the Poisson loss assumes, so the intervals are "
            "too narrow. Use `loss: negative_binomial`."
        )


def _is_autocorrelated(residuals: Array) -> bool:
    """Strong, and beyond chance even where a few large residuals outweigh the rest."""
    products = residuals[1:] * residuals[:-1]
    significant = products.sum() > 2 * np.sqrt(np.sum(products**2))
    return bool(significant and autocorrelation(residuals) > STRONG_AUTOCORRELATION)


def _overdispersion(observed: Array, expected: Array) -> float | None:
    """Pearson's statistic for each cell, where it is both large and beyond chance."""
    counted = expected > 0.5  # smaller means make the statistic erratic
    if not counted.any():
        return None
    ratio = float(np.mean((observed - expected)[counted] ** 2 / expected[counted]))
    return ratio if ratio > max(1.5, 1 + 4 * np.sqrt(2 / counted.sum())) else None


def failure_warnings(problem: Problem, failed_starts: int, starts: int, refits: int) -> Iterator[str]:
    failures = [status for status, _ in problem.predictor.statuses.most_common() if status]
    cause = f"The commonest cause was {failures[0].meaning}. {failures[0].remedy}" if failures else ""
    if failed_starts:
        yield (
            f"{failed_starts:,} of the search's {starts:,} starts could not be solved, so the estimate is the best "
            f"in the rest of the bounds. {cause}"
        )
    if refits < problem.fit.bootstrap:
        yield (
            f"{problem.fit.bootstrap - refits:,} of {problem.fit.bootstrap:,} bootstrap refits failed; the intervals "
            f"come from the others. {cause}"
        )
    if len(problem.observed) + problem.penalties.size <= len(problem.box):
        yield (
            "There are no more observed values than parameters, so the model can pass through them all, and the "
            "intervals mean nothing. Fit fewer parameters."
        )
