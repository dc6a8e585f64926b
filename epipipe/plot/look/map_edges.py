"""Where the cells of a heatmap lie along one of its edges."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipipe.plot.look import style, wording
from epipipe.plot.look.dimensions import Dimension, Indices
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LONGEST_LIST = 12  # up to here, uneven values get equal cells, each with its label


@dataclass(frozen=True, eq=False)
class Edge:
    """Positions run from 0 to 1. Coordinates are the swept values, or for labels 0, 1, 2 and so on."""

    title: str
    spacing: Literal["linear", "log", "equal cells", "labels"]
    values: Array  # the coordinate of each cell
    centres: Array  # and its position
    borders: Array
    ticks: dict[float, str]  # by position

    @property
    def continuous(self) -> bool:
        """Whether a contour may pass between two cells at any point."""
        return self.spacing != "labels"

    @property
    def is_even(self) -> bool:
        """Whether all cells are drawn equally wide."""
        return bool(np.allclose(np.diff(self.borders), 1 / len(self.centres)))

    @property
    def ends(self) -> Array:
        """As the scale that `lay_out` sets transforms them."""
        if self.spacing == "equal cells":
            return np.array([0.0, 1.0])
        return np.log10(self.coordinates([0, 1])) if self.spacing == "log" else self.coordinates([0, 1])

    def coordinates(self, positions: ArrayLike) -> Array:
        if self.spacing == "log":
            return np.exp(_extrapolated(self.centres, np.log(self.values), positions))
        return _extrapolated(self.centres, self.values, positions)

    def lay_out(self, axes: Axes, side: Literal["x", "y"]) -> None:
        """Give one side of the axes this edge's scale, limits and ticks."""
        set_scale, axis = (axes.set_xscale, axes.xaxis) if side == "x" else (axes.set_yscale, axes.yaxis)
        if self.spacing == "log":
            set_scale("log")
        elif self.spacing == "equal cells":
            set_scale("function", functions=(partial(_extrapolated, self.values, self.centres), self.coordinates))
        if axis.get_visible():
            axis.set_ticks(self.coordinates(list(self.ticks)), list(self.ticks.values()))
            axis.minorticks_off()
        axes.set(**{f"{side}lim": self.coordinates([0, 1])})


def edge_of(dimension: Dimension, shown: Indices, most_labels: int) -> Edge:
    """`shown` holds two positions or more, in drawing order."""
    title = dimension.axis_title
    if dimension.categorical:
        values = np.arange(len(shown), dtype=float)
    else:
        values = dimension.values[shown].astype(float)
        gaps = np.diff(np.log10(values) if dimension.log else values)
        if len(shown) > LONGEST_LIST or (len(shown) > 6 and gaps.max() < 1.01 * gaps.min()):
            return _to_scale(title, values, dimension.log)
    centres = (np.arange(len(shown)) + 0.5) / len(shown)
    step = -(-len(shown) // most_labels)
    texts = [style.shortened(text, 22) for text in dimension.texts(shown[::step])]
    ticks = dict(zip(centres[::step].tolist(), texts, strict=True))
    borders = np.linspace(0, 1, len(shown) + 1)
    return Edge(title, "labels" if dimension.categorical else "equal cells", values, centres, borders, ticks)


def _to_scale(title: str, values: Array, log: bool) -> Edge:
    along = np.log10(values) if log else values
    middles = (along[1:] + along[:-1]) / 2
    borders = np.concatenate([[2 * along[0] - middles[0]], middles, [2 * along[-1] - middles[-1]]])
    start, length = borders[0], borders[-1] - borders[0]
    marked = style.round_ticks(values[0], values[-1], log, most=4)
    places = ((np.log10(marked) if log else np.array(marked)) - start) / length
    ticks = dict(zip(places.tolist(), wording.distinct_numbers(marked, 6), strict=True))
    return Edge(title, "log" if log else "linear", values, (along - start) / length, (borders - start) / length, ticks)


def _extrapolated(xs: Array, ys: Array, x: ArrayLike) -> Array:
    """The broken line through these points, which goes straight on past both ends."""
    right = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    slope = (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
    return ys[right] + slope * (np.asarray(x) - xs[right])
