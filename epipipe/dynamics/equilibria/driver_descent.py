"""The endemic equilibrium of highest prevalence, by descent from above every possible force of infection.

Newton's method looks for drivers u that equal the drivers U(u) of their own steady state. It starts above the largest
U, never moves against U - u, and changes a driver by a bounded factor in one step. So it stops at the first equilibrium
on the way down, stable or not, and reaches 0 only where there is none. Several drivers can fall out of step on the
way and slip past an equilibrium, so for them a scan by prevalence gives further starts.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epipipe.dynamics.compartment_roles import infected_states, initial_size
from epipipe.dynamics.equilibria.drivers import Drivers
from epipipe.dynamics.linalg.expression_matrix import Matrix
from epipipe.dynamics.linalg.flow_network import NEGLIGIBLE
from epipipe.dynamics.linalg.gaussian_elimination import solve, solve_with_positive_pivots
from epipipe.dynamics.linalg.scenario_columns import Mask, keep
from epipipe.dynamics.search_status import Found
from epipipe.engine.codegen.array_function import Function
from epipipe.spec.expressions.expr import all_of, leaf, make, substitute, sum_of, where
from epipipe.spec.study import Array
from epipipe.spec.system import System

UNSUITED = max(Found) + 1
"""The status of a scenario in which some held drivers give no steady state, as where the population grows."""

_PROBES = [10.0**power for power in range(-12, 9, 2)]  # forces, in units of their typical size
_EXTINCT = 1e-15  # in the same units
_CONVERGED = 1e-8  # the last step, relative; the error after it is about its square
_WEAKER = (0.8, 0.5, 0.25, 0.1, 0.03, 0.005)  # shares of the force at the first equilibrium
_STRIDE = 2.0
_LONG_STRIDE = 16.0  # where U is in proportion to u, so that no equilibrium is near

_RATIOS = (1.25,) * 48 + (3.0,) * 18  # from one level to the next
_RENEWALS = 4
_HALVINGS = 6
_NEAR_MISS = 0.8  # a peak of the gain that is lower than this cannot reach 1 between levels
_NOISE = 1e-9


class _Way(NamedTuple):
    solve: Callable[[Array, Array], Array]
    steps: int


# A pivot that is not positive would step against U - u. Raised, it makes a long step along it instead.
_DOWNWARD = _Way(functools.partial(solve_with_positive_pivots, least=1e-12), 200)
_NEARBY = _Way(solve, 40)


class Descent:
    def __init__(self, system: System) -> None:
        drivers = Drivers(system)
        size = initial_size(system)
        self.cells = len(drivers.symbols) ** 2
        self._choices = [np.array(choice, bool)[:, None] for choice in drivers.strain_choices()]
        self._is_force = np.array(drivers.is_force, bool)
        even = dict.fromkeys(system.symbols, size / len(system.states))
        self._typical = Function(system.input_symbols, [size, *substitute(drivers.meanings, even)])
        answers = substitute(drivers.meanings, dict(zip(system.symbols, drivers.steady, strict=True)))
        self._slopes = Matrix.jacobian(answers, drivers.symbols)
        prevalence = sum_of(drivers.steady[i] for i in infected_states(system))
        # Where the population runs out of infected, a share such as I / N is only a ratio of two limits.
        lasts = make("gt", prevalence, NEGLIGIBLE * size)
        answers = [where(lasts, a, 0) if force else a for a, force in zip(answers, drivers.is_force, strict=True)]
        valid = all_of([drivers.network.is_positive, drivers.network.is_bounded])
        arguments = [*system.input_symbols, *drivers.symbols]
        self._answers = Function(arguments, [valid, *answers, *self._slopes.entries])
        self._steady = Function(arguments, [valid, prevalence, *drivers.steady])
        self._scan = LevelScan(system, drivers) if len(drivers.symbols) > 1 and any(drivers.is_force) else None

    def __call__(self, values: Array) -> list[tuple[Array, Array]]:
        """For each search, the sizes of all states, infinite where they have no bound, and the status."""
        size, typical = np.split(self._typical(values), [1])
        with np.errstate(all="ignore"):
            ends: list[tuple[Array, Array]] = []
            for at_work in self._choices:
                ends += self._searches(values, np.where(at_work, abs(typical), 0), at_work)
            return [self._state(values, size, *end) for end in ends]

    def _searches(self, values: Array, typical: Array, at_work: Mask) -> Iterator[tuple[Array, Array]]:
        if not len(typical):
            yield typical, np.full(values.shape[1], Found.FOUND)
            return
        floor = np.where(self._is_force[:, None], _EXTINCT * typical, 0)
        summit = self._summit(values, typical, at_work)
        top, status = self._iterate(values, summit, floor, at_work, _DOWNWARD)
        yield top, np.where(np.isnan(summit).any(axis=0), UNSUITED, status)
        for start in self._fuller(values, np.where(status == Found.FOUND, top, np.nan)):
            yield self._try(values, start, floor, at_work)
        if self._scan:
            crossing, miss = self._scan(values, summit, np.where(floor > 0, floor, typical), at_work)
            drivers, status = self._iterate(values, crossing, floor, at_work, _NEARBY)
            yield drivers, np.where(np.isnan(crossing).any(axis=0), Found.NONE, np.minimum(status, Found.NOT_FOUND))
            yield self._try(values, miss, floor, at_work)

    def _try(self, values: Array, start: Array, floor: Array, at_work: Mask) -> tuple[Array, Array]:
        """A search whose failure casts no doubt on the others."""
        drivers, status = self._iterate(values, start, floor, at_work, _NEARBY)
        return drivers, np.where(status == Found.FOUND, Found.FOUND, Found.NONE)

    def _fuller(self, values: Array, top: Array) -> Iterator[Array]:
        """Weaker forces that keep more people infected, as where reinfection shortens a latent stage."""
        starts = [np.where(self._is_force[:, None], share * top, top) for share in (1, *_WEAKER)]
        found, *others = (self._steady(np.concatenate([values, start]))[1] for start in starts)
        matters = np.any(np.array(others) > found, axis=0)
        if matters.any():
            yield from (np.where(matters, start, np.nan) for start in starts[1:])

    def _state(self, values: Array, size: Array, drivers: Array, status: Array) -> tuple[Array, Array]:
        valid, _, sizes = np.split(self._steady(np.concatenate([values, drivers])), [1, 2])
        status[(status == Found.FOUND) & ((valid[0] == 0) | np.isnan(sizes).any(axis=0))] = UNSUITED
        return np.select([sizes < NEGLIGIBLE * size, NEGLIGIBLE * sizes > size], [0, np.inf], sizes), status

    def _answer(self, values: Array, drivers: Array, at_work: Mask) -> tuple[Array, Array]:
        """U, which is NaN where it means nothing, and the entries of its Jacobian."""
        valid, answer, slopes = np.split(self._answers(np.concatenate([values, drivers])), [1, 1 + len(drivers)])
        return np.where(at_work, np.where((valid != 0) & (answer >= 0), answer, np.nan), 0), slopes

    def _summit(self, values: Array, typical: Array, at_work: Mask) -> Array:
        is_force = self._is_force[:, None]
        highest = np.zeros_like(typical)
        for probe in _PROBES:
            answer, _ = self._answer(values, np.where(is_force, probe * typical, typical), at_work)
            highest = np.maximum(highest, answer)
        start = np.where(is_force, _STRIDE * highest, typical)
        return start if is_force.all() else np.where(is_force, start, self._answer(values, start, at_work)[0])

    def _iterate(self, values: Array, drivers: Array, floor: Array, at_work: Mask, way: _Way) -> tuple[Array, Array]:
        result, status = drivers.copy(), np.full(values.shape[1], Found.NOT_FOUND)
        lanes = np.flatnonzero(~np.isnan(drivers).any(axis=0))
        values, drivers, floor = keep(lanes, values, drivers, floor)
        stride, last = np.full_like(drivers, _STRIDE), np.zeros_like(drivers)
        for _ in range(way.steps):
            answer, slopes = self._answer(values, drivers, at_work)
            step = way.solve(self._matrix(answer, slopes), answer - drivers)
            gone = (drivers <= floor) & (answer <= drivers)
            still = (abs(step) <= _CONVERGED * drivers) & (abs(answer - drivers) <= 1e3 * _CONVERGED * drivers)
            extinct = gone[self._is_force].all(axis=0) & self._is_force.any()
            converged, unsuited = (still | gone).all(axis=0), np.isnan(answer).any(axis=0)
            for ended, verdict in ((converged, Found.FOUND), (extinct, Found.NONE), (unsuited, UNSUITED)):
                status[lanes[ended]] = verdict
            if converged.any():
                result[:, lanes[converged]] = np.where(still, drivers + step, 0)[:, converged]
            # Shorter strides after each turn end a swing to and fro across a root.
            stride = np.where(step * last < 0, np.sqrt(stride), np.minimum(_STRIDE, 1 + 1.2 * (stride - 1)))
            drivers, last = _moved(drivers, step, answer, stride), step
            going = np.flatnonzero(~(extinct | converged | np.isnan(drivers).any(axis=0)))
            if not going.size:
                break
            if going.size < lanes.size:
                lanes, values, drivers, floor, stride, last = keep(going, lanes, values, drivers, floor, stride, last)
        return result, status

    def _matrix(self, answer: Array, slopes: Array) -> Array:
        """The Jacobian of u - U."""
        matrix = np.where((answer == 0)[:, None], 0, -self._slopes.dense(slopes))
        matrix[np.diag_indices(len(matrix))] += 1
        return matrix


def _moved(drivers: Array, step: Array, answer: Array, stride: Array) -> Array:
    aim = drivers + step
    lowest = drivers / np.where((abs(aim) < 0.01 * drivers) & (stride == _STRIDE), _LONG_STRIDE, stride)
    return np.where((drivers == 0) | (answer == 0), answer, np.minimum(np.maximum(aim, lowest), drivers * stride))


class LevelScan:
    """Starts for Newton's method, from a scan down the levels of prevalence: for models with several drivers.

    At each level the infected are scaled to that prevalence, and the drivers are renewed from the steady state a few
    times. The *gain* is the steady state's own prevalence over the level, so it is 1 at an equilibrium. Unlike the
    descent, the scan keeps all drivers in step with each other, and goes by prevalence rather than by force.
    """

    def __init__(self, system: System, drivers: Drivers) -> None:
        level, infected, size = leaf("input", "level of prevalence"), infected_states(system), initial_size(system)
        bounded = [where(make("lt", NEGLIGIBLE * steady, size), steady, 0) for steady in drivers.steady]
        gain = sum_of(bounded[i] for i in infected) / level
        scaled = dict(zip(system.symbols, drivers.steady, strict=True))
        scaled |= {system.symbols[i]: scaled[system.symbols[i]] / gain for i in infected}
        living = sum_of(each for each, state in zip(bounded, system.states, strict=True) if not state.dead)
        results = [gain, living, *substitute(drivers.meanings, scaled)]
        self._renewed = Function([*system.input_symbols, level, *drivers.symbols], results)

    def __call__(self, values: Array, summit: Array, bottom: Array, at_work: Mask) -> tuple[Array, Array]:
        """The drivers where the gain first reaches 1, and just before its nearest miss above that. NaN for none.

        `summit` and `bottom` are drivers with much and with little infection.
        """
        ones = np.ones((1, values.shape[1]))
        level = 2 * np.maximum(*(self._renewed(np.concatenate([values, ones, each]))[1] for each in (summit, bottom)))
        gain, drivers = self._settled(values, level, summit, at_work)
        crossing, miss, earlier = np.full_like(drivers, np.nan), np.full_like(drivers, np.nan), drivers
        high, low, best = level, level, np.full_like(level, _NEAR_MISS)
        is_open, rose = np.ones(len(level), bool), np.zeros(len(level), bool)
        for ratio in _RATIOS:
            new_gain, renewed = self._settled(values, level / ratio, drivers, at_work)
            crosses = is_open & (new_gain > 1 + _NOISE)
            peaked = is_open & rose & (new_gain < gain - _NOISE) & (gain > best)
            crossing, miss = np.where(crosses, drivers, crossing), np.where(peaked, earlier, miss)
            high, low = np.where(crosses, level, high), np.where(crosses, level / ratio, low)
            is_open, rose, best = is_open & ~crosses, new_gain > gain, np.where(peaked, gain, best)
            level, gain, earlier, drivers = level / ratio, new_gain, drivers, renewed
            if not is_open.any():
                break
        return self._narrowed(values, high, low, crossing, at_work), miss

    def _narrowed(self, values: Array, high: Array, low: Array, drivers: Array, at_work: Mask) -> Array:
        is_missing = np.isnan(drivers)
        for _ in range(_HALVINGS):
            middle = (high + low) / 2
            gain, drivers = self._settled(values, middle, drivers, at_work)
            high, low = np.where(gain > 1, high, middle), np.where(gain > 1, middle, low)
        return np.where(is_missing, np.nan, drivers)

    def _settled(self, values: Array, level: Array, drivers: Array, at_work: Mask) -> tuple[Array, Array]:
        arguments = np.concatenate([values, level[None], drivers])
        for _ in range(_RENEWALS):
            results = self._renewed(arguments)
            arguments[-len(drivers) :] = np.where(at_work, results[2:], 0)
        return results[0], arguments[-len(drivers) :]
