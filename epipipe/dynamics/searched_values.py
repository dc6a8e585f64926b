"""The searches that a study's expressions ask for (see `spec.rewrites.searches`), made for a batch of scenarios."""

from __future__ import annotations

import dataclasses
import functools
import math
import threading
from collections.abc import Callable

import numpy as np

from epipipe.dynamics.compartment_roles import at_time_zero
from epipipe.dynamics.equilibria.endemic import Endemic
from epipipe.dynamics.linalg.scenario_columns import for_distinct
from epipipe.dynamics.reproduction.r0_threshold import Threshold
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.search_status import Found
from epipipe.engine.codegen.array_function import Function
from epipipe.jit.compile_once import once
from epipipe.spec.rewrites.searches import LEVEL, TRIAL, R0Search, Search
from epipipe.spec.study import Array

_PROPORTIONAL = 1e-11  # R0 is this near its target if it is in proportion to the parameter

_lock = threading.Lock()


def solver_of(search: Search) -> Callable[[Array], Array]:
    """One for each process and search. Scenarios with the same operands are solved once."""
    with _lock:
        solver = _solver(search)
    return lambda operands: for_distinct(solver, operands, range(len(operands)))


@functools.lru_cache(maxsize=16)
def _solver(search: Search) -> Callable[[Array], Array]:
    return _ValueForR0(search) if isinstance(search, R0Search) else _EndemicStart(search)


class _ValueForR0:
    """R0 is most often in proportion to the parameter, so that is tried first. The rest is a search of its range."""

    def __init__(self, search: R0Search) -> None:
        self._lowering = search.lowering
        self._reproduction = Reproduction(search.lowering)
        self._range = search.lowering.study.parameters[TRIAL]

    def __call__(self, operands: Array) -> Array:
        level, low, high = operands[-1], self._range.low, self._range.high
        probe = (low + high) / 2 if math.isfinite(high - low) else min(max(1.0, low), high)
        with np.errstate(all="ignore"):
            value = probe * level / self._r0(operands, np.full(len(level), probe))
            value[~((value >= low) & (value <= high) & np.isfinite(value))] = probe
            missed = ~(abs(self._r0(operands, value) - level) <= _PROPORTIONAL * level)
        value[missed] = np.nan
        if (lanes := np.flatnonzero(missed & (level > 0) & np.isfinite(operands).all(axis=0))).size:
            value[lanes] = self._threshold(operands[:, lanes])[0]
        return value[None]

    def _r0(self, operands: Array, value: Array) -> Array:
        return self._reproduction.r0(np.vstack([operands, value]))

    @once
    def _threshold(self) -> Threshold:
        return Threshold(self._lowering.study, self._lowering.inputs[:-1], TRIAL, level=LEVEL)


class _EndemicStart:
    """Rates that change are held at time 0, as for R0. What fills for ever, as the dead do, starts as it is written."""

    def __init__(self, search: Search) -> None:
        self._system = dataclasses.replace(search.system.substituted(at_time_zero(search.system)), series={})

    def __call__(self, operands: Array) -> Array:
        result = np.full((len(self._system.states), operands.shape[1]), np.nan)
        lanes = np.flatnonzero(np.isfinite(operands).all(axis=0))
        if lanes.size:
            values = operands[:, lanes]
            sizes, _, status = self._endemic(values)
            sizes = np.where(np.isnan(sizes), self._written(values), np.maximum(sizes, 0))
            result[:, lanes] = np.where(status == Found.FOUND, sizes, np.nan)
        return result

    @once
    def _endemic(self) -> Endemic:
        return Endemic(self._system)

    @once
    def _written(self) -> Function:
        return Function(self._system.input_symbols, self._system.initial)
