"""A study's equilibria as one of its parameters varies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.base import base_values
from epipipe.dynamics.endemic import Endemic
from epipipe.dynamics.equations import Equations
from epipipe.dynamics.long_run.arclength import Curve, Lost, Point
from epipipe.dynamics.reproduction import Reproduction
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Span, Study

_TRANSMISSION = "transmission factor"
_FACTOR_RANGE = 1e3
_STEPS_IN_SPAN = 100
_RELATIVE_STEP = 0.3
_FEWEST_INFECTED = 1e-9  # of the population: where an endemic branch starts from the disease-free one
_LARGEST_SIZE = 1e6  # of the population
_ROUNDING = 1e-8  # of a step


class Steady:
    """Everything that gives equilibria, for inputs that are these targets. Sizes are those of the live states."""

    def __init__(self, study: Study, targets: Sequence[str]) -> None:
        lowering = Lowering(study, targets, interventions=False)
        self.system = lowering.system
        self.base = base_values(study, targets)
        self.reproduction = Reproduction(lowering)
        self.equations = Equations(self.system.with_factor(_TRANSMISSION, only_infections=True))
        self.states = [self.system.states[i] for i in self.equations.live]
        self._endemic = Endemic(self.system)
        living = [i for i in self.equations.live if not self.system.states[i].dead]
        initial = Lowering(study, interventions=False).system.initial
        free = np.nan_to_num(self.reproduction.disease_free(self.base)[living, 0], posinf=0)
        self.population = float(free.sum() or sum(initial[i].value for i in living) or 1)

    def disease_free(self, values: Array) -> Array:
        return self.reproduction.disease_free(values)[self.equations.live]

    def highest(self, values: Array) -> list[tuple[int, Array]]:
        """Each scenario that has an endemic equilibrium, and the one of highest prevalence."""
        sizes = self._endemic(values)[0][self.equations.live]
        return [(int(k), sizes[:, k]) for k in np.flatnonzero(np.isfinite(sizes).all(axis=0))]

    def endemic(self, values: Array) -> list[Array]:
        """The endemic equilibria of one scenario, unstable ones too, from the highest prevalence down.

        They are where the branches for a factor on all transmission cross the factor 1.
        """
        r0 = float(self.reproduction.r0(values)[0])
        threshold = 1 / r0 if 0 < r0 < math.inf else 1
        span = Span(min(threshold, 1) / _FACTOR_RANGE, max(threshold, 1) * _FACTOR_RANGE, log=True)
        family = Family(self, values, len(values), span)
        found = [np.append(sizes, 1) for _, sizes in self.highest(values)]
        onset = family.onset(np.append(self.disease_free(values)[:, 0], threshold)) if 0 < r0 < math.inf else None
        for position in ([onset.position] if onset else []) + found:
            family.trace(position)
        for path in family.paths:
            for a, b in itertools.pairwise(path):
                for crossing, _ in family.curve.changes(a, b, lambda point: bool(point.position[-1] > 1)):
                    if all(family.curve.distance(known, crossing.position) > 1e-4 for known in found):
                        found.append(crossing.position)
        return sorted((position[:-1] for position in found), key=self.infected, reverse=True)

    def polished(self, sizes: Array) -> Array | None:
        """The endemic equilibrium at the base parameters that Newton's method finds from here."""
        family = Family(self, self.base, len(self.base), Span(0, 2))
        position = family.curve.corrected(np.append(sizes, 1), np.eye(len(sizes) + 1)[-1])
        return None if position is None or family.is_outside(position) else np.maximum(position[:-1], 0)

    def spectrum(self, sizes: Array) -> np.ndarray:
        """The eigenvalues of one equilibrium at the base parameters."""
        return self.eigenvalues(self.base, sizes[:, None])[:, 0]

    def eigenvalues(self, values: Array, sizes: Array) -> np.ndarray:
        return self.equations.eigenvalues(unscaled(values), sizes)

    def infected(self, sizes: Array) -> Array:
        return sizes[self.equations.infected].sum(axis=0)

    def by_compartment(self, sizes: Array) -> dict[str, Array]:
        names = np.array([state.compartment for state in self.states])
        return {str(name): sizes[names == name].sum(axis=0) for name in dict.fromkeys(names)}


class Family:
    """The endemic branches along one input. A position holds the sizes, and then that input."""

    def __init__(self, steady: Steady, values: Array, varied: int, span: Span) -> None:
        self._steady, self._values, self._varied, self._span = steady, unscaled(values), varied, span
        self._is_infected = np.append([state.infected for state in steady.states], False)
        self.curve = Curve(self._equations, self._scale, span.low, span.high)
        self.paths: list[list[Point]] = []
        self.lost: list[float] = []

    def onset(self, disease_free: Array) -> Point | None:
        """The start of the endemic branch that leaves this disease-free state, at which R0 = 1."""
        infected = np.flatnonzero(self._is_infected)
        block = self._equations(disease_free)[1][np.ix_(infected, infected)]
        if not np.isfinite(block).all():
            return None
        rates, modes = np.linalg.eig(block)
        mode = np.zeros(len(disease_free))
        mode[infected] = abs(modes[:, np.argmax(rates.real)])
        mode *= _FEWEST_INFECTED * self._steady.population / mode.sum()
        position = self.curve.corrected(disease_free + mode, self._is_infected * 1.0)
        if position is None or self.curve.distance(disease_free + mode, position) > 10 or self.is_outside(position):
            return None
        return self.curve.point(position, mode)

    def trace(self, position: Array) -> None:
        """Add the branch through this equilibrium, unless it is known."""
        if any(self.curve.passes(np.array([point.position for point in path]), position) for path in self.paths):
            return
        headings = (np.eye(len(position))[-1], self._is_infected * position)
        starts = [start for heading in headings if (start := self.curve.point(position, heading))]
        if not starts:
            return
        onward = self._path(starts[0])
        back = [] if onward[-1] is starts[0] and len(onward) > 1 else self._path(_turned(starts[0]))[1:]
        self.paths.append([*map(_turned, reversed(back)), *onward])

    def _path(self, start: Point) -> list[Point]:
        """Up to an end of the range, the disease-free state, an empty compartment, or the start again."""
        path, been_away = [start], False
        try:
            for point in self.curve.follow(start):
                if been_away and self.curve.passes(np.array([path[-1].position, point.position]), start.position):
                    return [*path, start]
                if edges := self.curve.changes(path[-1], point, lambda each: self.is_outside(each.position)):
                    return [*path, edges[0][0]]
                path.append(point)
                been_away |= len(path) > 2 and self.curve.distance(start.position, path[-2].position) > 0.5
        except Lost:
            last = path[-1].position
            # A rate of 0 at the end of the range can leave the equations singular there.
            if min(last[-1] - self._span.low, self._span.high - last[-1]) > 0.01 * self._scale(last)[-1]:
                self.lost.append(float(last[-1]))
        return path

    def is_outside(self, position: Array) -> bool:
        sizes, population = position[:-1], self._steady.population
        too_few = self._steady.infected(sizes) < 0.5 * _FEWEST_INFECTED * population
        negative = (sizes < -_ROUNDING * self._scale(position)[:-1]).any()
        return bool(too_few or negative or sizes.max() > _LARGEST_SIZE * population)

    def _equations(self, position: Array) -> tuple[Array, Array]:
        equations, values, sizes = self._steady.equations, self._values.copy(), position[:-1, None]
        values[self._varied] = position[-1]
        slope = equations.input_slopes(values, sizes)[self._varied]
        return equations.residual(values, sizes)[:, 0], np.hstack([equations.jacobian(values, sizes)[:, :, 0], slope])

    def _scale(self, position: Array) -> Array:
        """Steps are relative, so that ten infected in a billion people are resolved as well as half of them."""
        span = self._span
        floors = 0.01 * np.where(self._is_infected, abs(position[self._is_infected]).sum(), self._steady.population)
        scale = _RELATIVE_STEP * (abs(position) + floors)
        width = abs(position[-1]) * math.log(span.high / span.low) if span.log else span.high - span.low
        scale[-1] = width / _STEPS_IN_SPAN
        return scale


def unscaled(values: Array) -> Array:
    """These inputs, and a factor of 1."""
    return np.vstack([values, np.ones(values.shape[1])])


def _turned(point: Point) -> Point:
    return Point(point.position, -point.tangent)
