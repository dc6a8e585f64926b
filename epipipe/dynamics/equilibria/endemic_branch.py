"""The equilibria that branch off the disease-free state, followed up the levels of infection.

A *level* is the share of the population that is infected. At each level, a *factor* on all new infections holds the
share there. The model's own equilibria lie where that factor passes 1, and the last such place is the most infected.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epipipe.dynamics.compartment_roles import infected_people, populations
from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.dynamics.linalg.gaussian_elimination import solve
from epipipe.dynamics.linalg.scenario_columns import Mask, add_rows
from epipipe.spec.study import Array

_FACTOR = "factor on infections"
_FIRST_LEVEL, _LAST_LEVEL = 1e-12, 1e3  # shares of the disease-free total
_LEAST_STRIDE, _STRIDE, _LONG_STRIDE = 1.0001, 1.5, 10.0  # from level to level; the last where the factor hardly moves
_FACTOR_STEP = 0.6  # the most that the factor may change in one stride, relatively
_SATURATED = 10.0  # a factor that rises past this many times both 1 and its first value has run out of susceptibles
_MOST_SHRINKING = 0.1  # what a population must keep of its size in one stride
_WIPED_OUT = 1e-2  # of a population's disease-free size
_CLEAR = 1e-2  # a factor this far from 1 does not reach it within the least stride
_CONVERGED = 1e-4
_ROUNDING = 1e-14  # of the total
_MOST_LEVELS = 300
_MOST_STEPS = 8
_POWER_STEPS = 20


class BranchEnd(NamedTuple):
    beside: Array  # a state beside the last equilibrium, NaN for none
    is_whole: Mask  # whether the whole branch was followed
    wipes_out: Mask  # whether it ends because the disease leaves nobody alive


class Branch:
    def __init__(self, equations: Equations) -> None:
        system = equations.system.with_factor(_FACTOR, only_infections=True)
        self._equations = Equations(system, equations.laws)
        place = {state: number for number, state in enumerate(equations.live)}
        self._counted = [place[i] for i in infected_people(system) if i in place]
        # A reservoir is left out of the level, as its unit is not people.
        hosts = ([place[i] for i in members if i in place] for members in populations(system))
        self._hosts = [members for members in hosts if not set(members).isdisjoint(self._counted)]
        self._people = [member for members in self._hosts for member in members]

    def __call__(self, values: Array, free: Array, total: Array, present: Mask) -> BranchEnd:
        """For the strains whose compartments are `present`. The total includes any implied susceptibles."""
        beside, is_whole = np.full_like(free, np.nan), np.zeros(len(total), bool)
        if not self._counted:
            return BranchEnd(beside, is_whole, is_whole)
        unseen = total - add_rows(free)
        points, _ = self._correct(values, self._first(values, free, _FIRST_LEVEL * total, present), unseen)
        ceiling = _SATURATED * np.maximum(points[-1], 1)
        stride, lanes = np.full(len(total), _LONG_STRIDE), np.arange(len(total))
        for _ in range(_MOST_LEVELS):
            last = points[:, lanes]
            guess = last.copy()
            guess[self._equations.infected] *= stride[lanes]
            new, converged = self._correct(values[:, lanes], guess, unseen[lanes])
            level = add_rows(new[self._counted]) / total[lanes]
            taken = converged & (new >= -_CONVERGED * abs(last) - _FIRST_LEVEL * total[lanes]).all(axis=0)
            taken &= abs(new[-1] - last[-1]) < _FACTOR_STEP * last[-1]
            taken &= ~(self._remaining(new, free[:, lanes]) < _MOST_SHRINKING * self._remaining(last, free[:, lanes]))
            crosses = taken & ((new[-1] > 1) != (last[-1] > 1))
            beside[:, lanes[crosses]] = (last + (new - last) * ((1 - last[-1]) / (new[-1] - last[-1])))[:-1, crosses]
            points[:, lanes[taken]] = new[:, taken]
            widest = np.where(abs(new[-1] - last[-1]) < _CONVERGED * last[-1], _LONG_STRIDE, _STRIDE)
            stride[lanes] = np.where(taken, np.minimum(stride[lanes] * stride[lanes], widest), np.sqrt(stride[lanes]))
            is_whole[lanes] = taken & (new[-1] > last[-1]) & ((new[-1] > ceiling[lanes]) | (level > _LAST_LEVEL))
            lanes = lanes[~is_whole[lanes] & (stride[lanes] > _LEAST_STRIDE)]
            if not lanes.size:
                break
        wipes_out = (self._remaining(points, free) < _WIPED_OUT) & (abs(points[-1] - 1) > _CLEAR)
        wipes_out &= stride <= _LEAST_STRIDE
        return BranchEnd(beside, is_whole | wipes_out, wipes_out & (points[-1] < 1))

    def _remaining(self, points: Array, free: Array) -> Array:
        """The least share of its disease-free size that any population has left."""
        totals = [(add_rows(points[members]), add_rows(free[members])) for members in self._hosts]
        return np.min([np.where(whole > 0, now / whole, 1) for now, whole in totals], axis=0)

    def _first(self, values: Array, free: Array, prevalence: Array, present: Mask) -> Array:
        """The sizes and the factor where the branch sets off, by power iteration on the next generation."""
        infected = self._equations.infected
        factors = [np.concatenate([values, np.full_like(free[:1], factor)]) for factor in (0, 1)]
        without, whole = (self._equations.jacobian(each, free)[np.ix_(infected, infected)] for each in factors)
        counted = [infected.index(place) for place in self._counted]
        shape = np.where(present[infected], np.ones_like(without[0]), 0)
        for _ in range(_POWER_STEPS):
            shape /= add_rows(shape[counted])
            offspring = solve(-without, add_rows(np.swapaxes((whole - without) * shape, 0, 1)))
            number = add_rows(offspring[counted])
            shape += 2 * offspring / number  # keeping a part damps the alternation of hosts and vectors
        point = np.concatenate([free, 1 / number[None]])
        point[infected] = shape * (prevalence / add_rows(shape[counted]))
        return point

    def _correct(self, values: Array, points: Array, unseen: Array) -> tuple[Array, Mask]:
        """Newton's method for the sizes and the factor, at the level that the guess has."""
        level = add_rows(points[self._counted]) / (add_rows(points[self._people]) + unseen)
        converged = np.zeros(points.shape[1], bool)
        for _ in range(_MOST_STEPS):
            lanes = np.flatnonzero(~converged)
            if not lanes.size:
                break
            now = points[:, lanes]
            step = self._step(np.concatenate([values[:, lanes], now[-1:]]), now[:-1], level[lanes])
            points[:, lanes] = now + step
            allowed = _CONVERGED * abs(now)
            allowed[:-1] += _ROUNDING * add_rows(abs(now[:-1]))
            converged[lanes] = (abs(step) <= allowed).all(axis=0)
        return points, converged

    def _step(self, values: Array, sizes: Array, level: Array) -> Array:
        count = len(sizes)
        matrix = np.zeros((count + 1, count + 1, sizes.shape[1]))
        matrix[:count, :count] = self._equations.jacobian(values, sizes)
        matrix[:count, count] = self._equations.input_slopes(values, sizes)[-1]
        matrix[count, self._people] = -level
        matrix[count, self._counted] += 1
        return solve(matrix, np.concatenate([-self._equations.residual(values, sizes), np.zeros_like(sizes[:1])]))
