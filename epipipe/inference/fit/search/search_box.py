"""The bounds of the fitted parameters, as a unit cube. A *point* is a row of coordinates from 0 to 1.

A coordinate is linear in its parameter x, or in log x. Where the box is *magnified*, it is linear in
asinh((x - anchor) / knee): like x within a knee of the anchor, and like the log of the distance further out.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epipipe.spec.study import Array, Span
from epipipe.spec.target import Target

WIDE = 100  # positive bounds further apart than this factor are searched by their logarithm, whatever their `scale`
DECADES = 6  # how far towards a bound of 0 the starts reach
FINEST_NEAR_ZERO = 1e-24  # the smallest knee at 0, of the bounds' width or of 1
FINEST_ELSEWHERE = 1e-12  # and at another anchor, of its size: doubles hold little more
MOST_KNEES = 1e200  # in the bounds' width, so that nothing overflows


class Box:
    def __init__(self, spans: Mapping[Target, Span], anchors: Array | None = None, knees: Array | None = None) -> None:
        self._spans, self.targets = spans, tuple(spans)
        self.low = np.array([span.low for span in spans.values()], dtype=float)
        self.high = np.array([span.high for span in spans.values()], dtype=float)
        self._anchors = np.full(len(spans), np.nan) if anchors is None else anchors
        self._knees = self.finest(self._anchors) if knees is None else knees
        self._magnified = ~np.isnan(self._anchors)
        self._log = np.array([span.log or 0 < WIDE * span.low < span.high for span in spans.values()])
        self._log &= ~self._magnified
        self._origin = self._stretched(self.low)
        self._width = self._stretched(self.high) - self._origin

    def magnified(self, anchors: Array, knees: Array | None = None) -> Box:
        """The same bounds, magnified at each anchor that is not NaN: as far as can be, unless knees are given."""
        return Box(self._spans, anchors, knees)

    def finest(self, anchors: Array) -> Array:
        """The smallest knees."""
        width = self.high - self.low
        knees = np.where(anchors == 0, FINEST_NEAR_ZERO * np.minimum(width, 1), FINEST_ELSEWHERE * np.abs(anchors))
        return np.maximum(knees, width / MOST_KNEES)

    def __len__(self) -> int:
        return len(self.targets)

    def values(self, points: Array) -> Array:
        """Parameter values, in the shape of `points`. A point on a face gives exactly that bound."""
        stretched = self._origin + points * self._width
        values = np.where(self._log, np.exp(np.where(self._log, stretched, 0)), stretched)
        if self._magnified.any():
            offsets = self._knees * np.sinh(np.where(self._magnified, stretched, 0))
            values = np.where(self._magnified, self._anchors + offsets, values)
        return np.where(points <= 0, self.low, np.where(points >= 1, self.high, np.clip(values, self.low, self.high)))

    def points(self, values: Array) -> Array:
        return np.clip((self._stretched(values) - self._origin) / self._width, 0, 1)

    def sizes(self, points: Array, least: float) -> Array:
        """The move along each coordinate that changes its parameter by about its own size, between `least` and 1."""
        return np.clip(np.where(self._log | self._magnified, 1, np.abs(self.values(points))) / self._width, least, 1)

    def own_sizes(self, values: Array, least: float) -> Array:
        """As `sizes`, but in the parameters' units."""
        slopes = np.where(self._log, values, 1)
        slopes = np.where(self._magnified, np.hypot(values - self._anchors, self._knees), slopes)
        return self.sizes(self.points(values), least) * self._width * slopes

    def starts(self, count: int, random: np.random.Generator) -> Array:
        """A Latin hypercube. Half of it is spread by orders of magnitude, since rates often lie near the low bound."""
        if self._magnified.any():
            # Most parameters are of an ordinary size, even where one is not.
            plain = Box(self._spans)
            ordinary = self.points(plain.values(plain.starts(count, random)))
            anywhere = self._magnified & (random.random(ordinary.shape) < random.random((count, 1)))
            return np.where(anywhere, random.random(ordinary.shape), ordinary)
        strata = random.permuted(np.tile(np.arange(count)[:, None], len(self)), axis=0)
        points = (strata + random.random(strata.shape)) / count
        least = np.where(self.low > 0, self.low, np.abs(self.high) * 10.0**-DECADES)
        shares = points[::2] ** np.where(self.low > 0, 1, 0.5)  # the decades far below a bound of 0 get fewer starts
        spread = self.points(least ** (1 - shares) * np.abs(self.high) ** shares)
        points[::2] = np.where(self.low >= 0, spread, points[::2])
        return points

    def _stretched(self, values: Array) -> Array:
        stretched = np.where(self._log, np.log(np.where(self._log, values, 1)), values)
        return np.where(self._magnified, np.arcsinh((values - self._anchors) / self._knees), stretched)
