"""The branches of endemic equilibria along one input, each traced once."""

from __future__ import annotations

import math

import numpy as np

from epipipe.dynamics.bifurcation.continuation import Curve, Lost, Point
from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.spec.study import Array, Span

_STEPS_IN_SPAN = 100
_RELATIVE_STEP = 0.3
_FEWEST_INFECTED = 1e-9  # of the population: where an endemic branch starts from the disease-free one
_LARGEST_SIZE = 1e6  # of the population
_ROUNDING = 1e-8  # of a step


class Family:
    """The endemic branches along one input. A position holds the sizes, and then that input."""

    def __init__(self, equations: Equations, population: float, values: Array, varied: int, span: Span) -> None:
        """`values` are the inputs of the equations for one scenario, and `varied` is a row of them."""
        self._steady_state, self._population = equations, population
        self._values, self._varied, self._span = values, varied, span
        self._is_infected = np.isin(np.arange(len(equations.live) + 1), equations.infected)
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
        mode *= _FEWEST_INFECTED * self._population / mode.sum()
        position = self.curve.corrected(disease_free + mode, np.where(self._is_infected, 1.0, 0.0))
        if position is None or self.curve.distance(disease_free + mode, position) > 10 or self.is_outside(position):
            return None
        return self.curve.point(position, mode)

    def trace(self, position: Array) -> None:
        """Add the branch through this equilibrium, unless it is known."""
        if any(self.curve.passes(np.array([point.position for point in path]), position) for path in self.paths):
            return
        headings = (np.eye(len(position))[-1], np.where(self._is_infected, position, 0))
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
        sizes, population = position[:-1], self._population
        too_few = sizes[self._steady_state.infected].sum() < 0.5 * _FEWEST_INFECTED * population
        negative = (sizes < -_ROUNDING * self._scale(position)[:-1]).any()
        return bool(too_few or negative or sizes.max() > _LARGEST_SIZE * population)

    def _equations(self, position: Array) -> tuple[Array, Array]:
        equations, values, sizes = self._steady_state, self._values.copy(), position[:-1, None]
        values[self._varied] = position[-1]
        slope = equations.input_slopes(values, sizes)[self._varied]
        return equations.residual(values, sizes)[:, 0], np.hstack([equations.jacobian(values, sizes)[:, :, 0], slope])

    def _scale(self, position: Array) -> Array:
        """Steps are relative, so that ten infected in a billion people are resolved as well as half of them."""
        span = self._span
        floors = 0.01 * np.where(self._is_infected, abs(position[self._is_infected]).sum(), self._population)
        scale = _RELATIVE_STEP * (abs(position) + floors)
        width = abs(position[-1]) * math.log(span.high / span.low) if span.log else span.high - span.low
        scale[-1] = width / _STEPS_IN_SPAN
        return scale


def _turned(point: Point) -> Point:
    return Point(point.position, -point.tangent)
