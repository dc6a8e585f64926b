"""One pass of the compiled loop over some scenarios."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.codegen.array_function import Function, fill_lanes
from epipipe.engine.loop import DIAGNOSTICS, Method, Program, compile_loop
from epipipe.engine.ode.error_control import Tolerance
from epipipe.engine.ode.rosenbrock import RODAS4
from epipipe.engine.ode.runge_kutta import DOPRI5, RK4
from epipipe.engine.ode.taylor_terms import is_tame
from epipipe.engine.prepare.prepared_problem import Problem
from epipipe.engine.status import TOO_STIFF
from epipipe.jit.compile_once import once
from epipipe.jit.cpu import Cpu
from epipipe.jit.kernel import aligned_empty
from epipipe.spec.expressions.expr import ZERO, find, substitute, where
from epipipe.spec.study import Array, SolverSettings

MAX_STEPS = 250_000
_IMPLICIT_COST = 1.3  # a step of Rodas4 against one of the Taylor series, which costs two of Dormand-Prince
_FEW_STEPS = 120
_MANY_GENERATIONS = 1500
_STEPPERS = {"dopri5": DOPRI5, "rodas": RODAS4, "rk4": RK4}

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
        self._method = _method(problem, settings)

    @once
    def _whole(self) -> Program:
        return compile_loop(self.problem, self._method, self._element, self._cpu)

    @once
    def _explicit_only(self) -> Program:
        """It compiles in half the time, and most studies need no more."""
        return compile_loop(self.problem, replace(self._method, implicit=None), self._element, self._cpu)

    @once
    def _outlook(self) -> Function:
        """At the start: the fastest rate, and the generations a day of an infection that can grow."""
        problem = self.problem
        growing = where(problem.can_grow or ZERO, problem.turnover, 0)
        start = dict.fromkeys(problem.flow_switches, ZERO) | dict(zip(problem.symbols, problem.initial, strict=True))
        return Function(problem.inputs, substitute([problem.fastest_rate, growing], start), self._cpu)

    def expects_waves(self, inputs: Array) -> NDArray[np.bool_]:
        """A run of very many generations is seldom about a single wave. A wrong guess costs only time."""
        return self._outlook(inputs)[1] * self.problem.end > _MANY_GENERATIONS

    def empty(self, count: int) -> Pass:
        return Pass(np.empty((len(DIAGNOSTICS) + 2 * len(self.problem.measures), count)))

    def run(self, inputs: Array, tolerance: Tolerance, samples: Samples, rows: Rows) -> Pass:
        """Integrate each column of `inputs`, and write its samples into its one of `rows`."""
        stiff = self._needs_implicit(inputs)
        if stiff.all():
            return self._run(self._whole, inputs, tolerance, samples, rows)
        if stiff.any():
            result, mild = self.empty(len(rows)), ~stiff
            result.status[:] = TOO_STIFF
            result.table[:, mild] = self._run(
                self._explicit_only, inputs[:, mild], tolerance, samples, rows[mild]
            ).table
        else:
            result = self._run(self._explicit_only, inputs, tolerance, samples, rows)
        if (left := np.flatnonzero(result.status == TOO_STIFF)).size:
            result.table[:, left] = self._run(self._whole, inputs[:, left], tolerance, samples, rows[left]).table
        return result

    def _needs_implicit(self, inputs: Array) -> NDArray[np.bool_]:
        """Where stability alone would ask for many explicit steps. Other scenarios may turn out stiff on the way."""
        method = self._method
        if method.implicit_cost is None:
            return np.ones(inputs.shape[1], bool)
        steps = self._outlook(inputs)[0] * (2 * self.problem.end / method.stable_until)
        return steps > _FEW_STEPS * method.implicit_cost

    def _run(self, program: Program, inputs: Array, tolerance: Tolerance, samples: Samples, rows: Rows) -> Pass:
        count = len(rows)
        inputs, rows = fill_lanes(inputs, program.lanes), fill_lanes(rows[None], program.lanes)[0]
        table = self.empty(len(rows)).table
        addresses = np.array([(array.ctypes.data, array.strides[0] // array.itemsize) for array in samples], np.int64)
        settings, workspace = np.array(astuple(tolerance), np.float64), aligned_empty(program.workspace)
        program.run(inputs, table, settings, addresses, rows, workspace, len(rows))
        result = Pass(table[:, :count])
        stopped = rows[np.flatnonzero(result.status)]
        for array in samples:  # a lane that stops leaves an extrapolation behind
            array[stopped] = np.nan
        return result


def _method(problem: Problem, settings: SolverSettings) -> Method:
    unavoidable = sum(len(series.days) for series in problem.series.values())
    if settings.step:
        unavoidable += math.ceil(problem.end / settings.step)
    limit = settings.max_steps or MAX_STEPS + unavoidable
    if settings.method != "auto":
        return Method(_STEPPERS[settings.method], limit, fixed_step=settings.step if settings.method == "rk4" else None)
    explicit = None if is_tame(problem) else DOPRI5
    border = sum(len(node.args) for node in find(problem.derivatives, "contacts"))
    dense_share = (border**3 / 3 + 12 * border**2) / (100 * len(problem.symbols) + 10 * border**2)  # in FMAs
    cost = _IMPLICIT_COST * (2 if explicit else 1) * (1 + dense_share)
    return Method(explicit, limit, implicit=RODAS4, implicit_cost=cost)
