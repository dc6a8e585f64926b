"""Drawing on a figure by the inch. A matplotlib Axes, with its ticks, costs more than all that a heatmap puts in it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epipipe.plot import style
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TICK, TICK_GAP = 0.045, 0.09
_BREAK = (np.nan, np.nan)


@dataclass(frozen=True)
class Box:
    left: float
    bottom: float
    width: float
    height: float

    def at(self, shares: ArrayLike) -> Array:
        """Points given from 0 to 1 across and up the box."""
        return np.asarray(shares) * (self.width, self.height) + (self.left, self.bottom)


class Sheet:
    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        self._inches = figure.dpi_scale_trans

    def text(self, x: float, y: float, text: str, ha: str = "center", va: str = "center", **look: Any) -> None:
        if text:
            self.figure.text(x, y, text, transform=self._inches, ha=ha, va=va, **look)

    def line(self, points: ArrayLike, colour: str, width: float, **look: Any) -> None:
        """A point that is NaN breaks the line."""
        from matplotlib.lines import Line2D

        x, y = np.transpose(points)
        self.figure.add_artist(Line2D(x, y, color=colour, linewidth=width, transform=self._inches, **look))

    def image(self, box: Box, pixels: NDArray[np.uint8]) -> None:
        """Rows of red, green and blue, from the bottom up. The SVG holds a bitmap, so no seams show between cells."""
        from matplotlib.image import BboxImage
        from matplotlib.transforms import Bbox, TransformedBbox

        place = TransformedBbox(Bbox(box.at([(0, 0), (1, 1)])), self._inches)
        image = BboxImage(place, interpolation="nearest", origin="lower", resample=False)
        image.set_data(np.pad(pixels, [(0, 0), (0, 0), (0, 1)], constant_values=255))
        self.figure.add_artist(image)
        self.line(box.at([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]), style.MUTED, 0.7)

    def patches(self, corners: Array, colour: Any, hatch: str | None = None) -> None:
        """Polygons, indexed by polygon, corner and coordinate."""
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        outline = Path.make_compound_path_from_polys(corners)
        self.figure.add_artist(
            PathPatch(outline, facecolor=colour, edgecolor=style.INK, linewidth=0, hatch=hatch, transform=self._inches)
        )

    def ticks(
        self, box: Box, side: Literal["bottom", "left", "right"], labels: Mapping[float, str], slanted: bool = False
    ) -> None:
        """Labels are by their position along the side, from 0 to 1."""
        outward = np.array({"bottom": (0, -1), "left": (-1, 0), "right": (1, 0)}[side])
        look: dict[str, Any] = {"ha": "left" if side == "right" else "right", "va": "center_baseline", "size": 8.5}
        if side == "bottom":
            look |= {"va": "top"} | ({"rotation": 40, "rotation_mode": "anchor"} if slanted else {"ha": "center"})
        marks = [_BREAK]
        for share, text in labels.items():
            foot = box.at((share, 0) if side == "bottom" else (side == "right", share))
            marks += [tuple(foot), tuple(foot + TICK * outward), _BREAK]
            x, y = foot + TICK_GAP * outward
            self.text(x, y, text, **look)
        self.line(marks, style.MUTED, 0.8)
