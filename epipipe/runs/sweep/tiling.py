"""Cut a grid into boxes that are also unbroken ranges of scenario numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Tile:
    index: Shape  # among the tiles, along each dimension
    region: tuple[slice, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def shape(self) -> Shape:
        return tuple(part.stop - part.start for part in self.region)


@dataclass(frozen=True)
class Tiling:
    """Tiles have length 1 along the first dimensions, cut the next one, and span the rest."""

    shape: Shape
    tile_shape: Shape

    @classmethod
    def at_most(cls, shape: Shape, size: int) -> Tiling:
        """The fewest tiles of at most this size, as equal as can be. Lengths need not divide evenly."""
        lengths = []
        room = max(size, 1)
        for length in reversed(shape):
            lengths.append(_ceil(length, _ceil(length, room)))
            room = max(room // length, 1)
        return cls(shape, tuple(reversed(lengths)))

    @cached_property
    def counts(self) -> Shape:
        return tuple(map(_ceil, self.shape, self.tile_shape))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, number: int) -> Tile:
        if not 0 <= number < len(self):
            raise IndexError(number)
        index = tuple(number // math.prod(self.counts[i + 1 :]) % count for i, count in enumerate(self.counts))
        region = tuple(
            slice(i * step, min((i + 1) * step, length))
            for i, step, length in zip(index, self.tile_shape, self.shape, strict=True)
        )
        start = sum(part.start * math.prod(self.shape[i + 1 :]) for i, part in enumerate(region))
        return Tile(index, region, start, start + math.prod(part.stop - part.start for part in region))


def _ceil(a: int, b: int) -> int:
    return -(-a // b)
