"""Endemic equilibria by Newton's method on the whole state, from several starts: for what the descent cannot decide.

Those are models with flows from outside that are not linear, such as logistic births, and populations that grow until
the disease holds them back.
"""

from __future__ import annotations

import numpy as np

from epipipe.dynamics.compartment_roles import initial_size
from epipipe.dynamics.equilibria.endemic_branch import Branch
from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.dynamics.linalg.gaussian_elimination import solve
from epipipe.dynamics.linalg.scenario_columns import Mask, add_rows
from epipipe.dynamics.reproduction.next_generation import Linearisation
from epipipe.dynamics.reproduction.reproduction_numbers import AtDiseaseFree
from epipipe.dynamics.search_status import Found
from epipipe.engine.codegen.array_function import Function
from epipipe.spec.study import Array

# Starts besides the branch: the share that is spread over all compartments, and the total over the disease-free one.
_STARTS = ((0.9, 1.0), (0.03, 1.0), (0.5, 0.03), (0.5, 30.0))
_STRIDE = 3.0
_EMPTY = 1e-14  # of the total
_CONVERGED = 1e-8
_MOST_STEPS = 40


class Newton:
    def __init__(self, equations: Equations) -> None:
        system = equations.system
        self._equations = equations
        self._growth_rate = AtDiseaseFree(system, Linearisation(system, infection_free=True).jacobian(), radius=False)
        self._initial = Function(system.input_symbols, [initial_size(system), *system.initial])
        self._branch = Branch(equations)

    def __call__(self, values: Array) -> list[tuple[Array, Array]]:
        """For each start, the sizes of all states, NaN for those that only accumulate, and the status."""
        live = self._equations.live
        size, initial = np.split(self._initial(values), [1])
        free, trend = self._growth_rate.disease_free(values)
        free = np.where(np.isfinite(free).all(axis=0), free, initial)[live]
        total = np.where(add_rows(free) > 0, add_rows(free), size[0])
        with np.errstate(all="ignore"):
            beside, is_whole = self._branch(values, free, total)
            starts = [beside, *(scale * ((1 - share) * free + share * total / len(live)) for share, scale in _STARTS)]
            # A branch without an equilibrium proves little where infection can invade, or where growth may yet let it.
            is_none = is_whole & np.isnan(beside[0]) & (self._growth_rate(values) <= 0) & (trend <= 0).all(axis=0)
            is_none |= self._is_scale_free(values, free + total / len(live)) & (trend != 0).any(axis=0)
            otherwise = np.where(is_none, Found.NONE, Found.NOT_FOUND)
            ends = []
            for start in starts:
                sizes = np.full_like(initial, np.nan)
                sizes[live], converged = self._converge(values, np.maximum(start, 0))
                ends.append((sizes, np.where(converged, Found.FOUND, otherwise)))
        return ends

    def _is_scale_free(self, values: Array, sizes: Array) -> Array:
        """Whether all flows grow in step with the population. Then no size is special, and nothing stops a trend."""
        small, large = (self._equations.residual(values, sizes * scale) / scale for scale in (2.0**-40, 2.0**40))
        return np.asarray((abs(small - large) <= 1e-12 * abs(large)).all(axis=0))

    def _converge(self, values: Array, sizes: Array) -> tuple[Array, Mask]:
        found = np.zeros(values.shape[1], bool)
        lanes = np.arange(values.shape[1])
        for _ in range(_MOST_STEPS):
            now = sizes[:, lanes]
            step = self._step(values[:, lanes], now)
            empty = _EMPTY * add_rows(now)
            extinct = add_rows(now[self._equations.infected]) < empty
            converged = (abs(step) <= _CONVERGED * now + 0.1 * empty).all(axis=0) & ~extinct
            moved = np.minimum(np.maximum(now + step, now / _STRIDE), now * _STRIDE)
            sizes[:, lanes] = np.where(converged, np.where(now + step < empty, 0, now + step), moved)
            found[lanes[converged]] = True
            lanes = lanes[~(extinct | converged) & np.isfinite(step).all(axis=0)]
            if not lanes.size:
                break
        return sizes, found

    def _step(self, values: Array, sizes: Array) -> Array:
        """The equations of the infected are divided by the prevalence, so that no infection is no solution."""
        infected = self._equations.infected
        residual, matrix = self._equations.residual(values, sizes), self._equations.jacobian(values, sizes)
        matrix[np.ix_(infected, infected)] -= (residual[infected] / add_rows(sizes[infected]))[:, None]
        return solve(matrix, -residual)
