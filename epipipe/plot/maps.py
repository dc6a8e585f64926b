"""A heatmap in panels. Nearly every study has several, so it is laid out by arithmetic, which is fast."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epipipe.plot import style
from epipipe.plot.colour_scale import NO_VALUE, Scale
from epipipe.plot.map_edges import Edge
from epipipe.plot.sheet import Box, Sheet
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Mask = NDArray[np.bool_]

# Inches.
WIDTH, GAP, LINE, LETTER, BAR, KEY_ROW = 7.0, 0.24, 0.16, 0.075, 0.13, 0.18
TANGLED = 12  # panel widths; a longer contour, as over shuffled rows of a table, is drawn thin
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
        sheet, crossed = Sheet(figure), False
        for panel, title in enumerate(self._titles):
            box = self.box(panel)
            self._paint(sheet, box, panel)
            crossed |= self._contour(sheet, box, self.r0[panel])
            if panel + self.columns >= len(self.values):
                sheet.ticks(box, "bottom", self.x.ticks, self._slanted)
            if panel % self.columns == 0:
                sheet.ticks(box, "left", self.y.ticks)
            sheet.text(box.left + box.width / 2, box.bottom + box.height + 0.05, title, va="bottom", size=8.5)
        self._frame(sheet)
        self._legend(sheet, crossed)

    def box(self, panel: int) -> Box:
        row, column = divmod(panel, self.columns)
        bottom = self.size[1] - self._top - (row + 1) * (self._panel_height + self._heading)
        return Box(self._left + column * (self._panel_width + GAP), bottom, self._panel_width, self._panel_height)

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
        return max(0.82 * self._panel_width, 1.9 if self._rows == 1 else 1.5, 0.14 * len(self.y.ticks))

    @cached_property
    def _rows(self) -> int:
        return -(-len(self.values) // self.columns)

    @cached_property
    def _titles(self) -> list[str]:
        letters = int((self._panel_width + GAP) / 0.066)
        titles = self.panel_titles
        if any(len(line) > letters for title in titles for line in title.split("\n")):
            titles = [title.replace(" = ", " =\n") for title in titles]
        return ["\n".join(style.wrapped(line, letters) for line in title.split("\n")) for title in titles]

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
        return 0.34 + 0.14 * len(self._remark_lines) + KEY_ROW * (len(self._marked) + self._unexplained() > 1)

    @cached_property
    def _bottom(self) -> float:
        return self._footer + 0.48 + self._slanted * 0.05 * max(map(len, self.x.ticks.values()))

    @cached_property
    def _marked(self) -> list[tuple[str, Mask, str]]:
        """The marks that occur: meaning, cells and hatching."""
        return [(*mark, hatch) for mark, hatch in zip(self.marks.items(), HATCHES, strict=False) if mark[1].any()]

    def _paint(self, sheet: Sheet, box: Box, panel: int) -> None:
        sheet.image(box, self.scale.paint(self.values[panel])[self.y.cell_of_pixels()][:, self.x.cell_of_pixels()])
        for _, marked, hatch in self._marked:
            rows, ends = np.nonzero(np.diff(marked[panel], prepend=False, append=False))  # of each run of cells
            left, right = self.x.borders[ends[::2]], self.x.borders[ends[1::2]]
            low, high = self.y.borders[rows[::2]], self.y.borders[rows[::2] + 1]
            corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
            if len(corners):
                sheet.patches(box.at(corners), "#ffffff50", hatch)

    def _contour(self, sheet: Sheet, box: Box, r0: Array) -> bool:
        line = box.at(threshold_line(self.x, self.y, r0))
        if np.nansum(np.hypot(*np.diff(line, axis=0).T)) > TANGLED * box.width:
            sheet.line(line, "black", 0.2)
        elif len(line):
            sheet.line(line, "white", 3, solid_capstyle="butt")
            sheet.line(line, "black", 1.3, solid_capstyle="butt")
        return len(line) > 0

    def _frame(self, sheet: Sheet) -> None:
        """The title, the axes' titles, the colour bar and the remarks."""
        width, height = self.size
        bar = Box(width - self._right + 0.16, self._bottom, BAR, height - self._top - self._heading - self._bottom)
        sheet.image(bar, self.scale.palette()[:, None])
        sheet.ticks(bar, "right", self._bar_ticks)
        for x, text in ((0.19, self.y.title), (width - 0.2, self.bar_title + ", log scale" * self.scale.log)):
            sheet.text(
                x, bar.bottom + bar.height / 2, style.wrapped(text, int((bar.height + 0.5) / LETTER)), rotation=90
            )
        sheet.text((self._left + width - self._right) / 2, self._footer + 0.12, style.shortened(self.x.title, 60))
        sheet.text(0.1, height - 0.1, self._heading_text, "left", "top", size=11, weight="bold")
        sheet.text(0.1, 0.08, "\n".join(self._remark_lines), "left", "bottom", size=8, color=style.MUTED)

    def _legend(self, sheet: Sheet, crossed: bool) -> None:
        """The contour's key, then those of the cells, two to a row."""
        y = self._footer - 0.14
        if crossed:
            sheet.line([(0.12, y), (0.34, y)], "black", 1.3)
        sheet.text(0.42 if crossed else 0.1, y, self.contour_label if crossed else self._no_contour(), "left", size=8.5)
        keys = [(meaning, "#dddddd", hatch) for meaning, _, hatch in self._marked]
        keys += [(self.missing_label, "#" + bytes(NO_VALUE).hex(), "")] * self._unexplained()
        for position, (meaning, colour, hatch) in enumerate(keys, 1):
            row, column = divmod(position, 2)
            swatch = Box(0.11 + column * 0.48 * self._width, y - row * KEY_ROW - 0.055, 0.24, 0.11)
            sheet.patches(swatch.at([[(0, 0), (1, 0), (1, 1), (0, 1)]]), colour, hatch)
            sheet.text(swatch.left + 0.31, y - row * KEY_ROW, meaning, "left", size=8.5)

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
            where = "where it is defined" if known.size < self.r0.size else "everywhere shown"
            return f"{subject} is {'below' if known[0] < 1 else 'above'} 1 {where}"
        return "no R0 = 1 contour can be drawn"


def threshold_line(x: Edge, y: Edge, r0: Array) -> Array:
    """Points of the R0 = 1 contour, its pieces parted by NaN. Between labelled cells it follows their borders."""
    import contourpy

    if not ((r0 > 1).any() and (r0 <= 1).any()):
        return np.empty((0, 2))
    r0 = np.minimum(r0, 1e12)  # contourpy would take an infinite R0 for a missing one
    (across, columns), (up, rows) = _nodes(x), _nodes(y)
    pieces = contourpy.contour_generator(across, up, r0[np.ix_(rows, columns)], line_type="ChunkCombinedNan").lines(1)
    return np.concatenate([np.empty((0, 2)), *(piece for piece in pieces[0] if piece is not None)])  # type: ignore[list-item]


def _nodes(edge: Edge) -> tuple[Array, NDArray[np.intp]]:
    """Where the contour's values lie along an edge, and the cell that each comes from."""
    cells = np.arange(len(edge.centres))
    if edge.continuous:
        return edge.centres, cells
    return np.column_stack([edge.borders[:-1] + 1e-6, edge.borders[1:] - 1e-6]).ravel(), cells.repeat(2)
