"""Elasticities at the base parameters: the relative change of a result for a relative change of a parameter."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Study
from epipipe.spec.target import Target, TargetIndex

STEP = 1e-4  # relative: truncation costs about STEP**2, and the solver's error is divided by STEP
FACTORS = 1 + STEP * np.arange(-2, 3)
# Two neighbouring slopes that differ by more than this show a kink, a jump or noise.
ROUGH_RELATIVE, ROUGH_ABSOLUTE = 0.02, 1e-3
# A result that the tighter tolerance changes by more than this share is mostly error, and error can be smooth too.
UNSETTLED = 0.01

Solve = Callable[[Sequence[str], Array], Mapping[str, Array]]


@dataclass(frozen=True)
class Elasticities:
    values: Mapping[str, Array]  # by result, one for each target; NaN where there is none
    base_results: Mapping[str, float]
    at_zero: tuple[str, ...]  # targets whose base value is 0, and so is their elasticity


def elasticities(
    study: Study, targets: Sequence[str], names: Sequence[str], solve: Solve, solve_tightly: Solve
) -> Elasticities:
    """Of the named results, by finite differences. The other targets stay at their base values."""
    bases = [_base_values(study, target, targets) for target in targets]
    inputs = {name: value for base in bases for name, value in base.items()}
    points = np.empty((len(inputs), len(targets), len(FACTORS)))
    for row, (name, value) in zip(points, inputs.items(), strict=True):
        row[:] = [value * (FACTORS if name in base else np.ones_like(FACTORS)) for base in bases]
    legal = _in_range(study, list(inputs), points)
    solved = solve_tightly(list(inputs), np.where(legal, points, points[..., 2:3]).reshape(len(inputs), -1))
    results = {name: np.where(legal, solved[name].reshape(legal.shape), np.nan) for name in names}
    usual = solve(list(inputs), points[:, 0, 2:3])
    settled = {name: np.isclose(usual[name][0], rows[0, 2], UNSETTLED, 0) for name, rows in results.items()}
    return Elasticities(
        {name: np.where(settled[name], [elasticity(row) for row in rows], np.nan) for name, rows in results.items()},
        {name: float(rows[0, 2]) for name, rows in results.items()},
        tuple(target for target, base in zip(targets, bases, strict=True) if not any(base.values())),
    )


def elasticity(results: Array) -> float:
    """From the results at FACTORS times a parameter: central, or one-sided where the other side is NaN."""
    with np.errstate(all="ignore"):
        slopes = np.diff(results) / (STEP * results[2])
    # Each pair of neighbouring slopes, with the weight of the second that makes the estimate of second order.
    for first, weight in ((1, 0.5), (2, -0.5), (0, 1.5)):
        left, right = slopes[first : first + 2]
        if np.isfinite(left) and np.isfinite(right):
            rough = abs(right - left) > ROUGH_RELATIVE * max(abs(left), abs(right)) + ROUGH_ABSOLUTE
            return np.nan if rough else float(left + weight * (right - left)) + 0.0  # never -0.0
    return np.nan


def _base_values(study: Study, target: str, targets: Sequence[str]) -> dict[str, float]:
    """By input. A parameter is scaled in all the groups that are not targets of their own, each from its own value."""
    lowering = Lowering(study, interventions=False)
    parsed, index = study.target(target), TargetIndex(map(study.target, targets))
    own = [group for group in lowering.covered(parsed.labels) if index.narrowest(parsed.name, group) == parsed]
    values = {str(Target.in_group(parsed.name, group)): lowering.named(parsed.name, group).value for group in own}
    alike = set(values.values())
    # One input where one will do: outcomes and triggers may read it without a label only while the groups share it.
    return {target: alike.pop()} if len(alike) == 1 else values


def _in_range(study: Study, inputs: Sequence[str], points: Array) -> Array:
    parameters = [study.parameter_of(name) for name in inputs]
    return np.all([(p.low <= row) & (row <= p.high) for p, row in zip(parameters, points, strict=True)], axis=0)
