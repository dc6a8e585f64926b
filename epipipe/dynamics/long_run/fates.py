"""Runs from many starts, leg after leg, until each has shown where it ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.dynamics.long_run.records import Equilibrium, Fate
from epipipe.dynamics.long_run.steady import Steady, scaled_flows
from epipipe.engine.integrator import Integrator
from epipipe.engine.status import Status
from epipipe.spec.expr import make, sum_of
from epipipe.spec.study import Array

_FIRST_LEG = 100.0  # days
_LEGS = 40
_DECAYS_IN_LEG = 4
_CYCLES_IN_LEG = 30
_NEAR = 1e-3
_GONE = 1e-12  # of the population
_STILL = 1e-6  # of the population
_UNBOUNDED = 1e6  # of the population


@dataclass(frozen=True)
class End:
    fate: Fate
    detail: str = ""


class Runs:
    """Legs double in length, up to a few times the slowest decay at an equilibrium."""

    def __init__(self, steady: Steady, starts: Array, endemic: Sequence[Array], equilibria: Sequence[Equilibrium]):
        self._steady = steady
        self._endemic = list(zip(endemic, (each for each in equilibria if each.endemic), strict=True))
        self._invadable = any(not each.stable for each in equilibria if not each.endemic)
        self._longest = _longest_leg(equilibria)
        system = scaled_flows(steady.system, "days in the leg").with_initial_inputs()
        live = [(state, state.symbol) for state in steady.states]
        infected = sum_of(symbol for state, symbol in live if state.infected)
        living = sum_of(symbol for state, symbol in live if not state.dead)
        measures = [make("peak", infected), -make("peak", -infected), make("peak", living)]
        self._advance = Integrator(system, 1.0, [*measures, *(make("final", symbol) for symbol in system.symbols)])
        count = starts.shape[1]
        self._states = starts.copy()
        self.ends: list[End | None] = [None] * count
        self.days = np.zeros(count)
        self.infected_range = np.full((2, count), np.nan)  # the most and the fewest in the last leg
        self.largest_population = 0.0

    def finish(self) -> list[End]:
        for leg in range(_LEGS):
            lanes = np.flatnonzero([end is None for end in self.ends])
            if not lanes.size:
                break
            self._leg(lanes, min(_FIRST_LEG * 2**leg, self._longest))
        return [end or End("unsettled") for end in self.ends]

    def _leg(self, lanes: np.ndarray, days: float) -> None:
        before = self._states[:, lanes]
        solution = self._advance(np.vstack([np.full(len(lanes), days), before]))
        extremes, largest, after = solution.measures[:2], solution.measures[2], np.maximum(solution.measures[3:], 0)
        self.largest_population = float(np.fmax.reduce(largest, initial=self.largest_population))
        live = self._steady.equations.live
        tests = [
            *((solution.status == status, End("failed", status.meaning)) for status in Status if status),
            (largest > _UNBOUNDED * self._steady.population, End("unbounded")),
            *self._arrivals(after[live], extremes),
            *self._extinctions(before[live], after[live], days),
            (self._repeats(self.infected_range[:, lanes], extremes) & (days == self._longest), End("cycle")),
        ]
        for met, end in reversed(tests):
            for lane in lanes[met]:
                self.ends[lane] = end
        self._states[:, lanes], self.infected_range[:, lanes] = after, extremes
        self.days[lanes] += days

    def _arrivals(self, sizes: Array, extremes: Array) -> list[tuple[np.ndarray, End]]:
        """Only at stable equilibria: a run can linger near an unstable one, but it leaves in the end."""
        tests = []
        for state, equilibrium in self._endemic:
            floors = [
                equilibrium.infected if each.infected else self._steady.population for each in self._steady.states
            ]
            near = (abs(sizes.T - state) <= _NEAR * (state + _NEAR * np.array(floors))).all(axis=1)
            stayed = (abs(extremes - equilibrium.infected) <= 10 * _NEAR * equilibrium.infected).all(axis=0)
            tests.append((near & stayed & equilibrium.stable, End("equilibrium", equilibrium.name)))
        return tests

    def _extinctions(self, before: Array, after: Array, days: float) -> list[tuple[np.ndarray, End]]:
        """Few infected may yet multiply once the susceptible have built up, so the rest must have come to a halt."""
        steady = self._steady
        infected, earlier = steady.infected(after), steady.infected(before)
        still = (abs(after - before).max(axis=0) < _STILL * steady.population) & (days == self._longest)
        gone = still & (infected < _GONE * steady.population) & (infected <= earlier)
        free = steady.disease_free(steady.base)
        at_unstable = self._invadable & (abs(after - free).max(axis=0) < _NEAR * steady.population)
        return [(gone & at_unstable, End("lost in a trough")), (gone, End("dies out"))]

    def _repeats(self, earlier: Array, extremes: Array) -> np.ndarray:
        """Whether the infected swing between the same two levels as in the leg before."""
        swing = extremes[0] - extremes[1]
        same = abs(extremes - earlier).max(axis=0) < _NEAR * swing
        return np.asarray(same & (swing > 10 * _NEAR * extremes[0]) & (extremes[0] > _GONE * self._steady.population))


def _longest_leg(equilibria: Sequence[Equilibrium]) -> float:
    """So many turns of a growing oscillation if there is one, or else long enough to see the slowest decay."""
    eigenvalues = np.array([pair for each in equilibria for pair in each.eigenvalues]).reshape(-1, 2)
    rates, frequencies = eigenvalues.T
    felt = abs(rates) > 1e-10 * abs(eigenvalues).max(initial=0)
    slowest = abs(rates[felt]).min(initial=1 / _FIRST_LEG)
    fastest_turn = abs(frequencies[felt & (rates > 0)]).max(initial=0)
    return float(_CYCLES_IN_LEG * 2 * math.pi / fastest_turn if fastest_turn else _DECAYS_IN_LEG / slowest)
