"""From a Chart to its PNG and SVG files."""

from __future__ import annotations

import io
import multiprocessing
import os
import re
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from epipipe.plot.look.style import NARROW, SETTINGS, plain_ticks
from epipipe.report.content import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 200
CHARTS_PER_PROCESS = 6  # starting a process costs about as much as drawing three
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
Jobs = Sequence[tuple[Chart, Path]]


def chart_files(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "svg")]


def write_chart(chart: Chart, stem: Path) -> list[Path]:
    """Write <stem>.png and <stem>.svg."""
    png, svg = chart_files(stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    with drawn(chart) as figure:
        _write_png(figure, png)
        figure.set_layout_engine(None)  # the second format keeps the first one's layout
        svg.write_text(_svg(figure), encoding="utf-8")
    return [png, svg]


def write_charts(jobs: Jobs, cores: int, narrow: bool = False) -> dict[Path, str]:
    """Write each chart to its stem. Matplotlib is not thread-safe, so many charts are shared among processes.

    With `narrow`, each shown chart that is too wide for a phone is drawn again, and returned as SVG by its stem.
    """
    tasks = {f"chart {number}": partial(_write_and_narrow, *job, narrow) for number, job in enumerate(jobs)}
    processes = min(cores, len(jobs) // CHARTS_PER_PROCESS)
    if processes < 2:
        drawings = [task() for task in tasks.values()]
    else:
        import dask.multiprocessing

        graph = {key: (task,) for key, task in tasks.items()}
        drawings = dask.multiprocessing.get(
            graph, list(graph), num_workers=processes, chunksize=1, initializer=_follow_parent
        )
    return {stem: drawing for (_, stem), drawing in zip(jobs, drawings, strict=True) if drawing}


def _write_and_narrow(chart: Chart, stem: Path, narrow: bool) -> str | None:
    write_chart(chart, stem)
    width, height = chart.size
    if not (narrow and chart.shown and width > NARROW):
        return None
    with drawn(replace(chart, size=(NARROW, height))) as figure:
        if engine := figure.get_layout_engine():  # savefig would draw the whole figure once more for its layout
            engine.execute(figure)
            figure.set_layout_engine(None)
        return _svg(figure)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    parent = multiprocessing.parent_process()
    assert parent

    def end_with_parent() -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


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


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=DPI, metadata={"Date": None, "Creator": None})
    return _NOT_XML.sub("\ufffd", text.getvalue())
