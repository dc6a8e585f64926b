"""A result along one axis, with a line for each named scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.inference.draw_statistics import clear_difference
from epipipe.plot.look import style
from epipipe.plot.look.dimensions import Dimension, Indices
from epipipe.plot.maps import Mask
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_MARKERS, MOST_LABELS = 30, 24
ROW = 0.03  # of a panel's height, for each row of marks


@dataclass(frozen=True, eq=False)
class LinePlot:
    """Arrays are indexed by line and x."""

    title: str
    label: str
    values: Array
    r0: Array
    along: Dimension
    shown: Indices
    names: Sequence[str] = ("",)
    band: tuple[Array, Array] | None = None
    band_label: str = "5% to 95% of draws"
    level: float | None = None  # a horizontal line
    percent: bool = False
    limits: tuple[float, float] | None = None  # of the y axis
    compared: bool = False  # adds a panel of differences from the first line
    crossing_label: str = "R0 = 1"
    marks: Mapping[str, Mask] = field(default_factory=dict)  # points marked along the foot, by what that means
    remarks: str = ""

    @property
    def size(self) -> tuple[float, float]:
        height = 5.7 if self.compared else 3.9
        return 7.0, height + 0.6 if self.along.categorical else height

    def draw(self, figure: Figure) -> None:
        style.heading(figure, self.title, self.remarks)
        main, *rest = figure.subplots(2 if self.compared else 1, 1, sharex=True, squeeze=False).flat
        keys = self._lines(main, self.values) | self._band(main) | self._crossings(main)
        main.set_ylabel(style.wrapped(self.label, 36))
        if self.level is not None:
            main.axhline(self.level, color=style.INK, linewidth=0.8)
        if self.limits:
            main.set_ylim(self.limits)
        keys |= self._marks(main)
        if self.percent:
            main.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.6g}%")
        for axes in rest:
            self._lines(axes, clear_difference(self.values, self.values[0]))
            axes.set_ylabel(style.wrapped(f"difference from {self.names[0]}", 26))
        self._x_axis(rest[0] if rest else main)
        keys.pop("", None)
        if keys:
            style.legend_below(figure, list(keys.values()), list(keys))

    def _x(self, line: int) -> Array:
        if self.along.categorical:  # side by side, so that no marker hides another
            return np.arange(len(self.shown), dtype=np.float64) + 0.5 * ((line + 0.5) / len(self.values) - 0.5)
        return self.along.values[self.shown].astype(float)

    def _lines(self, axes: Axes, values: Array) -> dict[str, Any]:
        axes.grid(axis="both" if self.along.categorical else "y")
        keys = {}
        for line, (name, row) in enumerate(zip(self.names, values, strict=True)):
            look: dict[str, Any] = style.line_style(line) | (
                {"linestyle": "none", "markersize": 6 if len(row) <= MOST_MARKERS else 2}
                if self.along.categorical
                else {}
            )
            known = np.pad(np.isfinite(row), 1)
            lone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line needs two points
            marked = lone | (self.along.categorical or len(row) <= MOST_MARKERS)
            marker = "osD^v<>"[line % 7] if marked.any() else ""
            (keys[name],) = axes.plot(self._x(line), row, marker=marker, markevery=marked, **look)
        return keys

    def _band(self, axes: Axes) -> dict[str, Any]:
        from matplotlib.patches import Patch

        if self.band is None:
            return {}
        for line, (low, high) in enumerate(zip(*self.band, strict=True)):
            colour = style.line_style(line)["color"]
            if self.along.categorical:
                axes.vlines(self._x(line), low, high, color=colour, alpha=2 * style.BAND_ALPHA, linewidth=3)
            else:
                axes.fill_between(self._x(line), low, high, color=colour, alpha=style.BAND_ALPHA, linewidth=0)
        return {self.band_label: Patch(color=style.MUTED, alpha=1.5 * style.BAND_ALPHA, linewidth=0)}

    def _crossings(self, axes: Axes) -> dict[str, Any]:
        if self.along.categorical:
            return {}
        keys = {}
        alike = all(np.array_equal(row, self.r0[0], equal_nan=True) for row in self.r0)
        for line, r0 in enumerate(self.r0[:1] if alike else self.r0):
            colour = style.INK if alike else style.line_style(line)["color"]
            for x in crossings(self._x(line), r0, self.along.log):
                keys[self.crossing_label] = axes.axvline(x, color=colour, linewidth=1, linestyle=":")
        return keys

    def _marks(self, axes: Axes) -> dict[str, Any]:
        """Under the data, in a row for each line and in its colour."""
        from matplotlib.lines import Line2D

        keys = {}
        marked = [line for line in range(len(self.values)) if any(mask[line].any() for mask in self.marks.values())]
        for marker, (meaning, mask) in zip("x+_", self.marks.items(), strict=False):
            for row, line in enumerate(marked):
                x, colour = self._x(line)[mask[line]], style.line_style(line)["color"]
                y = np.full(x.size, ROW * (row + 1))
                axes.plot(x, y, marker, color=colour, markersize=5, transform=axes.get_xaxis_transform())
            if mask.any():
                keys[meaning] = Line2D([], [], color=style.INK, marker=marker, markersize=5, linestyle="none")
        low, high = axes.get_ylim()
        axes.set_ylim(low - 1.2 * ROW * len(marked) * (high - low), high)
        return keys

    def _x_axis(self, axes: Axes) -> None:
        axes.set_xlabel(style.wrapped(self.along.axis_title, int(11 * axes.figure.bbox.width / axes.figure.dpi)))
        if self.along.log:
            axes.set_xscale("log")
        if self.along.categorical:
            step = -(-len(self.shown) // MOST_LABELS)
            texts = self.along.texts(self.shown[::step])
            room = 80 // len(texts)
            slanted = room < min(12, max(map(len, texts)))
            texts = [style.shortened(text, 28) if slanted else style.wrapped(text, room, 3) for text in texts]
            slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            axes.set_xticks(range(0, len(self.shown), step), texts, **slant)
            axes.set_xlim(-0.5, len(self.shown) - 0.5)
        else:
            axes.update_datalim([(self._x(0)[0], 0), (self._x(0)[-1], 0)], updatey=False)  # points without a value too
            axes.autoscale(axis="x")


def crossings(x: Array, r0: Array, log: bool) -> Array:
    """Where R0 passes 1, by linear interpolation along the drawn axis."""
    along = np.log(x) if log else x
    (before,) = np.nonzero(((r0[:-1] > 1) != (r0[1:] > 1)) & np.isfinite(r0[:-1] + r0[1:]))
    found = along[before] + (1 - r0[before]) / (r0[before + 1] - r0[before]) * (along[before + 1] - along[before])
    return np.exp(found) if log else found
