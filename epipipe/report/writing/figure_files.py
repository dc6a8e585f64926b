"""From a Chart to its PNG and SVG files."""

from __future__ import annotations

import importlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from epipipe.plot.style import SETTINGS, plain_ticks
from epipipe.report.content import Chart
from epipipe.report.forks import shared_work

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 200
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
Jobs = Sequence[tuple[Chart, Path]]


def preload_matplotlib() -> None:
    """Import all that drawing needs, once, so that forked processes do not each do it."""
    for name in ("figure", "backends.backend_agg", "backends.backend_svg", "style"):
        importlib.import_module(f"matplotlib.{name}")
    for name in ("contourpy", "PIL.PngImagePlugin"):
        importlib.import_module(name)


def chart_files(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "svg")]


def write_chart(chart: Chart, stem: Path) -> list[Path]:
    """Write <stem>.png and <stem>.svg."""
    png, svg = chart_files(stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    with drawn(chart) as figure:
        _write_png(figure, png)
        figure.set_layout_engine(None)  # the second format keeps the first one's layout
        _write_svg(figure, svg)
    return [png, svg]


def write_charts(jobs: Jobs, cores: int) -> None:
    """Write each chart to its stem, side by side."""
    with writing_charts(jobs, cores):
        pass


@contextmanager
def writing_charts(jobs: Jobs, cores: int) -> Iterator[None]:
    """Other cores start on the charts while the block runs, and this one joins them after it."""
    preload_matplotlib()
    with shared_work(lambda index: write_chart(*jobs[index]), len(jobs), cores - 1):
        yield


@contextmanager
def drawn(chart: Chart) -> Iterator[Figure]:
    """The chart's figure, in our style whatever the user's matplotlibrc says."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the SVG, which the page shows, has them all
        figure = Figure(chart.size, DPI, layout=None if chart.arranged else "constrained")
        FigureCanvasAgg(figure)
        chart.draw(figure)
        for axes in figure.axes:
            for each in (axes, *axes.child_axes):
                plain_ticks(each.xaxis)
                plain_ticks(each.yaxis)
        yield figure


def _write_png(figure: Figure, path: Path) -> None:
    from PIL import Image

    pixels, size = figure.canvas.print_to_buffer()  # type: ignore[attr-defined]
    Image.frombuffer("RGBA", size, pixels).convert("RGB").save(path, compress_level=1, dpi=(DPI, DPI))


def _write_svg(figure: Figure, path: Path) -> None:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=DPI, metadata={"Date": None, "Creator": None})
    path.write_text(_NOT_XML.sub("\ufffd", text.getvalue()), encoding="utf-8")
