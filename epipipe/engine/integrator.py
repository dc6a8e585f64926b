"""Integrates scenarios to the accuracy promise.

Most need one cheap pass. Those whose infection could return from a deep trough are redone with relative error control.
Those whose errors may have added up are redone at tighter and tighter tolerances, until two passes agree. Each choice
depends on that scenario alone.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from epipipe.engine.control import REGROWS, Tolerance
from epipipe.engine.cpu import Cpu
from epipipe.engine.function import Function
from epipipe.engine.once import once
from epipipe.engine.passes import Pass, Passes, Rows, Samples
from epipipe.engine.problem import Problem
from epipipe.engine.status import Status
from epipipe.spec.expr import MEASURES, Expr, find
from epipipe.spec.study import Array, SolverSettings
from epipipe.spec.system import System

PROMISE, PROMISED_DAYS = 1e-5, 0.01

_RTOL = 1e-6
_FLOOR, _STRICT_FLOOR = 0.1, 1e-6
_DAILY_TIGHTENING = 30  # a day's total is a small difference of two large integrals
_TRUSTED_SPENDING = 60
_TIGHTENING, _TIGHTEST = 16, 1e-13
_AGREEMENT = 3  # promises. The tighter pass is then about _TIGHTENING times closer to the truth than to the other.
_NUMBERS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Solution:
    status: NDArray[np.int8]
    measures: Array  # (measures, scenarios)
    samples: Any  # (samples, scenarios, times), or the arrays that were passed in
    steps: Array  # tried in the pass that counts


class Integrator:
    """`measures` are lowered outcomes; `samples` are lowered expressions, or `daily` of one, at ascending `times`."""

    def __init__(
        self,
        system: System,
        end: float,
        measures: Sequence[Expr] = (),
        samples: Sequence[Expr] = (),
        times: ArrayLike = (),
        settings: SolverSettings | None = None,
        sample_dtype: DTypeLike = np.float32,
        cpu: Cpu | None = None,
    ) -> None:
        self._settings, self._dtype, self._inputs = settings or SolverSettings(), np.dtype(sample_dtype), system.inputs
        self._times = np.asarray(times, dtype=np.float64)
        if np.any(np.diff(self._times) < 0) or not np.all((self._times >= 0) & (self._times <= end)):
            raise ValueError("sample times must ascend from 0 to the end")
        self._samples = len(samples)
        samples = samples if self._times.size else ()
        self._daily = [sample.op == "daily" for sample in samples]
        self._grid = np.union1d(self._times, self._times[self._times >= 1] - 1) if any(self._daily) else self._times
        parts = find(measures, *MEASURES)
        self._problem = Problem(system, end, parts, samples, self._grid)
        element = "double" if any(self._daily) or self._dtype == np.float64 else "float"
        self._passes = Passes(self._problem, self._settings, element, cpu)
        self._measures, self._parts, self._cpu = list(measures), parts, cpu

    @once
    def _arithmetic(self) -> Function:
        return Function([*self._parts, *self._problem.inputs], self._measures, self._cpu)

    def __call__(self, values: ArrayLike, out: Samples | None = None) -> Solution:
        """Integrate each column of inputs. `out` may give an array (scenarios, times) for each sample."""
        inputs = np.asarray(values, dtype=np.float64)
        if inputs.ndim != 2 or len(inputs) != len(self._inputs):
            raise ValueError(f"expected shape ({len(self._inputs)}, n), not {inputs.shape}")
        count = inputs.shape[1]
        samples = self._sample_arrays(count, out)
        solution = Solution(np.empty(count, np.int8), np.empty((len(self._measures), count)), samples, np.empty(count))
        size = max(64, _NUMBERS_AT_ONCE // (128 + len(self._daily) * len(self._grid)) // 64 * 64)
        for start in range(0, count, size):
            self._fill(solution, inputs, slice(start, start + size))
        return solution

    def _sample_arrays(self, count: int, out: Samples | None) -> Any:
        if out is None:
            return np.empty((self._samples, count, len(self._times)), self._dtype)
        expected = ((count, len(self._times)), self._dtype, True)
        found = [(a.shape, a.dtype, a.strides[-1] == a.itemsize or a.shape[-1] == 1 or not a.size) for a in out]
        if found != [expected] * self._samples:
            raise ValueError("`out` needs one array (scenarios, times) with contiguous rows for each sample")
        return out

    def _fill(self, solution: Solution, all_inputs: Array, part: slice) -> None:
        inputs, targets = all_inputs[:, part], [array[part] for array in solution.samples][: len(self._daily)]
        sampled = np.zeros((len(targets), inputs.shape[1], len(self._grid))) if any(self._daily) else targets
        result = self._solve(inputs, list(sampled))
        if any(self._daily):
            for target, source, daily in zip(targets, sampled, self._daily, strict=True):
                target[:] = self._on_times(source, daily)
        plain = self._parts == self._measures
        measures = result.values if plain else self._arithmetic(np.vstack([result.values, inputs]))
        solution.status[part], solution.measures[:, part], solution.steps[part] = result.status, measures, result.steps
        if (failed := np.flatnonzero(result.status)).size:
            solution.measures[:, part][:, failed] = np.nan
            for target in targets:
                target[failed] = np.nan

    def _on_times(self, sampled: Array, daily: bool) -> Array:
        values = sampled[:, np.searchsorted(self._grid, self._times)]
        if not daily:
            return values
        return np.where(self._times >= 1, values - sampled[:, np.searchsorted(self._grid, self._times - 1)], np.nan)

    def _tolerances(self) -> tuple[Tolerance, Tolerance]:
        """For the first pass, and for lanes that need relative control."""
        settings = self._settings
        rtol = settings.rtol or _RTOL / (_DAILY_TIGHTENING if any(self._daily) else 1)
        strict = Tolerance(rtol, 0, _STRICT_FLOOR, negative=3 * max(rtol, _RTOL))
        if settings.atol:
            strict = dataclasses.replace(strict, absolute=settings.atol / rtol, negative=10 * max(rtol, _RTOL))
        if settings.atol or settings.method == "rk4" or self._problem.can_grow is None:
            return strict, strict
        return dataclasses.replace(strict, amplifier_floor=_FLOOR, floor=_FLOOR, watch=1), strict

    def _solve(self, inputs: Array, samples: Samples) -> Pass:
        first, strict = self._tolerances()
        result = self._passes.run(inputs, first, samples, np.arange(inputs.shape[1]))
        if (redone := np.flatnonzero(result.status == REGROWS)).size:
            result.table[:, redone] = self._passes.run(inputs[:, redone], strict, samples, redone).table
        settings = self._settings
        if not (settings.rtol or settings.atol or settings.method == "rk4"):
            doubtful = (result.spent > _TRUSTED_SPENDING * _RTOL / first.rtol) | (
                result.blur * first.rtol > PROMISED_DAYS / 4
            )
            rows, tolerance = np.flatnonzero(doubtful & (result.status == Status.SOLVED)), strict
            while rows.size and tolerance.rtol > _TIGHTEST:
                tolerance = dataclasses.replace(tolerance, rtol=tolerance.rtol / _TIGHTENING)
                rows = self._tighten(result, inputs, samples, rows, tolerance)
        return result

    def _tighten(self, result: Pass, inputs: Array, samples: Samples, rows: Rows, tolerance: Tolerance) -> Rows:
        """Redo these rows, and give those whose results moved too far to be trusted yet."""
        before = [array[rows] for array in samples]
        tighter = self._passes.run(inputs[:, rows], tolerance, samples, rows)
        moved = _differ(result.values[:, rows], tighter.values, tighter.scales).any(axis=0)
        for array, old, daily in zip(samples, before, self._daily, strict=True):
            old, new = (self._on_times(values, True) if daily else values for values in (old, array[rows]))
            moved |= _differ(old, new, np.fmax.reduce(np.abs(new), axis=1, keepdims=True)).any(axis=1)
        result.table[:, rows] = tighter.table
        return rows[moved & (tighter.status == Status.SOLVED)]


def _differ(old: Array, new: Array, scale: Array) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        return (np.abs(new - old) > _AGREEMENT * PROMISE * scale) | (np.isnan(old) != np.isnan(new))
