"""The smallest value of a parameter, within its range, at which R0 is 1.

R0 is worked out on a grid over the whole range. Each change of side is narrowed down, and counts if R0 passes through
1 there rather than jumping over it. Where R0 turns between grid points, the turn is followed in case it reaches 1.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epipipe.dynamics.linalg.scenario_columns import Mask, for_distinct, in_pieces, keep
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.search_status import Found
from epipipe.engine.codegen.array_function import Function
from epipipe.jit.compile_once import once
from epipipe.spec.expressions.expr import all_of, find, leaf, make
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import Lowering
from epipipe.spec.rewrites.searches import TRIAL, asked_for_r0, value_for_r0, with_nothing_uncertain, with_trial
from epipipe.spec.study import Array, Study

_EQUAL = 1e-12  # a gap this small is rounding
_CONTINUOUS = 1e-6  # a gap that narrowing leaves larger than this is a jump
_NOISE = 1e-9  # a smaller change between grid points is no rise or fall
_WIDTH = 1e-12  # of a final bracket, relative
_MOST_STEPS = 150
_EVEN_STEPS = 32
_EDGE_HALVINGS = 24
_NEAREST = 1e-24
_MAGNITUDES = [
    _NEAREST,
    *(10.0**power for power in range(-20, -8, 2)),
    *(digit * 10.0**power for power in range(-8, 4) for digit in (1, 3)),
    *(10.0**power for power in range(4, 17, 2)),
]


class Threshold:
    """With `level`, which names one of the inputs, it is where R0 equals that input."""

    def __init__(self, study: Study, inputs: tuple[str, ...], target: str, level: str | None = None) -> None:
        self._held = _held_value_for_r0(study, inputs, target)
        if self._held:
            study, inputs = with_trial(study), (*inputs, TRIAL)
        study = with_nothing_uncertain(study)
        self._others = [row for row, name in enumerate(inputs) if name != target]
        self._is_swept = target in inputs
        self._target = target
        self._lowering = Lowering(study, [*(inputs[row] for row in self._others), target], interventions=False)
        self._reproduction = Reproduction(self._lowering)
        self._level = None if level is None else self._lowering.inputs.index(level)
        parameter = study.parameter_of(target)
        self._grid = _grid(parameter.low, parameter.high)
        self._is_end = np.isin(self._grid, (parameter.low, parameter.high))

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The threshold, NaN where there is none or it was not found, and the status."""
        search = functools.partial(in_pieces, self._search, cells=4 * len(self._grid))
        if self._held:
            values = np.vstack([values, self._held(values)])
        others = values[self._others]
        found = for_distinct(search, others, range(len(others))) if self._is_swept else search(others)
        return found[0], found[1].astype(np.int8)

    def _gap(self, values: Array, trial: Array) -> Array:
        """Like R0 - 1 near the threshold, but never beyond 1 either way. The trial may have several rows."""
        inputs = np.empty((len(values) + 1, *trial.shape))
        inputs[:-1], inputs[-1] = np.expand_dims(values, tuple(range(1, trial.ndim))), trial
        gap = self._reproduction.r0(inputs.reshape(len(inputs), -1)).reshape(trial.shape)
        if self._level is not None:
            gap /= inputs[self._level]
        gap += 1
        return np.subtract(1, np.divide(2, gap, out=gap), out=gap)

    def _search(self, values: Array) -> Array:
        points = np.repeat(self._grid[:, None], values.shape[1], axis=1)
        gaps = self._gap(values, points)
        unsure = self._is_undefined_within(values, points, gaps)
        self._follow_edges(values, points, gaps)
        self._follow_turns(values, points, gaps)
        closes, opens = self._brackets(gaps)
        threshold = np.full(values.shape[1], np.nan)
        while (lanes := np.flatnonzero(closes.any(axis=0) & np.isnan(threshold))).size:
            last = closes.argmax(axis=0)[lanes]
            closes[last, lanes] = False
            first, own = opens[last, lanes], values[:, lanes]
            root, gap = points[last, lanes], gaps[last, lanes]
            wide = first != last  # the others are ends of the range at which R0 is exactly 1
            if wide.any():
                root[wide], gap[wide] = self._root(own[:, wide], points[first, lanes][wide], root[wide])
            threshold[lanes] = np.where((abs(gap) <= _CONTINUOUS) & self._is_legal(own, root), root, np.nan)
            unsure[lanes] |= np.isnan(gap)
        status = np.select([~np.isnan(threshold), unsure], [Found.FOUND, Found.NOT_FOUND], Found.NONE)
        return np.stack([threshold, status])

    def _root(self, values: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Where the gap changes sign, and the gap there: NaN if that is at an edge of the values that have an R0."""
        from scipy.optimize.elementwise import find_root

        def gap(trial: Array, lanes: NDArray[np.intp]) -> Array:
            return self._gap(values.take(lanes, axis=1), trial)

        with np.errstate(all="ignore"):
            found = find_root(
                gap, (low, high), args=(np.arange(len(low)),), tolerances={"xrtol": _WIDTH}, maxiter=_MOST_STEPS
            )
        return found.x, np.where(np.isnan(found.f_bracket).any(axis=0), np.nan, found.f_x)

    def _brackets(self, gaps: Array) -> tuple[Mask, NDArray[np.int16]]:
        """Which points close a bracket, and the row that opens it: the last that was clearly on the other side."""
        sides = np.select([gaps > _EQUAL, gaps < -_EQUAL], [np.int8(1), np.int8(-1)], np.int8(0))
        closes, opens = np.zeros(gaps.shape, bool), np.zeros(gaps.shape, np.int16)
        side, place = np.zeros_like(sides[0]), np.zeros_like(opens[0])
        for row, now in enumerate(sides):
            closes[row], opens[row] = now * side < 0, place
            if row and self._grid[row] - self._grid[row - 1] <= _NEAREST:
                closes[row] = False  # a rate that leaves 0 can switch R0 from one value to another
            if self._is_end[row]:
                exact = abs(gaps[row]) <= _EQUAL
                closes[row, exact], opens[row, exact] = True, row
            clear = now != 0
            side[clear], place[clear] = now[clear], row
        return closes, opens

    def _is_undefined_within(self, values: Array, points: Array, gaps: Array) -> Mask:
        """Whether R0 is missing for a legal value. At an end, such as a duration of 0, that hides nothing."""
        missing = np.isnan(gaps) & ~self._is_end[:, None]
        undefined = np.zeros(values.shape[1], bool)
        if missing.any():
            rows, lanes = np.nonzero(missing)
            undefined[lanes[self._is_legal(values[:, lanes], points[rows, lanes])]] = True
        return undefined

    def _follow_edges(self, values: Array, points: Array, gaps: Array) -> None:
        """Where R0 ceases to be defined, as when doses empty S, move the next point to a crossing before that."""
        missing = np.isnan(gaps)
        for side in (1, -1):
            edges = missing & ~np.roll(missing, side, axis=0)
            edges[0 if side == 1 else -1] = False
            rows, lanes = np.nonzero(edges & np.isnan(gaps))
            inner, outer, sign = points[rows - side, lanes], points[rows, lanes], np.sign(gaps[rows - side, lanes])
            for _ in range(_EDGE_HALVINGS):
                if not lanes.size:
                    break
                middle = (inner + outer) / 2
                gap = self._gap(values[:, lanes], middle)
                crossed = gap * sign < -_EQUAL
                points[rows[crossed], lanes[crossed]], gaps[rows[crossed], lanes[crossed]] = (
                    middle[crossed],
                    gap[crossed],
                )
                inner, outer = np.where(np.isnan(gap), (inner, middle), (middle, outer))
                rows, lanes, inner, outer, sign = keep(np.flatnonzero(~crossed), rows, lanes, inner, outer, sign)

    def _follow_turns(self, values: Array, points: Array, gaps: Array) -> None:
        """Move each grid point at which R0 turns back, away from 1, onto the turn itself."""
        change = np.diff(gaps, axis=0)
        rises, falls = change > _NOISE, change < -_NOISE
        dips = (gaps[1:-1] > 0) & (falls[:-1] & ~falls[1:] | rises[1:] & ~rises[:-1])
        peaks = (gaps[1:-1] < 0) & (rises[:-1] & ~rises[1:] | falls[1:] & ~falls[:-1])
        turns = (dips | peaks) & rises.any(axis=0) & falls.any(axis=0)
        for row in 1 + np.flatnonzero(turns.any(axis=1)):
            lanes = np.flatnonzero(turns[row - 1])
            own, side = values[:, lanes], np.sign(gaps[row, lanes])
            turn, gap = self._turn(own, side, points[row - 1 : row + 2, lanes])
            nearer = side * gap < side * gaps[row, lanes]
            points[row, lanes[nearer]], gaps[row, lanes[nearer]] = turn[nearer], gap[nearer]

    def _turn(self, values: Array, side: Array, bracket: Array) -> tuple[Array, Array]:
        """Where the gap comes nearest to the other side, and the gap there. NaN unless the middle point is nearest."""
        from scipy.optimize.elementwise import find_minimum

        def distance(trial: Array, lanes: NDArray[np.intp]) -> Array:
            # No gap is beyond 1, so a value without an R0 counts as the farthest.
            return np.nan_to_num(side[lanes] * self._gap(values.take(lanes, axis=1), trial), nan=1)

        with np.errstate(all="ignore"):
            found = find_minimum(distance, tuple(bracket), args=(np.arange(len(side)),), maxiter=_MOST_STEPS)
        return found.x, side * found.f_x

    def _is_legal(self, values: Array, trial: Array) -> Mask:
        return np.asarray(self._legal(np.concatenate([values, trial[None]]))[0] != 0)

    @once
    def _legal(self) -> Function:
        """Whether all that is worked out from the target stays in its own range."""
        system, symbol = self._lowering.system, leaf("input", self._target)
        bounds = [bound for bound in system.bounds if symbol in find([bound.value], "input")]
        within = [make(op, bound.value, end) for bound in bounds for op, end in (("ge", bound.low), ("le", bound.high))]
        return Function(system.input_symbols, [all_of(within)])


def _held_value_for_r0(study: Study, inputs: tuple[str, ...], target: str) -> Callable[[Array], Array] | None:
    """A `for_R0` parameter keeps each scenario's own value while the target varies, unless it must follow that."""
    if (asked := asked_for_r0(study)) is None:
        return None
    varied = Lowering(with_nothing_uncertain(study), list(dict.fromkeys([*inputs, target])), interventions=False)
    if leaf("input", target) in find([value_for_r0(varied, asked[1])], "input"):
        return None
    lowering = Lowering(study, inputs, interventions=False)
    value, symbols = value_for_r0(lowering, asked[1]), [leaf("input", name) for name in inputs]
    return lambda values: np.broadcast_to(
        evaluate([value], dict(zip(symbols, values, strict=True)))[0], values.shape[1]
    )


def _grid(low: float, high: float) -> Array:
    """The ends, points at every magnitude from 0 and from each end, and even steps across a finite range."""
    offsets = np.array([0, *_MAGNITUDES])
    anchors = [anchor for anchor in (low, 0.0, high) if math.isfinite(anchor)]
    steps = {anchor: offsets[(offsets == 0) | (offsets >= 1e-6 * abs(anchor))] for anchor in anchors}
    points = [anchor + sign * steps[anchor] for anchor in anchors for sign in (-1, 1)]
    if math.isfinite(high - low):
        points.append(np.linspace(low, high, _EVEN_STEPS + 1))
    grid = np.unique(np.concatenate(points))
    grid = grid[np.append(True, np.diff(grid) > 1e-9 * abs(grid[1:])) | (grid == high)]  # 1 - 0.3 is not quite 0.7
    return grid[(grid >= low) & (grid <= high)]
