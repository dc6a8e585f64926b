"""Small parts of a sweep, held in memory, and how many values of each dimension a table or a chart keeps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipipe.plot.look import wording
from epipipe.plot.look.dimensions import Dimension, Indices, by_prominence, named_scenarios, settings, thinned_sizes
from epipipe.spec.study import Array

MAP_SIDE, LINE_POINTS = 400, 2000
PANELS, NAMED_PANELS = 6, 12
PIVOT_ROWS, PIVOT_COLUMNS, PIVOTS = 12, 11, 4
EXPLORER_SIDE, EXPLORER_VALUES = 300, 400_000  # eight bytes each
MAPPED_VALUES = 20_000_000  # in memory, for all maps together


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some values of every dimension, and some results at each combination of them."""

    dimensions: tuple[Dimension, ...]
    picks: Mapping[str, Indices]  # ascending positions in the store, for each dimension
    arrays: dict[str, Array] = field(default_factory=dict)  # by layer; a held dimension has length 1

    @classmethod
    def of(cls, dimensions: Sequence[Dimension], most: Mapping[str, int], keys: Sequence[str]) -> Excerpt:
        """Room for at most so many values of the named dimensions, with the others at their reference."""
        picks = {each.name: each.spread(most.get(each.name, 1)) for each in dimensions}
        return cls(tuple(dimensions), picks).empty(keys)

    def empty(self, keys: Sequence[str]) -> Excerpt:
        """Room for other results at the same points."""
        shape = [len(indices) for indices in self.picks.values()]
        return Excerpt(self.dimensions, self.picks, {key: np.full(shape, np.nan) for key in keys})

    def through_reference(self) -> Excerpt:
        """Room for the same results, with each reference in place of the kept value nearest to it, but not an end."""
        picks = {}
        for each in self.dimensions:
            kept = self.shown(each)
            if each.reference not in kept:
                along = np.arange(len(each)) if each.categorical else each.values
                nearest = int(np.abs(along[kept] - along[each.reference]).argmin())
                kept[np.clip(nearest, 1, len(kept) - 2) if len(kept) > 2 else nearest] = each.reference
            picks[each.name] = np.sort(kept)
        return Excerpt(self.dimensions, picks).empty(list(self.arrays))

    def coordinates(self) -> list[NDArray[Any]]:
        return [each.values[self.picks[each.name]] for each in self.dimensions]

    def take(self, region: Mapping[str, slice], block: Mapping[str, Array]) -> None:
        """Keep what a block of the store holds of this excerpt."""
        here, there = [], []
        for name, indices in self.picks.items():
            first, last = np.searchsorted(indices, (region[name].start, region[name].stop))
            if first == last:
                return
            here.append(slice(first, last))
            there.append(indices[first:last] - region[name].start)
        for key, array in self.arrays.items():
            array[tuple(here)] = block[key][np.ix_(*there)]

    def shown(self, dimension: Dimension) -> Indices:
        """The kept positions of a dimension, in the order in which to draw them."""
        return self.picks[dimension.name][self._order(dimension)]

    def view(self, key: str, *dimensions: Dimension | None) -> Array:
        """A layer along these dimensions, in drawing order; None adds one of length 1. All others must be held."""
        given = [each for each in dimensions if each is not None]
        array = self.arrays[key]
        for each in given:
            array = array.take(self._order(each), self.dimensions.index(each))
        array = np.moveaxis(array, [self.dimensions.index(each) for each in given], range(len(given)))
        return array.reshape([1 if each is None else len(self.picks[each.name]) for each in dimensions])

    def is_constant(self, dimension: Dimension, keys: Iterable[str]) -> bool:
        along = [np.moveaxis(self.arrays[key], self.dimensions.index(dimension), 0) for key in keys]
        return all(np.allclose(array, array[0], rtol=1e-9, atol=0, equal_nan=True) for array in along)

    def first_of(self, dimension: Dimension) -> Excerpt:
        """With only the first kept value of this dimension."""
        along = self.dimensions.index(dimension)
        arrays = {key: array.take([0], along) for key, array in self.arrays.items()}
        return Excerpt(self.dimensions, {**self.picks, dimension.name: self.picks[dimension.name][:1]}, arrays)

    def held(self) -> str:
        """In words, the dimensions of which one value is kept."""
        return settings(self.dimensions, {name: int(kept[0]) for name, kept in self.picks.items() if len(kept) == 1})

    def given(self) -> str:
        """The end of a sentence that says what is held, if anything is."""
        return f", given {self.held()}" if self.held() else ""

    def thinning(self) -> str:
        """In words, the dimensions of which some values are kept, but not all."""
        return wording.listed(
            f"{len(self.picks[each.name]):,} of the {len(each):,} values of {each.name}"
            for each in self.dimensions
            if 1 < len(self.picks[each.name]) < len(each)
        )

    def remarks(self) -> str:
        """What a caption must say of this excerpt."""
        held, thinning = self.held(), self.thinning()
        return wording.sentences(held and f"Held fixed: {held}.", thinning and f"Thinned evenly to {thinning}.")

    def _order(self, dimension: Dimension) -> Indices:
        kept = self.picks[dimension.name]
        return np.arange(len(kept)) if dimension.categorical else np.argsort(dimension.values[kept], kind="stable")


@dataclass(frozen=True)
class View:
    """The part that each dimension plays."""

    x: Dimension | None
    y: Dimension | None
    panel: Dimension | None
    named: Dimension | None

    @classmethod
    def of(cls, dimensions: Sequence[Dimension]) -> View:
        x, y, panel = [*by_prominence(dimensions), None, None, None][:3]
        return cls(x, y, panel, named_scenarios(dimensions))

    def for_charts(self, layers: int) -> dict[str, int]:
        """Named scenarios are rows of panels, and a third axis makes the columns."""
        if self.y is None:
            return _named((self.x, LINE_POINTS), (self.named, NAMED_PANELS))
        panels = _named((self.panel, PANELS), (self.named, NAMED_PANELS))
        if self.panel and self.named:
            panels = _named((self.panel, 3 if len(self.named) <= PANELS else 1), (self.named, NAMED_PANELS))
        side = math.isqrt(MAPPED_VALUES // layers // math.prod(panels.values()))
        return {**panels, **_named(*((edge, min(max(side, 20), MAP_SIDE)) for edge in (self.x, self.y)))}

    def for_pivot(self) -> dict[str, int]:
        if self.y is None:
            return _named(_tidy(self.x, 2 * PIVOT_ROWS), (self.named, PIVOT_COLUMNS))
        pivots = (self.named, PANELS) if self.named else (self.panel, PIVOTS)
        return _named(_tidy(self.x, PIVOT_ROWS), _tidy(self.y, PIVOT_COLUMNS), pivots)


def within(dimensions: Sequence[Dimension], limit: int, longest: int | None = None) -> dict[str, int]:
    """At most `limit` points. Named scenarios are thinned only when they alone are too many."""
    named = _named((named_scenarios(dimensions), limit))
    axes = by_prominence(dimensions)
    sizes = thinned_sizes([min(len(axis), longest or limit) for axis in axes], limit // math.prod(named.values()))
    return {**named, **_named(*zip(axes, sizes, strict=True))}


def _tidy(dimension: Dimension | None, most: int) -> tuple[Dimension | None, int]:
    """A few less than the most, where that makes every step the same."""
    if dimension is None or len(dimension) <= most:
        return dimension, most
    return dimension, next((n for n in range(most, most // 2, -1) if (len(dimension) - 1) % (n - 1) == 0), most)


def _named(*most: tuple[Dimension | None, int]) -> dict[str, int]:
    return {dimension.name: min(count, len(dimension)) for dimension, count in most if dimension is not None}
