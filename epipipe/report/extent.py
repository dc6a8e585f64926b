"""The range of a result over a whole sweep, gathered block by block. The cut into blocks does not change it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.spec.study import Array

Point = tuple[int, ...]


@dataclass
class Extent:
    points: int = 0
    missing: int = 0
    below_one: int = 0
    low: float = math.nan
    high: float = math.nan
    low_at: Point = ()  # of equals, the first in the store
    high_at: Point = ()

    @property
    def known(self) -> int:
        return self.points - self.missing

    @property
    def varies(self) -> bool:
        return self.low < self.high and not math.isclose(self.low, self.high)

    def add(self, values: Array, origin: Sequence[int]) -> None:
        missing = int(np.count_nonzero(np.isnan(values)))
        first = not self.known
        self.points += values.size
        self.missing += missing
        self.below_one += int(np.count_nonzero(values < 1))
        if missing == values.size:
            return
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        low_at, high_at = _first(values == low, origin), _first(values == high, origin)
        if first or (low, low_at) < (self.low, self.low_at):
            self.low, self.low_at = low, low_at
        if first or (-high, high_at) < (-self.high, self.high_at):
            self.high, self.high_at = high, high_at


def _first(mask: np.ndarray, origin: Sequence[int]) -> Point:
    inside = np.unravel_index(mask.argmax(), mask.shape) if origin else ()
    return tuple(int(index) + start for index, start in zip(inside, origin, strict=True))
