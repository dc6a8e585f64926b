"""The results of a run as a table, as JSON and as a chart."""

from __future__ import annotations

import dataclasses
import datetime
import json
import math
import platform
from collections.abc import Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchmarks.measurement import OF_ALLOWED, Measurement
from benchmarks.timing import usable_cores
from epipipe.jit.cpu import cpu_kind
from epipipe.plot.look import style, wording
from epipipe.report.content import Chart
from epipipe.report.writing.figure_files import write_chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PACKAGES = ("epipipe", "llvmlite", "numpy", "scipy", "heyoka")
QUICK_WARNING = "Quick run: the grids are so small that compiling dominates, and the speeds mean little."


def table(measurements: Sequence[Measurement]) -> str:
    rows = [("benchmark", "measured", "target", "verdict", "details")]
    rows += [(each.what, _amount(each, each.value), _target(each), each.verdict, each.note) for each in measurements]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def save(measurements: Sequence[Measurement], stem: Path, quick: bool) -> list[Path]:
    """Write <stem>.json and, if anything has a target, <stem>.png and <stem>.svg."""
    rows: list[dict[str, Any]] = [dataclasses.asdict(each) | {"verdict": each.verdict} for each in measurements]
    for row in rows:
        row["value"] = row["value"] if math.isfinite(row["value"]) else None  # JSON has no NaN
    path = stem.with_name(f"{stem.name}.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"quick": quick, **machine(), "measurements": rows}, indent=2) + "\n", encoding="utf-8")
    shown = [each for each in measurements if math.isfinite(each.margin) and each.unit != OF_ALLOWED]
    if not shown:
        return [path]
    title = QUICK_WARNING if quick else f"epipipe against its targets, on {cpu_kind()}"
    return [
        path,
        *write_chart(Chart(stem.name, title, partial(_draw, shown, title), (8, 1.3 + 0.3 * len(shown))), stem),
    ]


def machine() -> dict[str, Any]:
    versions = {name: each.version for name in PACKAGES for each in metadata.distributions(name=name)}
    return {
        "date": datetime.date.today().isoformat(),
        "cpu": cpu_kind(),
        "cores": usable_cores(),
        "versions": {"python": platform.python_version(), **versions},
    }


def _amount(measurement: Measurement, value: float) -> str:
    return wording.MISSING if math.isnan(value) else f"{wording.number(value)} {measurement.unit}".strip()


def _target(each: Measurement) -> str:
    if each.at_most is not None:
        return f"≤ {wording.number(each.at_most)}"
    return "" if each.at_least is None else f"≥ {wording.number(each.at_least)}"


def _draw(measurements: Sequence[Measurement], title: str, figure: Figure) -> None:
    axes = figure.subplots()
    margins = [each.margin for each in measurements]
    colours = [style.BLUE if margin >= 1 else style.RED for margin in margins]
    axes.barh(range(len(margins)), [margin - 1 for margin in margins], 0.65, left=1, color=colours)
    axes.set_yticks(range(len(margins)), [each.what for each in measurements])
    for row, each in enumerate(measurements):
        text = f"{_amount(each, each.value)} (target {_target(each)})"
        axes.annotate(
            text, (1, row), (6, 0), xycoords=("axes fraction", "data"), textcoords="offset points", va="center"
        )
    axes.set_xscale("log")
    axes.set_xlim(min(0.5, *margins) / 1.2, max(2, *margins) * 1.2)
    axes.set_ylim(len(margins) - 0.5, -0.5)
    axes.axvline(1, color=style.INK, linewidth=1)
    axes.set_xlabel("times better than the target (left of 1: missed)")
    axes.grid(axis="x")
    figure.suptitle(style.wrapped(title, 90), size=10)
