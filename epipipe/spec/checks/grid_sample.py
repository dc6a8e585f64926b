"""A bounded sample of a study's grid, on which values that are worked out from others can be checked."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from epipipe.spec.expressions.expr import Expr, find, leaf
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.expressions.printing import number
from epipipe.spec.lowering import SCENARIO, Lowering
from epipipe.spec.study import Array
from epipipe.spec.target import Target

POINTS = 4096


class Sample:
    """Draws and fitted values are not known yet: the engine checks what depends on them, scenario by scenario."""

    def __init__(
        self, lowering: Lowering, on_grid: bool, ends: Mapping[Target, tuple[float, float]] | None = None
    ) -> None:
        """Targets in `ends` take those two values, unless they are on the grid."""
        self._study = study = lowering.study
        self._names = list(study.scenarios)
        self._dimensions: list[Mapping[str, Array]] = []
        for axis in study.axes if on_grid else ():
            self._dimensions.append({str(target): values for target, values in axis.values.items()})
        swept = {target for dimension in self._dimensions for target in dimension}
        self._dimensions += [{target: np.array(both)} for target, both in (ends or {}).items() if target not in swept]
        if SCENARIO in lowering.inputs:
            self._dimensions.insert(0, {SCENARIO: np.arange(len(study.scenarios), dtype=float)})

    def values(self, expr: Expr) -> Array | None:
        """The expression over the axes that it reads. None if it reads something else."""
        points = self._points(expr)
        if any(node not in points for node in find([expr], "input", "on", "state", "time", "series", "found")):
            return None
        return np.atleast_1d(evaluate([expr], points)[0])

    def typical(self, expr: Expr) -> float:
        return float(evaluate([expr], self.typical_inputs())[0])

    def typical_inputs(self) -> dict[Expr, float]:
        """The first point, with a plausible value for anything that is drawn or fitted."""
        study = self._study
        values: dict[str, float] = {}
        for target, span in study.fitted.items():
            values[target] = (span.low + span.high) / 2 if span.centre is None else span.centre
        for target, drawn in study.uncertainty.parameters.items() if study.uncertainty else ():
            values[target] = drawn.arguments[0]
        for dimension in self._dimensions:
            values |= {name: column[0] for name, column in dimension.items()}
        return {leaf("input", name): value for name, value in values.items()}

    def point(self, expr: Expr, position: int) -> dict[Expr, float]:
        """The inputs behind one of an expression's values."""
        return {node: values[position] for node, values in self._points(expr).items()}

    def where(self, expr: Expr, position: int) -> str:
        """The point behind one of an expression's values, in words."""
        point = {node.value: value for node, value in self.point(expr, position).items()}
        scenario = f" in the scenario '{self._names[int(point.pop(SCENARIO))]}'" if SCENARIO in point else ""
        settings = ", ".join(f"{target} = {number(value)}" for target, value in point.items())
        return scenario + (f" where {settings}" if settings else "")

    def _points(self, expr: Expr) -> dict[Expr, Array]:
        read = {node.value for node in find([expr], "input")}
        dimensions = [{target: column[target] for target in column if target in read} for column in self._dimensions]
        dimensions = [dimension for dimension in dimensions if dimension]
        return {
            leaf("input", target): values[picks]
            for dimension, picks in zip(dimensions, _picks(dimensions), strict=True)
            for target, values in dimension.items()
        }


def _picks(dimensions: list[dict[str, Array]]) -> list[np.ndarray]:
    """The whole grid if it is small, or has one dimension. Otherwise corners and seeded points, half and half."""
    shape = [len(next(iter(dimension.values()))) for dimension in dimensions]
    if len(shape) <= 1 or math.prod(shape) <= POINTS:
        return [picks.ravel() for picks in np.indices(shape)]
    random = np.random.default_rng(0)
    picks = []
    for dimension, length in zip(dimensions, shape, strict=True):
        ends = [end(values) for values in dimension.values() for end in (np.argmin, np.argmax)]
        picks.append(np.concatenate([random.choice(ends, POINTS // 2), random.integers(length, size=POINTS // 2)]))
    return picks
