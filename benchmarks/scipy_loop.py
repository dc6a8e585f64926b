"""The usual way: a Python loop over SciPy's `solve_ivp`, with LSODA."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.workload import Workload
from epipipe.spec.expr import Expr, walk
from epipipe.spec.numeric import evaluate
from epipipe.spec.study import Array
from epipipe.spec.system import System

RTOL, OUTPUT_TIMES = 1e-6, 366
_FORMS = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "pow": "{} ** {}", "neg": "-{}"}
_FORMS |= {name: f"math.{name}({{}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
_FORMS |= {"living": "{}", "time": "t"}


def right_hand_side(system: System) -> Callable[..., list[float]]:
    """f(t, y, *inputs) as a careful modeller would write it: plain floats, shared terms once, contacts by NumPy."""
    names = {symbol: f"y{i}" for i, symbol in enumerate(system.symbols)}
    names |= {symbol: f"p{i}" for i, symbol in enumerate(system.input_symbols)}
    scope: dict[str, Any] = {"math": math}
    lines = [f"{', '.join(names[symbol] for symbol in system.symbols)}, = y.tolist()"]
    for node in walk(system.derivatives):
        if node.op == "num":
            names[node] = f"({node.value!r})"
        elif node not in names:
            names[node] = f"v{len(names)}"
            lines.append(f"{names[node]} = {_source(node, [names[arg] for arg in node.args], scope)}")
    lines.append(f"return [{', '.join(names[node] for node in system.derivatives)}]")
    header = f"def f(t, y, {', '.join(names[symbol] for symbol in system.input_symbols)}):"
    exec("\n    ".join([header, *lines]), scope)  # only numbers and the names made above reach this text
    return scope["f"]


def _source(node: Expr, args: list[str], scope: dict[str, Any]) -> str:
    if node.op == "contacts":
        scope["contacts"] = np.array(node.value)
        return f"contacts.dot([{', '.join(args)}]).tolist()"
    return f"{args[0]}[{node.value}]" if node.op == "row" else _FORMS[node.op].format(*args)


def initial_state(system: System, point: Array) -> Array:
    return np.array(evaluate(system.initial, dict(zip(system.input_symbols, point, strict=True))), dtype=float)


def states(
    workload: Workload, function: Callable[..., list[float]], point: Array, times: Array, **options: Any
) -> Array:
    """One scenario, with shape (states, times)."""
    start, span = initial_state(workload.system, point), (0, workload.study.end)
    solution = solve_ivp(function, span, start, "LSODA", times, args=point.tolist(), **options)
    if not solution.success:
        raise RuntimeError(f"SciPy failed on {workload.name} at {point}: {solution.message}")
    return solution.y


def true_states(workload: Workload) -> Array:
    """At the checked scenarios, with shape (scenarios, states, times): the stored times, or else daily ones."""
    study, function = workload.study, right_hand_side(workload.system)
    times = study.trajectories.times if study.trajectories else np.linspace(0, study.end, math.ceil(study.end) + 1)
    points = workload.inputs(workload.checked).T
    return np.array([states(workload, function, point, times, rtol=1e-11, atol=1e-30) for point in points])


def scenarios_per_second(workload: Workload, seconds: float) -> float:
    """Timed on as many sampled scenarios as fit into the given time."""
    function, times = right_hand_side(workload.system), np.linspace(0, workload.study.end, OUTPUT_TIMES)
    points = workload.sample(5000).T
    states(workload, function, points[0], times, rtol=RTOL)  # SciPy's own first-call costs are not counted
    begun, done = time.perf_counter(), 0
    while time.perf_counter() - begun < seconds:
        states(workload, function, points[done % len(points)], times, rtol=RTOL)
        done += 1
    return done / (time.perf_counter() - begun)
