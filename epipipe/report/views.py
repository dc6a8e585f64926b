"""How many values of each dimension a table or a chart keeps. A dimension that is not named is held fixed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from epipipe.report.dimensions import Dimension, by_prominence, named_scenarios, thinned_sizes

MAP_SIDE, LINE_POINTS = 400, 2000
PANELS, NAMED_PANELS = 6, 12
PIVOT_ROWS, PIVOT_COLUMNS, PIVOTS = 12, 11, 4
EXPLORER_SIDE, EXPLORER_VALUES = 300, 400_000  # eight bytes each
MAPPED_VALUES = 20_000_000  # in memory, for all maps together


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
