"""The smallest value of a parameter, within its range, at which R0 is 1.

R0 is worked out on a grid over the whole range. Each change of side is narrowed down, and counts if R0 passes through
1 there rather than jumping over it. Where R0 turns between grid points, the turn is followed in case it reaches 1.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from epipipe.dynamics.found import Found
from epipipe.dynamics.lanes import Mask, for_distinct, in_pieces, once
from epipipe.dynamics.network import all_of
from epipipe.dynamics.reproduction import Reproduction
from epipipe.dynamics.roots import lowest_point, root_between
from epipipe.engine.function import Function
from epipipe.spec.expr import find, leaf, make
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Study, split_target

_EQUAL = 1e-12  # a gap this small is rounding
_CONTINUOUS = 1e-6  # a gap that narrowing leaves larger than this is a jump
_EVEN_STEPS = 32


class Threshold:
    def __init__(self, study: Study, inputs: tuple[str, ...], target: str) -> None:
        self._others = [row for row, name in enumerate(inputs) if name != target]
        self._is_swept = target in inputs
        self._target = target
        self._lowering = Lowering(study, [*(inputs[row] for row in self._others), target], interventions=False)
        self._reproduction = Reproduction(self._lowering)
        parameter = study.parameters[split_target(target)[0]]
        self._grid = _grid(parameter.low, parameter.high)
        self._is_end = np.isin(self._grid, (parameter.low, parameter.high))

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The threshold, NaN where there is none or it was not found, and the status."""
        search = functools.partial(in_pieces, self._search, cells=len(self._grid))
        others = values[self._others]
        found = for_distinct(search, others, range(len(others))) if self._is_swept else search(others)
        return found[0], found[1].astype(np.int8)

    def _gap(self, values: Array, trial: Array) -> Array:
        """Like R0 - 1 near the threshold, but never beyond 1 either way."""
        return 1 - 2 / (self._reproduction.r0(np.concatenate([values, trial[None]])) + 1)

    def _search(self, values: Array) -> Array:
        count = values.shape[1]
        points = np.repeat(self._grid[:, None], count, axis=1)
        gaps = self._gap(np.tile(values, len(points)), points.ravel()).reshape(points.shape)
        unsure = self._is_undefined_within(values, points, gaps)
        self._follow_turn(values, points, gaps)
        sides = np.where(abs(gaps) > _EQUAL, np.sign(gaps), 0)
        candidates = self._is_end[:, None] & (abs(gaps) <= _EQUAL)
        # A bracket runs from a point back to the last one that was clearly on the other side.
        rows = np.arange(len(points))[:, None]
        before = np.maximum.accumulate(np.where(sides != 0, rows, 0), axis=0)
        before = np.concatenate([before[:1], before[:-1]])
        candidates |= sides * np.take_along_axis(sides, before, axis=0) < 0
        # Nothing real happens within a hair of 0, where a rate can switch R0 from one value to another.
        candidates &= ~((sides != 0) & (points - np.take_along_axis(points, before, axis=0) <= _NEAREST))
        threshold = np.full(count, np.nan)
        while (lanes := np.flatnonzero(candidates.any(axis=0) & np.isnan(threshold))).size:
            last = candidates[:, lanes].argmax(axis=0)
            first = np.where(sides[last, lanes] == 0, last, before[last, lanes])
            candidates[last, lanes] = False
            own = values[:, lanes]
            ends = [(points[row, lanes], gaps[row, lanes]) for row in (first, last)]
            root, gap = root_between(self._gap, own, *ends)
            threshold[lanes] = np.where((abs(gap) <= _CONTINUOUS) & self._is_legal(own, root), root, np.nan)
            unsure[lanes] |= np.isnan(gap)
        return np.stack(
            [threshold, np.select([~np.isnan(threshold), unsure], [Found.FOUND, Found.NOT_FOUND], Found.NONE)]
        )

    def _is_undefined_within(self, values: Array, points: Array, gaps: Array) -> Mask:
        """Whether R0 is missing for a legal value. At an end, such as a duration of 0, that hides nothing."""
        rows, lanes = np.nonzero(np.isnan(gaps) & ~self._is_end[:, None])
        undefined = np.zeros(values.shape[1], bool)
        if lanes.size:
            undefined[lanes[self._is_legal(values[:, lanes], points[rows, lanes])]] = True
        return undefined

    def _follow_turn(self, values: Array, points: Array, gaps: Array) -> None:
        """Move the grid point where R0 turns back nearest to 1 onto the turn itself."""
        side = np.sign(gaps[1:-1])
        distance = gaps[1:-1] * side
        left, right = gaps[:-2] * side - distance, gaps[2:] * side - distance
        turns = (left >= 0) & (right >= 0) & (left + right > _CONTINUOUS * distance + _EQUAL)
        lanes = np.flatnonzero(turns.any(axis=0))
        if lanes.size:
            row = 1 + np.where(turns[:, lanes], distance[:, lanes], np.inf).argmin(axis=0)
            own, sign = values[:, lanes], side[row - 1, lanes]
            turn = lowest_point(
                lambda trial: sign * self._gap(own, trial), points[row - 1, lanes], points[row + 1, lanes]
            )
            points[row, lanes], gaps[row, lanes] = turn, self._gap(own, turn)

    def _is_legal(self, values: Array, trial: Array) -> Mask:
        return np.asarray(self._legal(np.concatenate([values, trial[None]]))[0] != 0)

    @once
    def _legal(self) -> Function:
        """Whether all that is worked out from the target stays in its own range."""
        system, symbol = self._lowering.system, leaf("input", self._target)
        bounds = [bound for bound in system.bounds if symbol in find([bound.value], "input")]
        within = [make(op, bound.value, end) for bound in bounds for op, end in (("ge", bound.low), ("le", bound.high))]
        return Function(system.input_symbols, [all_of(within)])


_NEAREST = 1e-24
_MAGNITUDES = [
    _NEAREST,
    *(10.0**power for power in range(-20, -8, 2)),
    *(digit * 10.0**power for power in range(-8, 4) for digit in (1, 3)),
    *(10.0**power for power in range(4, 17, 2)),
]


def _grid(low: float, high: float) -> Array:
    """The ends, points at every magnitude from 0 and from each end, and even steps across a finite range."""
    offsets = np.array([0, *_MAGNITUDES])
    anchors = [anchor for anchor in (low, 0.0, high) if math.isfinite(anchor)]
    points = [
        anchor + sign * offsets[(offsets == 0) | (offsets >= 1e-6 * abs(anchor))]
        for anchor in anchors
        for sign in (-1, 1)
    ]
    if math.isfinite(high - low):
        points.append(np.linspace(low, high, _EVEN_STEPS + 1))
    grid = np.unique(np.concatenate(points))
    return grid[(grid >= low) & (grid <= high)]
