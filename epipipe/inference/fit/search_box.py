"""The bounds of the fitted parameters, as a unit cube. A *point* is a row of coordinates from 0 to 1."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epipipe.spec.study import Array, Span
from epipipe.spec.target import Target

WIDE = 100  # positive bounds further apart than this factor are searched by their logarithm, whatever their `scale`
DECADES = 6  # how far towards a bound of 0 the starts reach


class Box:
    def __init__(self, spans: Mapping[Target, Span]) -> None:
        self.targets = tuple(spans)
        self.low = np.array([span.low for span in spans.values()], dtype=float)
        self.high = np.array([span.high for span in spans.values()], dtype=float)
        self._log = np.array([span.log or 0 < WIDE * span.low < span.high for span in spans.values()])
        self._origin = self._stretched(self.low)
        self._width = self._stretched(self.high) - self._origin

    def __len__(self) -> int:
        return len(self.targets)

    def values(self, points: Array) -> Array:
        """Parameter values, in the shape of `points`. A point on a face gives exactly that bound."""
        stretched = self._origin + points * self._width
        values = np.where(self._log, np.exp(np.where(self._log, stretched, 0)), stretched)
        return np.where(points <= 0, self.low, np.where(points >= 1, self.high, np.clip(values, self.low, self.high)))

    def points(self, values: Array) -> Array:
        return np.clip((self._stretched(values) - self._origin) / self._width, 0, 1)

    def sizes(self, points: Array, least: float) -> Array:
        """The move along each coordinate that changes its parameter by about its own size, between `least` and 1."""
        return np.clip(np.where(self._log, 1, np.abs(self.values(points))) / self._width, least, 1)

    def starts(self, count: int, random: np.random.Generator) -> Array:
        """A Latin hypercube. Half of it is spread by orders of magnitude, since rates often lie near the low bound."""
        strata = random.permuted(np.tile(np.arange(count)[:, None], len(self)), axis=0)
        points = (strata + random.random(strata.shape)) / count
        least = np.where(self.low > 0, self.low, np.abs(self.high) * 10.0**-DECADES)
        shares = points[::2] ** np.where(self.low > 0, 1, 0.5)  # the decades far below a bound of 0 get fewer starts
        spread = self.points(least ** (1 - shares) * np.abs(self.high) ** shares)
        points[::2] = np.where(self.low >= 0, spread, points[::2])
        return points

    def _stretched(self, values: Array) -> Array:
        return np.where(self._log, np.log(np.where(self._log, values, 1)), values)
