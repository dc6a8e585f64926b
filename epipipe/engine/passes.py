"""One pass of the compiled loop over some scenarios."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.control import Tolerance
from epipipe.engine.cpu import Cpu
from epipipe.engine.function import fill_lanes
from epipipe.engine.kernel import aligned_empty
from epipipe.engine.loop import DIAGNOSTICS, Method, Program, compile_loop
from epipipe.engine.once import once
from epipipe.engine.problem import Problem
from epipipe.engine.space import LARGEST_UNROLLED
from epipipe.engine.status import TOO_STIFF
from epipipe.engine.steppers.dopri5 import DOPRI5
from epipipe.engine.steppers.rk4 import RK4
from epipipe.engine.steppers.rosenbrock import RODAS4
from epipipe.engine.taylor import is_tame
from epipipe.spec.expr import find
from epipipe.spec.study import Array, SolverSettings

MAX_STEPS = 250_000
_IMPLICIT_COST = 1.3  # a step of Rodas4 against one of the Taylor series, which costs two of Dormand-Prince

Rows = NDArray[np.int64]
Samples = Sequence[NDArray[Any]]
"""For each sample, an array (scenarios, times) whose rows are contiguous."""


@dataclass(frozen=True)
class Pass:
    table: Array

    def __getattr__(self, name: str) -> Array:
        return self.table[DIAGNOSTICS.index(name)]

    @property
    def values(self) -> Array:
        return np.split(self.table[len(DIAGNOSTICS) :], 2)[0]

    @property
    def scales(self) -> Array:
        return np.split(self.table[len(DIAGNOSTICS) :], 2)[1]


class Passes:
    def __init__(self, problem: Problem, settings: SolverSettings, element: str, cpu: Cpu | None) -> None:
        self.problem, self._element, self._cpu = problem, element, cpu
        self._methods = _methods(problem, settings)

    @once
    def _first(self) -> Program:
        return compile_loop(self.problem, self._methods[0], self._element, self._cpu)

    @once
    def _for_stiff(self) -> Program:
        return compile_loop(self.problem, self._methods[1], self._element, self._cpu)

    def run(self, inputs: Array, tolerance: Tolerance, samples: Samples, rows: Rows) -> Pass:
        """Integrate each column of `inputs`, and write its samples into its one of `rows`."""
        result = self._run(self._first, inputs, tolerance, samples, rows)
        if len(self._methods) > 1 and (stiff := np.flatnonzero(result.status == TOO_STIFF)).size:
            result.table[:, stiff] = self._run(self._for_stiff, inputs[:, stiff], tolerance, samples, rows[stiff]).table
        return result

    def _run(self, program: Program, inputs: Array, tolerance: Tolerance, samples: Samples, rows: Rows) -> Pass:
        count = len(rows)
        inputs, rows = fill_lanes(inputs, program.lanes), fill_lanes(rows[None], program.lanes)[0]
        table = np.empty((len(DIAGNOSTICS) + 2 * len(self.problem.measures), len(rows)))
        addresses = np.array([(array.ctypes.data, array.strides[0] // array.itemsize) for array in samples], np.int64)
        settings, workspace = np.array(tolerance.numbers(), np.float64), aligned_empty(program.workspace)
        program.run(inputs, table, settings, addresses, rows, workspace, len(rows))
        return Pass(table[:, :count])


def _methods(problem: Problem, settings: SolverSettings) -> list[Method]:
    """What to try first, and perhaps what to fall back on for stiff lanes."""
    unavoidable = sum(len(series.days) for series in problem.series.values())
    if settings.method == "rk4":
        assert settings.step
        return [
            Method(
                RK4,
                settings.max_steps or MAX_STEPS + unavoidable + math.ceil(problem.end / settings.step),
                settings.step,
            )
        ]
    limit = settings.max_steps or MAX_STEPS + unavoidable
    if settings.method != "auto":
        return [Method(DOPRI5 if settings.method == "dopri5" else RODAS4, limit)]
    explicit = None if is_tame(problem) else DOPRI5
    border = sum(len(node.args) for node in find(problem.derivatives, "contacts"))
    dense_share = (border**3 / 3 + 12 * border**2) / (100 * len(problem.symbols) + 10 * border**2)  # in FMAs
    cost = _IMPLICIT_COST * (2 if explicit else 1) * (1 + dense_share)
    both = Method(explicit, limit, implicit=RODAS4, implicit_cost=cost)
    # A large implicit stepper takes seconds to compile, so it waits until a lane needs it.
    return [both] if len(problem.symbols) <= LARGEST_UNROLLED else [Method(explicit, limit, implicit_cost=cost), both]
