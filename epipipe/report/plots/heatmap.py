"""A heatmap in panels. Its axes are placed by arithmetic, because constrained layout would double the time."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.report import style
from epipipe.report.plots.edge import Edge
from epipipe.report.plots.scale import NO_VALUE, Scale
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Mask = NDArray[np.bool_]

# Inches.
WIDTH, GAP, LINE, LETTER, BAR = 7.0, 0.24, 0.16, 0.075, 0.13
HATCHES = ("xxxx", "....")


@dataclass(frozen=True, eq=False)
class Heatmap:
    """Arrays are indexed by panel, y and x."""

    title: str
    bar_title: str
    values: Array
    scale: Scale
    x: Edge
    y: Edge
    r0: Array
    panel_titles: Sequence[str] = ("",)
    columns: int = 1
    contour_label: str = "R0 = 1"
    missing_label: str = "no value"
    marks: Mapping[str, Mask] = field(default_factory=dict)  # hatched cells, by what the hatching means
    remarks: str = ""

    @property
    def size(self) -> tuple[float, float]:
        return self._width, self._top + self._rows * (self._panel_height + self._heading) + self._bottom

    def draw(self, figure: Figure) -> None:
        height = self.size[1]
        crossed = False
        for panel in range(len(self.values)):
            row, column = divmod(panel, self.columns)
            left = self._left + column * (self._panel_width + GAP)
            bottom = height - self._top - (row + 1) * (self._panel_height + self._heading)
            axes = self._axes(figure, left, bottom, self._panel_width, self._panel_height)
            self._paint(axes, panel)
            crossed |= self._contour(axes, self.r0[panel])
            self._ticks(axes, below=panel + self.columns >= len(self.values), beside=column == 0)
            middle = left + self._panel_width / 2
            self._text(figure, middle, bottom + self._panel_height + 0.05, self._titles[panel], va="bottom", size=8.5)
        self._frame(figure)
        self._colour_bar(figure)
        self._legend(figure, crossed)

    @cached_property
    def _width(self) -> float:
        return WIDTH if self.columns > 1 else 5.8

    @cached_property
    def _left(self) -> float:
        return 0.48 + LETTER * max(map(len, self.y.ticks.values()))

    @cached_property
    def _bar_ticks(self) -> dict[float, str]:
        return self.scale.ticks()

    @cached_property
    def _right(self) -> float:
        return 0.62 + BAR + LETTER * max(map(len, self._bar_ticks.values()))

    @cached_property
    def _panel_width(self) -> float:
        return (self._width - self._left - self._right - GAP * (self.columns - 1)) / self.columns

    @cached_property
    def _panel_height(self) -> float:
        return max(0.82 * self._panel_width, 2.2 if self._rows == 1 else 1.5, 0.14 * len(self.y.ticks))

    @cached_property
    def _rows(self) -> int:
        return -(-len(self.values) // self.columns)

    @cached_property
    def _titles(self) -> list[str]:
        letters = int((self._panel_width + GAP) / 0.066)
        return ["\n".join(style.wrapped(line, letters) for line in title.split("\n")) for title in self.panel_titles]

    @cached_property
    def _heading(self) -> float:
        return 0.12 + LINE * max(len(title.splitlines()) for title in self._titles)

    @cached_property
    def _heading_text(self) -> str:
        return style.wrapped(self.title, int(self._width / 0.098))

    @cached_property
    def _top(self) -> float:
        return 0.14 + 0.2 * len(self._heading_text.splitlines())

    @cached_property
    def _slanted(self) -> bool:
        places, texts = list(self.x.ticks), list(self.x.ticks.values())
        needed = [0.068 * (len(a) + len(b)) / 2 + 0.04 for a, b in itertools.pairwise(texts)]
        return bool(np.any(np.diff(places) * self._panel_width < needed))

    @cached_property
    def _remark_lines(self) -> list[str]:
        return textwrap.wrap(self.remarks, int(self._width / 0.063), max_lines=8)

    @cached_property
    def _footer(self) -> float:
        return 0.34 + 0.14 * len(self._remark_lines) + LINE * (len(self._marked) + self._unexplained() > 1)

    @cached_property
    def _bottom(self) -> float:
        return self._footer + 0.48 + self._slanted * 0.05 * max(map(len, self.x.ticks.values()))

    @cached_property
    def _marked(self) -> list[tuple[str, Mask, str]]:
        """The marks that occur: meaning, cells and hatching."""
        return [(*mark, hatch) for mark, hatch in zip(self.marks.items(), HATCHES, strict=False) if mark[1].any()]

    def _axes(self, figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = self.size
        axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
        axes.spines[:].set_visible(True)
        return axes

    def _text(self, figure: Figure, x: float, y: float, text: str, **look: Any) -> None:
        figure.text(x / self.size[0], y / self.size[1], text, **{"ha": "center", "va": "center", **look})

    def _paint(self, axes: Axes, panel: int) -> None:
        # An image, not a mesh: the SVG then holds one small bitmap, with no seams between cells.
        pixels = self.scale.paint(self.values[panel])[self.y.cell_of_pixels()][:, self.x.cell_of_pixels()]
        axes.imshow(pixels, extent=(0, 1, 0, 1), origin="lower", aspect="auto", interpolation="none")
        axes.set_autoscale_on(False)
        for _, marked, hatch in self._marked:
            if marked[panel].any():
                self._hatch(axes, marked[panel], hatch)

    def _hatch(self, axes: Axes, marked: Mask, hatch: str) -> None:
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        rows, ends = np.nonzero(np.diff(marked, prepend=False, append=False))
        left, right = self.x.borders[ends[::2]], self.x.borders[ends[1::2]]
        low, high = self.y.borders[rows[::2]], self.y.borders[rows[::2] + 1]
        corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
        outline = Path.make_compound_path_from_polys(corners)
        axes.add_artist(PathPatch(outline, facecolor="#ffffff50", edgecolor=style.INK, linewidth=0, hatch=hatch))

    def _contour(self, axes: Axes, r0: Array) -> bool:
        line = threshold_line(self.x, self.y, r0)
        if len(line):
            axes.plot(*line.T, color="white", linewidth=3, solid_capstyle="butt")
            axes.plot(*line.T, color="black", linewidth=1.3)
        return len(line) > 0

    def _ticks(self, axes: Axes, below: bool, beside: bool) -> None:
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if self._slanted else {}
        for axis, ticks, labelled, look in (
            (axes.xaxis, self.x.ticks, below, slant),
            (axes.yaxis, self.y.ticks, beside, {}),
        ):
            if labelled:
                axis.set_ticks(list(ticks), list(ticks.values()), **look)
            else:
                axis.set_visible(False)

    def _frame(self, figure: Figure) -> None:
        width, height = self.size
        middle = (height - self._top - self._heading + self._bottom) / 2
        self._text(figure, 0.1, height - 0.1, self._heading_text, ha="left", va="top", size=11, weight="bold")
        self._text(
            figure, (self._left + width - self._right) / 2, self._footer + 0.12, style.wrapped(self.x.title, 80, 1)
        )
        self._text(figure, 0.19, middle, self._upright(self.y.title), rotation=90)
        self._text(
            figure, width - 0.2, middle, self._upright(self.bar_title + ", log scale" * self.scale.log), rotation=90
        )
        self._text(figure, 0.1, 0.08, "\n".join(self._remark_lines), ha="left", va="bottom", size=8, color=style.MUTED)

    def _upright(self, text: str) -> str:
        return style.wrapped(text, int((self.size[1] - self._top - self._bottom + 0.5) / LETTER))

    def _colour_bar(self, figure: Figure) -> None:
        height = self.size[1] - self._top - self._heading - self._bottom
        bar = self._axes(figure, self._width - self._right + 0.16, self._bottom, BAR, height)
        bar.imshow(
            self.scale.palette()[:, None], extent=(0, 1, 0, 1), origin="lower", aspect="auto", interpolation="none"
        )
        bar.xaxis.set_visible(False)
        bar.yaxis.tick_right()
        bar.set_yticks(list(self._bar_ticks), list(self._bar_ticks.values()))

    def _legend(self, figure: Figure, crossed: bool) -> None:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        line = Line2D([], [], color="black", linewidth=1.3 * crossed)
        keys: dict[str, Any] = {self.contour_label if crossed else self._no_contour(): line}
        if self._unexplained():
            keys[self.missing_label] = Patch(facecolor=np.array(NO_VALUE) / 255)
        for meaning, _, hatch in self._marked:
            keys[meaning] = Patch(facecolor="#dddddd", edgecolor=style.INK, linewidth=0, hatch=hatch)
        corner = (0.1 / self._width, (self._footer - 0.03) / self.size[1])
        figure.legend(
            list(keys.values()),
            list(keys),
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=2,
            borderaxespad=0,
            borderpad=0.2,
            labelspacing=0.3,
            handlelength=2 * (crossed or len(keys) > 1),
            handletextpad=0.8 * (crossed or len(keys) > 1),
        )

    def _unexplained(self) -> bool:
        """Whether a cell is grey that is not hatched too."""
        missing = np.isnan(self.values)
        for marked in self.marks.values():
            missing &= ~marked
        return bool(missing.any())

    def _no_contour(self) -> str:
        known = self.r0[~np.isnan(self.r0)]
        subject = self.contour_label.removesuffix(" = 1")
        if not known.size:
            return "R0 is not defined"
        if (known < 1).all() or (known > 1).all():
            return f"{subject} is {'below' if known[0] < 1 else 'above'} 1 everywhere shown"
        return f"{subject} does not cross 1 within a panel"


def threshold_line(x: Edge, y: Edge, r0: Array) -> Array:
    """Points of the R0 = 1 contour, its pieces parted by NaN. Between labelled cells it follows their borders."""
    import contourpy

    if not ((r0 > 1).any() and (r0 <= 1).any()):
        return np.empty((0, 2))
    (across, columns), (up, rows) = _nodes(x), _nodes(y)
    pieces = contourpy.contour_generator(across, up, r0[np.ix_(rows, columns)], line_type="ChunkCombinedNan").lines(1)
    return np.concatenate([np.empty((0, 2)), *(piece for piece in pieces[0] if piece is not None)])  # type: ignore[list-item]


def _nodes(edge: Edge) -> tuple[Array, NDArray[np.intp]]:
    """Where the contour's values lie along an edge, and the cell that each comes from."""
    cells = np.arange(len(edge.centres))
    if edge.continuous:
        return edge.centres, cells
    return np.column_stack([edge.borders[:-1] + 1e-6, edge.borders[1:] - 1e-6]).ravel(), cells.repeat(2)
