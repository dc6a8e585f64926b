"""Endemic equilibria by Newton's method on the whole state, from several starts: for what the descent cannot decide.

Those are models with flows from outside that are not linear, such as logistic births, and populations that grow until
the disease holds them back.
"""

from __future__ import annotations

import numpy as np

from epipipe.dynamics.elimination import solve
from epipipe.dynamics.equations import Equations
from epipipe.dynamics.found import Found
from epipipe.dynamics.lanes import add_rows
from epipipe.dynamics.next_generation import Linearisation
from epipipe.dynamics.reproduction import AtDiseaseFree
from epipipe.dynamics.roles import initial_size
from epipipe.engine.function import Function
from epipipe.spec.study import Array

# The share of a start that is spread evenly over all compartments, and its total in units of the disease-free one.
_STARTS = ((0.9, 1.0), (0.3, 1.0), (0.03, 1.0), (1e-4, 1.0), (0.5, 0.03), (0.5, 30.0))
_STRIDE = 3.0
_EMPTY = 1e-14  # of the total
_CONVERGED = 1e-8
_MOST_STEPS = 100


class Newton:
    def __init__(self, equations: Equations) -> None:
        system = equations.system
        self._equations = equations
        self._growth_rate = AtDiseaseFree(system, Linearisation(system, infection_free=True).jacobian(), radius=False)
        self._initial = Function(system.input_symbols, [initial_size(system), *system.initial])

    def __call__(self, values: Array) -> list[tuple[Array, Array]]:
        """For each start, the sizes of all states, NaN for those that only accumulate, and the status."""
        live = self._equations.live
        size, initial = np.split(self._initial(values), [1])
        free, trend = self._growth_rate.disease_free(values)
        free = np.where(np.isfinite(free).all(axis=0), free, initial)[live]
        total = np.where(add_rows(free) > 0, add_rows(free), size[0])
        # Sinking to no infection proves little where infection can invade, or where growth may yet let it.
        may_be_none = (self._growth_rate(values) <= 0) & (trend <= 0).all(axis=0)
        ends = []
        with np.errstate(all="ignore"):
            never_steady = self._is_scale_free(values, free + total / len(live)) & (trend != 0).any(axis=0)
            for share, scale in _STARTS:
                sizes = np.full_like(initial, np.nan)
                sizes[live], status = self._converge(values, scale * ((1 - share) * free + share * total / len(live)))
                status[(status == Found.NONE) & ~may_be_none] = Found.NOT_FOUND
                ends.append((sizes, np.where(never_steady, Found.NONE, status)))
        return ends

    def _is_scale_free(self, values: Array, sizes: Array) -> Array:
        """Whether all flows grow in step with the population. Then no size is special, and nothing stops a trend."""
        small, large = (self._equations.residual(values, sizes * scale) / scale for scale in (2.0**-40, 2.0**40))
        return np.asarray((abs(small - large) <= 1e-12 * abs(large)).all(axis=0))

    def _converge(self, values: Array, sizes: Array) -> tuple[Array, Array]:
        status = np.full(values.shape[1], Found.NOT_FOUND)
        lanes = np.arange(values.shape[1])
        for _ in range(_MOST_STEPS):
            now = sizes[:, lanes]
            step = self._step(values[:, lanes], now)
            empty = _EMPTY * add_rows(now)
            extinct = add_rows(now[self._equations.infected]) < empty
            converged = (abs(step) <= _CONVERGED * now + 0.1 * empty).all(axis=0) & ~extinct
            moved = np.minimum(np.maximum(now + step, now / _STRIDE), now * _STRIDE)
            sizes[:, lanes] = np.where(converged, np.where(now + step < empty, 0, now + step), moved)
            status[lanes[extinct]], status[lanes[converged]] = Found.NONE, Found.FOUND
            lanes = lanes[~(extinct | converged) & np.isfinite(step).all(axis=0)]
            if not lanes.size:
                break
        return sizes, status

    def _step(self, values: Array, sizes: Array) -> Array:
        """The equations of the infected are divided by the prevalence, so that no infection is no solution."""
        infected = self._equations.infected
        residual, matrix = self._equations.residual(values, sizes), self._equations.jacobian(values, sizes)
        matrix[np.ix_(infected, infected)] -= (residual[infected] / add_rows(sizes[infected]))[:, None]
        return solve(matrix, -residual)
