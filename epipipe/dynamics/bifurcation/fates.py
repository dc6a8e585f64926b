"""Runs from many starts, leg after leg, until each has shown where it ends."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.dynamics.bifurcation.findings import Fate
from epipipe.dynamics.bifurcation.steady_states import Steady
from epipipe.dynamics.compartment_roles import infected_states
from epipipe.dynamics.equilibria.steady_equations import is_stable
from epipipe.dynamics.linalg.scenario_columns import Mask
from epipipe.engine.integrator import Integrator
from epipipe.engine.status import Status
from epipipe.spec.expressions.expr import make, num, sum_of
from epipipe.spec.study import Array, SolverSettings
from epipipe.spec.system import System, Transfer

RELATIVE_ERRORS = SolverSettings(rtol=1e-6, atol=1e-300)
"""A leg can end in a deep trough, and the next one needs to know how deep."""

_FIRST_LEG = 100.0  # days
_LEGS = 40
_DECAYS_IN_LEG = 4
_TURNS_IN_LEG = 30
_NEAR = 1e-3
# These are shares of the population.
_TRICKLE = 1e-200  # a day
_GONE = 1e-12
_STILL = 1e-6
_UNBOUNDED = 1e6


@dataclass(frozen=True)
class End:
    fate: Fate
    equilibrium: int | None = None  # a position in Runs.endemic
    status: Status = Status.SOLVED


def restartable(steady: Steady) -> System:
    """Its inputs are the length of a run in days and the starting state, and its time goes from 0 to 1.

    In the equations, infection returns from a trough however deep. A trickle keeps it within what a float can hold.
    """
    system = steady.system
    amount = num(_TRICKLE * steady.population)
    trickle = tuple(Transfer("trickle", None, i, amount, None, False) for i in infected_states(system))
    return dataclasses.replace(system, transfers=system.transfers + trickle).with_factor("days").with_initial_inputs()


class Runs:
    """Legs double in length, up to the time that the slowest change near an equilibrium needs."""

    def __init__(self, steady: Steady, starts: Array, free: Sequence[Array], endemic: Sequence[Array]) -> None:
        self._steady = steady
        self.endemic = list(endemic)  # grows when runs come to rest elsewhere
        self.longest_leg = _longest_leg(np.array([steady.spectrum(sizes) for sizes in (*free, *endemic)]).ravel())
        system = restartable(steady)
        infected = sum_of(state.symbol for state in steady.states if state.infected)
        living = sum_of(state.symbol for state in steady.states if not state.dead)
        measures = [make("peak", infected), -make("peak", -infected), make("peak", living)]
        measures += [make("final", symbol) for symbol in system.symbols]
        self._advance = Integrator(system, 1.0, measures, settings=RELATIVE_ERRORS)
        self.states = starts.copy()
        self.days = np.zeros(starts.shape[1])
        self.infected_range = np.full((2, starts.shape[1]), np.nan)  # the most and the fewest in the last leg
        self.largest_population = 0.0

    def finish(self) -> list[End]:
        ends: dict[int, End] = {}
        for leg in range(_LEGS):
            lanes = np.array([lane for lane in range(len(self.days)) if lane not in ends])
            if not lanes.size:
                break
            for met, end in self._leg(lanes, min(_FIRST_LEG * 2**leg, self.longest_leg)):
                ends = dict.fromkeys(lanes[met].tolist(), end) | ends
        return [ends.get(lane, End("unsettled")) for lane in range(len(self.days))]

    def _leg(self, lanes: np.ndarray, days: float) -> Iterator[tuple[Mask, End]]:
        """Run these lanes on, and say which have ended how. The first end that a lane meets counts."""
        before, earlier = self.states[:, lanes], self.infected_range[:, lanes]
        solution = self._advance(np.vstack([np.full(len(lanes), days), before]))
        extremes, largest, after = solution.measures[:2], solution.measures[2], np.maximum(solution.measures[3:], 0)
        self.states[:, lanes], self.infected_range[:, lanes] = after, extremes
        self.days[lanes] += days
        self.largest_population = float(np.fmax.reduce(largest, initial=self.largest_population))
        live = self._steady.equations.live
        yield from ((solution.status == status, End("failed", status=status)) for status in Status if status)
        yield largest > _UNBOUNDED * self._steady.population, End("unbounded")
        yield from self._arrivals(after[live], extremes)
        if days == self.longest_leg:
            yield self._has_died_out(before[live], after[live]), End("dies out")
            yield self._repeats(earlier, extremes), End("cycle")

    def _arrivals(self, sizes: Array, extremes: Array) -> Iterator[tuple[Mask, End]]:
        """Only at stable equilibria: a run can linger near an unstable one, but it leaves in the end."""
        most, fewest = extremes
        level = (most - fewest <= 10 * _NEAR * most) & (fewest > _GONE * self._steady.population)
        self._discover(sizes[:, level])
        for number, state in enumerate(self.endemic):
            if is_stable(self._steady.spectrum(state)):
                yield level & self._is_near(sizes, state), End("equilibrium", number)

    def _discover(self, resting: Array) -> None:
        """Look for an equilibrium by the first run that rests away from all known ones, as with a second strain."""
        for state in self.endemic:
            resting = resting[:, ~self._is_near(resting, state)]
        found = self._steady.polished(resting[:, 0]) if resting.size else None
        if found is not None and not any(self._is_near(found[:, None], state)[0] for state in self.endemic):
            self.endemic.append(found)

    def _is_near(self, sizes: Array, state: Array) -> Mask:
        steady = self._steady
        floors = np.array([steady.infected(state) if each.infected else steady.population for each in steady.states])
        return np.asarray((abs(sizes.T - state) <= _NEAR * (state + _NEAR * floors)).all(axis=1))

    def _has_died_out(self, before: Array, after: Array) -> Mask:
        """Few infected may yet multiply once the susceptible have built up, so the rest must have come to a halt."""
        steady = self._steady
        infected, earlier = steady.infected(after), steady.infected(before)
        still = abs(after - before).max(axis=0) < _STILL * steady.population
        return np.asarray(still & (infected < _GONE * steady.population) & (infected <= earlier * (1 + _NEAR)))

    def _repeats(self, earlier: Array, extremes: Array) -> Mask:
        """Whether the infected swing between the same two levels as in the leg before."""
        most, fewest = extremes
        same = abs(extremes - earlier).max(axis=0) < _NEAR * (most - fewest)
        return np.asarray(same & (most - fewest > 10 * _NEAR * most) & (most > _GONE * self._steady.population))


def _longest_leg(eigenvalues: np.ndarray) -> float:
    """So many turns of a growing oscillation if there is one, or else long enough to see the slowest decay."""
    felt = eigenvalues[abs(eigenvalues.real) > 1e-10 * abs(eigenvalues).max(initial=0)]
    if fastest_turn := abs(felt.imag[felt.real > 0]).max(initial=0):
        return float(_TURNS_IN_LEG * 2 * math.pi / fastest_turn)
    return float(_DECAYS_IN_LEG / abs(felt.real).min(initial=1 / _FIRST_LEG))
