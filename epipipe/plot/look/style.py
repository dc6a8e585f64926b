"""The colours and figure helpers that every chart shares. Importing this does not import matplotlib."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epipipe.plot.look.wording import distinct_numbers, number
from epipipe.spec.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette for colour-blind readers (https://jfly.uni-koeln.de/color/), without its faint yellow.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
INK, MUTED, FAINT = "#1c2733", "#66717d", "#dfe3e8"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK)
DASHES = ("-", "--", ":", "-.")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
BAND_ALPHA = 0.2
NARROW = 4.0  # inches: across a phone, text of 8 points is then 10 pixels high

SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a user's `$` is a dollar sign
    "font.size": 9,
    "text.color": INK,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # a stated position spares matplotlib measuring every tick
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "figure.labelsize": 9,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "hatch.linewidth": 0.5,
    "svg.fonttype": "none",  # text stays text: searchable, editable, and in any script that the reader has a font for
    "svg.hashsalt": "epipipe",
    **{f"{axis}tick.color": MUTED for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
}


def line_style(index: int) -> dict[str, Any]:
    """Keywords for the index-th line of a plot: colours first, then dashes."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS) % len(DASHES)]}


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """A user's text, broken and cut short so that it fits a figure."""
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        parts[lines - 1 :] = [parts[lines - 1][: width - 1] + "…"]
    return "\n".join(parts)


def shortened(text: str, width: int) -> str:
    """On one line, cut in the middle, because labels that begin alike tend to differ at the end."""
    text = " ".join(text.split())
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-((width - 1) // 2) :]}"


def is_narrow(figure: Figure) -> bool:
    """Whether it is drawn for a phone."""
    return figure.get_figwidth() <= NARROW


def _lengthen(figure: Figure, inches: float) -> None:
    """A heading keeps its room."""
    height = figure.get_figheight()
    figure.set_figheight(height + inches)
    if engine := figure.get_layout_engine():
        used = (1 - engine.get()["rect"][3]) * height
        figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - used / (height + inches)))


def panels(figure: Figure, count: int, columns: int = 3, **shared: Any) -> list[Axes]:
    """`count` axes in rows of at most `columns`; `shared` may hold sharex and sharey.

    A narrow figure has one column, and grows to hold it.
    """
    columns = min(columns, count)
    if is_narrow(figure) and columns > 1:
        rows = -(-count // columns)
        _lengthen(figure, (count - rows) * (figure.get_figheight() - 0.7) / rows)
        columns = 1
    grid = list(figure.subplots(-(-count // columns), columns, squeeze=False, **shared).flat)
    for position in range(count, len(grid)):
        grid[position].remove()
        grid[position - columns].tick_params(labelbottom=True)
    return grid[:count]


def heading(figure: Figure, title: str, remarks: str = "") -> None:
    """A title, and under it what a reader must know who sees the figure without its caption."""
    used = write_heading(figure, title, remarks)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - used / figure.get_figheight()))


def write_heading(figure: Figure, title: str, remarks: str) -> float:
    """Returns its height in inches."""
    from matplotlib.transforms import ScaledTranslation

    width = figure.get_figwidth()
    from_top: dict[str, Any] = {
        "transform": figure.dpi_scale_trans + ScaledTranslation(0, 1, figure.transFigure),  # type: ignore[arg-type]
        "va": "top",
    }
    title, remarks = wrapped(title, int(width / 0.098)), wrapped(remarks, int(width / 0.063), 6)
    title_inches = 0.12 + 0.2 * len(title.splitlines())
    figure.text(0.1, -0.1, title, size=11, weight="bold", **from_top)
    figure.text(0.1, -title_inches, remarks, size=8, color=MUTED, **from_top)
    return title_inches + 0.14 * len(remarks.splitlines()) + 0.04


def legend_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """One legend for all panels, clear of the data."""
    texts = [wrapped(text, 40) for text in labels]
    longest = max((len(line) for text in texts for line in text.split("\n")), default=1)
    columns = max(1, min(len(texts), int(figure.get_figwidth() / (0.6 + 0.07 * longest))))
    figure.legend(handles, texts, loc="outside lower center", ncols=columns)


def blank_key() -> Any:
    """A legend's handle for a remark that stands for nothing drawn."""
    from matplotlib.patches import Patch

    return Patch(visible=False)


def time_axis(axes: Axes, study: Study | None, days: ArrayLike, most_ticks: int = 7) -> NDArray[Any]:
    """Label the x axis with days, or with dates where the study has a start; returns the x values of these days."""
    from matplotlib import dates

    times = np.asarray(days, dtype=float)
    if study is None or not _is_dated(study):
        axes.set_xlabel(study.time_unit.name if study else "day")
        return times
    date_ticks(axes, most_ticks)
    axes.set_xlabel(f"date, from {study.start}")
    return times * axis_days(study) + dates.date2num(study.start)


def axis_days(study: Study) -> float:
    """The length of one unit of time on a `time_axis`, whose dates count days."""
    return study.time_unit.days if _is_dated(study) else 1.0


def _is_dated(study: Study) -> bool:
    """The calendar ends in 9999."""
    return study.start is not None and study.start.year + study.end * study.time_unit.days / 365 <= 9000


def date_ticks(axes: Axes, most: int = 7) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=2, maxticks=most)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def plain_ticks(axis: Axis) -> None:
    """Replace matplotlib's default tick labels, which need mathtext on a log axis and hide a factor in a corner."""
    from matplotlib import ticker

    class Plain(ticker.Formatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return number(x, 6)

        def format_ticks(self, values: list[float]) -> list[str]:
            noise = 0 if axis.get_scale() != "linear" else 1e-12 * max(map(abs, values), default=0)
            return distinct_numbers([0 if abs(value) < noise else value for value in values], 6)

    if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
        axis.set_minor_formatter(ticker.NullFormatter())
    if isinstance(axis.get_major_formatter(), ticker.LogFormatter | ticker.ScalarFormatter):
        axis.set_major_formatter(Plain())
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 100 * low and type(axis.get_major_locator()) is ticker.LogLocator:
            axis.set_major_locator(ticker.FixedLocator(round_ticks(low, high, log=True)))


def round_ticks(low: float, high: float, log: bool = False, most: int = 5) -> list[float]:
    """About `most` round values from low to high."""
    from matplotlib.ticker import MaxNLocator

    def inside(ticks: ArrayLike) -> list[float]:
        slack = 1e-9 * (low if log else high - low)
        return [float(tick) for tick in np.ravel(ticks) if low - slack <= tick <= high * (1 + 1e-12) + slack]

    if log and high > 4 * low:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        choices = [inside(np.outer(decades, steps)) for steps in ((1, 2, 5), (1, 3), (1,))]
        ticks = next((ticks for ticks in choices if len(ticks) <= most + 1), choices[-1])
        return ticks[:: -(-len(ticks) // (most + 1))]
    return inside(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3).tick_values(low, high))
