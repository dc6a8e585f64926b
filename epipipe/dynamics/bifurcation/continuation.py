"""Pseudo-arclength continuation (Keller 1977) of n equations in n + 1 unknowns, the last of which is the parameter."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from epipipe.spec.study import Array

MAX_POINTS = 5000

# Lengths are in the curve's own scale, in which 1 is the longest step.
_FIRST_STEP = 0.1
_CORNER_STEP = 1e-6
_RESOLUTION = 1e-9
_SAME_CURVE = 0.08
_MIN_COSINE = 0.995
_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Point:
    position: Array
    tangent: Array


class Lost(Exception):
    """The curve goes on, but could not be followed."""


@dataclass(frozen=True)
class Curve:
    equations: Callable[[Array], tuple[Array, Array]]  # the residuals and their Jacobian
    scale: Callable[[Array], Array]  # how far each unknown may move in one step from here
    low: float  # the parameter's range
    high: float

    def point(self, position: Array, heading: Array) -> Point | None:
        """With the tangent that goes the way of `heading`."""
        scale = self.scale(position)
        unit = np.zeros(len(position))
        unit[-1] = 1
        tangent = _bordered_solve(self.equations(position)[1] * scale, heading / scale, unit)
        return None if tangent is None else Point(position, scale * tangent / abs(tangent).max())

    def corrected(self, guess: Array, normal: Array) -> Array | None:
        """Newton's method within the plane through the guess that has this normal."""
        position, scale = guess, self.scale(guess)
        for _ in range(_NEWTON_STEPS):
            residual, jacobian = self.equations(position)
            change = _bordered_solve(jacobian * scale, normal * scale, np.append(residual, 0))
            if change is None:
                return None
            position = position - change * scale
            if abs(change).max() < _NEWTON_TOLERANCE:
                return position
        return None

    def distance(self, a: Array, b: Array) -> float:
        return float(abs((a - b) / self.scale(a)).max())

    def passes(self, path: Array, position: Array) -> bool:
        """Whether the line through these positions, one a row, goes through another."""
        corners = (path - position) / self.scale(position)
        starts, chords = corners[:-1], np.diff(corners, axis=0)
        shares = np.clip(-(starts * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300), 0, 1)
        return bool((abs(starts + shares[:, None] * chords).max(axis=1) < _SAME_CURVE).any())

    def follow(self, start: Point) -> Iterator[Point]:
        """The points after `start`, up to an end of the parameter's range."""
        here, step = start, _FIRST_STEP
        for _ in range(MAX_POINTS):
            if self._is_leaving(here):
                return
            while (there := self._advance(here, step)) is None and step > _CORNER_STEP:
                step /= 2
            here = there or self._round_corner(here)
            yield here
            step = min(1.0, 2 * step)
        raise Lost

    def changes(self, a: Point, b: Point, feature: Callable[[Point], Hashable]) -> list[tuple[Point, Point]]:
        """Where a feature changes between neighbours, by bisection: the points just before and just after."""
        if feature(a) == feature(b):
            return []
        middle = self.between(a, b, 0.5) if self.distance(a.position, b.position) > _RESOLUTION else None
        return [(a, b)] if middle is None else self.changes(a, middle, feature) + self.changes(middle, b, feature)

    def between(self, a: Point, b: Point, share: float) -> Point | None:
        """None across a corner, where neighbours are already as close as they need be."""
        chord, scale = b.position - a.position, self.scale(a.position)
        if _cosine(a.tangent / scale, b.tangent / scale) < _MIN_COSINE**4:
            return None
        position = self.corrected(a.position + share * chord, chord / scale**2)
        if position is None or self.distance(a.position, position) > 0.9 * self.distance(a.position, b.position):
            return None
        return self.point(position, a.tangent)

    def _is_leaving(self, here: Point) -> bool:
        return bool(here.position[-1] >= self.high if here.tangent[-1] > 0 else here.position[-1] <= self.low)

    def _advance(self, here: Point, step: float) -> Point | None:
        """The next point, unless the curve bends so much that it may belong to another."""
        scale = self.scale(here.position)
        guess, normal = here.position + step * here.tangent, here.tangent / scale**2
        end = min(max(guess[-1], self.low), self.high)
        if landing := end != guess[-1]:
            guess = here.position + (end - here.position[-1]) / here.tangent[-1] * here.tangent
            guess[-1], normal = end, np.eye(len(guess))[-1]
        position = self.corrected(guess, normal)
        if position is None or self.distance(guess, position) > 0.2 * step:
            return None
        if landing:
            position[-1] = end
        there = self.point(position, here.tangent)
        return there if there and _cosine(here.tangent / scale, there.tangent / scale) > _MIN_COSINE else None

    def _round_corner(self, here: Point) -> Point:
        """Where `min` or `max` switches, the curve goes on one way or the other along the tangent from beyond."""
        beyond = self.point(here.position + 4 * _CORNER_STEP * here.tangent, here.tangent)
        for tangent in (beyond.tangent, -beyond.tangent) if beyond else ():
            if there := self._advance(Point(here.position, tangent), 50 * _CORNER_STEP):
                return there
        raise Lost


def _bordered_solve(jacobian: Array, border: Array, right: Array) -> Array | None:
    matrix = np.vstack([jacobian, border])
    with np.errstate(all="ignore"):
        sizes = np.abs(matrix).max(axis=1)
        try:
            solution = np.linalg.solve(matrix / sizes[:, None], right / sizes)
        except np.linalg.LinAlgError:
            return None
    return solution if np.isfinite(solution).all() else None


def _cosine(a: Array, b: Array) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b)))
