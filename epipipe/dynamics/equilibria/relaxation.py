"""The state that the flows come to rest in, by pseudo-transient continuation (Kelley and Keyes, 1998).

That is the implicit Euler method with ever longer steps, so that it starts as a run and ends as Newton's method. It
works on the logarithms of the sizes. The states without infection or without people, which attract Newton's method
whether they are stable or not, are then infinitely far away.
"""

from __future__ import annotations

import numpy as np

from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.dynamics.linalg.gaussian_elimination import solve
from epipipe.dynamics.linalg.scenario_columns import add_rows
from epipipe.spec.study import Array

_FIRST_SPAN, _LAST_SPAN = 0.1, 1e13  # days
_SMALL_STEP, _LARGEST_STEP = 0.7, 2.0  # relative changes of a size
_FLOOR = 1e-20  # of the starting total
_MOST_STEPS = 400


def relaxed(equations: Equations, values: Array, start: Array) -> Array:
    """From sizes that are all positive. What dies out on the way ends as 0."""
    floor = _FLOOR * add_rows(start)
    sizes, span = np.maximum(start, floor), np.full(len(floor), _FIRST_SPAN)
    lanes = np.arange(len(floor))
    for _ in range(_MOST_STEPS):
        now = sizes[:, lanes]
        step = _step(equations, values[:, lanes], now, floor[lanes], span[lanes])
        largest = abs(step).max(axis=0)
        taken = largest <= _LARGEST_STEP
        moved = np.where(step > 0, now * (1 + step), now / (1 - step))
        sizes[:, lanes] = np.where(taken, np.maximum(moved, floor[lanes]), now)
        span[lanes] *= np.select([largest < _SMALL_STEP, taken], [2, 1], 0.25)
        lanes = lanes[(span[lanes] < _LAST_SPAN) & (span[lanes] > 1 / _LAST_SPAN)]
        if not lanes.size:
            break
    return np.where(sizes > floor, sizes, 0)


def _step(equations: Equations, values: Array, sizes: Array, floor: Array, span: Array) -> Array:
    """The change in the logarithms over one span of time."""
    growth = equations.residual(values, sizes) / sizes
    matrix = -equations.jacobian(values, sizes) * sizes[None] / sizes[:, None]
    for place in range(len(sizes)):
        if place not in equations.conserving:
            matrix[place, place] += growth[place] + 1 / span
            gone = (sizes[place] <= floor) & (growth[place] < 0)
            matrix[place, :, gone], growth[place, gone] = 0, 0
            matrix[place, place, gone] = 1
    return solve(matrix, growth)
