"""Named scenarios as bars, with a panel for each result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epipipe.plot.look import style
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = 2


@dataclass(frozen=True, eq=False)
class BarPanel:
    title: str
    values: Array
    texts: Sequence[str]


@dataclass(frozen=True, eq=False)
class Bars:
    title: str
    names: Sequence[str]
    panels: Sequence[BarPanel]
    remarks: str

    @property
    def size(self) -> tuple[float, float]:
        return 7.0, 0.7 + -(-len(self.panels) // COLUMNS) * (0.45 + 0.27 * len(self.names))

    def draw(self, figure: Figure) -> None:
        style.heading(figure, self.title, self.remarks)
        rows = range(len(self.names))
        colours = [style.line_style(row)["color"] for row in rows]
        for axes, panel in zip(style.panels(figure, len(self.panels), COLUMNS, sharey=True), self.panels, strict=True):
            lengths = np.where(np.isfinite(panel.values), panel.values, 0)
            axes.barh(rows, lengths, height=0.68, color=colours)
            for row, length, text in zip(rows, lengths, panel.texts, strict=True):
                axes.annotate(text, (max(length, 0), row), (4, 0), textcoords="offset points", va="center", size=8)
            low, high = min(lengths.min(), 0), max(lengths.max(), 0)
            axes.set_xlim(low, low + 2 * ((high - low) or 1))  # the right half is for the numbers
            axes.set_ylim(len(rows) - 0.4, -0.6)
            axes.set_yticks(rows, [style.shortened(name, 26) for name in self.names])
            axes.set_title(style.wrapped(panel.title, 36), loc="left")
            axes.xaxis.set_visible(False)
            axes.tick_params(length=0)
            axes.spines[:].set_visible(False)
            axes.axvline(0, color=style.MUTED, linewidth=0.7, clip_on=False)
