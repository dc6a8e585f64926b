"""The usual way: a Python loop over SciPy's `solve_ivp`, with LSODA."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.workload import Workload
from epipipe.spec.expressions.expr import TIME
from epipipe.spec.study import Array
from tests.reference import python_function

RTOL, OUTPUT_TIMES = 1e-6, 366


def solver(workload: Workload, times: Array, **options: float) -> Callable[[Array], Array]:
    """From one scenario's inputs to its states, with shape (states, times).

    The right-hand side is what a careful modeller would write: plain floats, shared terms once, contacts by NumPy.
    """
    system, span = workload.system, (0, workload.study.end)
    initial = python_function(system.initial, system.input_symbols)
    derivatives = python_function(system.derivatives, [TIME, *system.symbols, *system.input_symbols])

    def solve(point: Array) -> Array:
        inputs = point.tolist()
        run = solve_ivp(
            lambda t, y: derivatives([t, *y.tolist(), *inputs]), span, initial(inputs), "LSODA", times, **options
        )
        if not run.success:
            raise RuntimeError(f"SciPy failed on {workload.name} at {inputs}: {run.message}")
        return run.y

    return solve


def true_states(workload: Workload) -> Array:
    """At the checked scenarios, with shape (scenarios, states, times): the stored times, or else daily ones."""
    study = workload.study
    times = study.trajectories.times if study.trajectories else np.linspace(0, study.end, math.ceil(study.end) + 1)
    solve = solver(workload, times, rtol=1e-11, atol=1e-30)
    return np.array([solve(point) for point in workload.inputs(workload.checked).T])


def scenarios_per_second(workload: Workload, seconds: float) -> float:
    """By CPU time, on as many sampled scenarios as fit into the given time."""
    solve = solver(workload, np.linspace(0, workload.study.end, OUTPUT_TIMES), rtol=RTOL)
    points = workload.sample(5000).T
    solve(points[0])  # SciPy's own first-call costs are not counted
    begun, done = time.thread_time(), 0
    while time.thread_time() - begun < seconds:
        solve(points[done % len(points)])
        done += 1
    return done / (time.thread_time() - begun)
