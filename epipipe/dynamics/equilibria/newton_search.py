"""Endemic equilibria by Newton's method on the whole state, from several starts: for what the descent cannot decide.

Those are models with flows from outside that are not linear, such as logistic births and the infections of implied
susceptibles, and populations that grow until the disease holds them back.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.dynamics.compartment_roles import infected_people, initial_size
from epipipe.dynamics.equilibria.endemic_branch import Branch, BranchEnd
from epipipe.dynamics.equilibria.implied_susceptibles import ImpliedPopulations
from epipipe.dynamics.equilibria.relaxation import relaxed
from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.dynamics.equilibria.strains import strain_combinations
from epipipe.dynamics.linalg.gaussian_elimination import solve
from epipipe.dynamics.linalg.scenario_columns import Mask, add_rows
from epipipe.dynamics.reproduction.demography import is_linear
from epipipe.dynamics.reproduction.next_generation import Linearisation
from epipipe.dynamics.reproduction.reproduction_numbers import AtDiseaseFree
from epipipe.dynamics.search_status import Found
from epipipe.engine.codegen.array_function import Function
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, all_of, find, make, substitute
from epipipe.spec.study import Array
from epipipe.spec.system import System

# Starts besides the branch: the share that is spread over all compartments, and the total over the disease-free one.
_STARTS = ((0.9, 1.0), (0.03, 1.0), (0.5, 0.03), (0.5, 30.0))
_SEEDINGS = (0.9, 1e-4)  # the same share, for the starts of the relaxation
_STRIDE = 3.0
_EMPTY = 1e-14  # of the population
_CONVERGED = 1e-8
_MOST_STEPS = 40


class Newton:
    def __init__(self, equations: Equations) -> None:
        system = equations.system
        self._equations = equations
        self._growth_rate = AtDiseaseFree(system, Linearisation(system, infection_free=True).jacobian(), radius=False)
        self._initial = Function(system.input_symbols, [initial_size(system), _burns_out(system), *system.initial])
        self._implied = ImpliedPopulations(system)
        self._branch = Branch(equations)
        states = [system.states[i] for i in equations.live]
        self._present = [
            np.array([state.compartment in names or not state.infected for state in states])[:, None]
            for names in strain_combinations(system)
        ]

    def __call__(self, values: Array) -> list[tuple[Array, Array]]:
        """For each start, the sizes of all states, NaN for those that only accumulate, and the status."""
        live = self._equations.live
        size, burns_out, initial = np.split(self._initial(values), [1, 2])
        free, trend = self._growth_rate.disease_free(values)
        free = np.where(np.isfinite(free).all(axis=0), free, initial)[live]
        implied = add_rows(self._implied(values))
        total = add_rows(free) + implied
        total = np.where(total > 0, total, size[0])
        with np.errstate(all="ignore"):
            # With several strains, a branch leaves the disease-free state for each one alone.
            branches = [self._branch(values, free, total, present) for present in self._present[1:] or self._present]
            is_none = self._has_no_crossing(values, free, branches) & (trend <= 0).all(axis=0)
            is_none |= self._is_scale_free(values, free + total / len(live)) & (trend != 0).any(axis=0)
            is_none |= burns_out[0] != 0
            otherwise = np.where(is_none, Found.NONE, Found.NOT_FOUND)
            ends = []
            for start in (*(branch.beside for branch in branches), *self._other_starts(values, free, total)):
                sizes = np.full_like(initial, np.nan)
                sizes[live], converged = self._converge(values, np.maximum(start, 0), total)
                ends.append((sizes, np.where(converged, Found.FOUND, otherwise)))
        return ends

    def _other_starts(self, values: Array, free: Array, total: Array) -> Iterator[Array]:
        def spread(share: float) -> Array:
            return (1 - share) * free + share * total / len(free)

        for present in self._present:
            for share, scale in _STARTS:
                yield np.where(present, scale * spread(share), 0)
        for share in _SEEDINGS:
            yield relaxed(self._equations, values, spread(share))

    def _has_no_crossing(self, values: Array, free: Array, branches: list[BranchEnd]) -> Mask:
        """Whether the branches show that there is no equilibrium.

        They do not where cases are imported or infection can invade, unless it then wipes out its hosts.
        """
        is_empty = np.all([branch.is_whole & np.isnan(branch.beside[0]) for branch in branches], axis=0)
        wipes_out = np.any([branch.wipes_out for branch in branches], axis=0)
        imported = add_rows(self._equations.residual(values, free)[self._equations.infected]) > 0
        return np.asarray(is_empty & (wipes_out | (~imported & (self._growth_rate(values) <= 0))))

    def _is_scale_free(self, values: Array, sizes: Array) -> Array:
        """Whether all flows grow in step with the population. Then no size is special, and nothing stops a trend."""
        small, large = (self._equations.residual(values, sizes * scale) / scale for scale in (2.0**-40, 2.0**40))
        return np.asarray((abs(small - large) <= 1e-12 * abs(large)).all(axis=0))

    def _converge(self, values: Array, sizes: Array, total: Array) -> tuple[Array, Mask]:
        found = np.zeros(values.shape[1], bool)
        lanes = np.arange(values.shape[1])
        for _ in range(_MOST_STEPS):
            now = sizes[:, lanes]
            step = self._step(values[:, lanes], now)
            empty = _EMPTY * add_rows(now)
            extinct = add_rows(now[self._equations.infected]) < np.maximum(empty, _EMPTY * total[lanes])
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


def _burns_out(system: System) -> Expr:
    """Whether every infected person is on the way to a compartment that nobody leaves, and that the flows depend on.

    That one then fills for as long as there is infection, as R does in plain SIR, so nothing endemic is at rest.
    """
    states, linear = system.states, [t for t in system.transfers if is_linear(t.amount)]
    amounts = dict(zip(linear, substitute([t.amount for t in linear], dict.fromkeys(system.symbols, ONE)), strict=True))
    read = find([t.amount for t in system.transfers if t.infection], "state")
    drains = [ZERO] * len(states)
    for i, state in enumerate(states):
        exits = [t for t in system.transfers if t.source == i]
        if state.symbol in read and not state.infected and all(t in amounts for t in exits):
            drains[i] = all_of(make("eq", amounts[t], 0) for t in exits)
    for _ in {(state.compartment, state.stage) for state in states}:  # no way passes more states than a group has
        for t in linear:
            if t.source is not None and t.target is not None and not t.infection and drains[t.target] is not ZERO:
                drains[t.source] = make(
                    "or", drains[t.source], make("and", make("gt", amounts[t], 0), drains[t.target])
                )
    return all_of(drains[i] for i in infected_people(system))
