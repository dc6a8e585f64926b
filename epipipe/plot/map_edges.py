"""Where the cells of a heatmap lie along one of its edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epipipe.plot import style, wording
from epipipe.plot.dimensions import Dimension, Indices
from epipipe.spec.study import Array

LONGEST_LIST = 12  # up to here, uneven values get equal cells, each with its label
PIXELS = 800  # along an edge with uneven cells


@dataclass(frozen=True, eq=False)
class Edge:
    """Positions run from 0 to 1."""

    title: str
    centres: Array
    borders: Array
    ticks: dict[float, str]
    continuous: bool  # whether a contour may pass between two cells at any point

    def cell_of_pixels(self) -> Indices:
        """The cell under each of a row of equal pixels."""
        cells = len(self.centres)
        even = np.allclose(np.diff(self.borders), 1 / cells)
        pixels = cells if even else PIXELS
        return np.searchsorted(self.borders, (np.arange(pixels) + 0.5) / pixels) - 1


def edge_of(dimension: Dimension, shown: Indices, most_labels: int) -> Edge:
    """`shown` holds two positions or more, in drawing order."""
    if not dimension.categorical:
        values = dimension.values[shown].astype(float)
        along = np.log10(values) if dimension.log else values
        gaps = np.diff(along)
        if len(shown) > LONGEST_LIST or (len(shown) > 6 and gaps.max() < 1.01 * gaps.min()):
            return _to_scale(dimension, values, along)
    centres = (np.arange(len(shown)) + 0.5) / len(shown)
    step = -(-len(shown) // most_labels)
    texts = [style.shortened(text, 22) for text in dimension.texts(shown[::step])]
    ticks = dict(zip(centres[::step].tolist(), texts, strict=True))
    title = dimension.label + ", log scale" * dimension.log
    return Edge(title, centres, np.linspace(0, 1, len(shown) + 1), ticks, not dimension.categorical)


def _to_scale(dimension: Dimension, values: Array, along: Array) -> Edge:
    middles = (along[1:] + along[:-1]) / 2
    borders = np.concatenate([[2 * along[0] - middles[0]], middles, [2 * along[-1] - middles[-1]]])
    start, length = borders[0], borders[-1] - borders[0]
    marked = style.round_ticks(values[0], values[-1], dimension.log, most=4)
    places = ((np.log10(marked) if dimension.log else np.array(marked)) - start) / length
    ticks = dict(zip(places.tolist(), wording.distinct_numbers(marked, 6), strict=True))
    title = dimension.label + ", log scale" * dimension.log
    return Edge(title, (along - start) / length, (borders - start) / length, ticks, True)
