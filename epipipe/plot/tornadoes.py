"""One result's sensitivity: tornadoes of elasticities and PRCCs, and bars of Sobol indices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.inference.sensitivity.indices import Estimate
from epipipe.inference.sensitivity.responses import Response
from epipipe.plot.look import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PARAMETERS = 20
METHOD_LABELS = {
    "elasticity": "elasticity at the base values",
    "prcc": "PRCC",
    "sobol_first": "first-order Sobol index",
    "sobol_total": "total Sobol index",
}


def response_size(parameters: int) -> tuple[float, float]:
    return 7.0, 1.4 + 0.3 * min(parameters, MOST_PARAMETERS)


def draw_response(name: str, parameters: Sequence[str], response: Response, figure: Figure) -> None:
    """The panels share their rows, with the largest total index on top."""
    sizes = [np.nan_to_num(np.abs(response.estimates[method].value)) for method in ("elasticity", "sobol_total")]
    order = np.lexsort(np.negative(sizes))[:MOST_PARAMETERS]
    shown = {method: Estimate(*np.array(each)[:, order]) for method, each in response.estimates.items()}
    rows = np.arange(len(order))
    local, ranks, shares = style.panels(figure, 3, sharey=True)
    names = [parameters[i] for i in order]
    draw_tornado(local, names, shown["elasticity"], "elasticity")
    draw_tornado(ranks, names, shown["prcc"], "prcc")
    _bars(shares, rows - 0.19, shown["sobol_total"], height=0.36, color=style.GREEN, label="total")
    _bars(shares, rows + 0.19, shown["sobol_first"], height=0.36, color=style.ORANGE, label="first order")
    _finish(shares, "Sobol index", shown["sobol_total"])
    shares.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, handlelength=1, columnspacing=1, borderpad=0)
    reach = 1.1 * max(sizes[0].max(), 0.01)
    local.set_xlim(-reach, reach)
    ranks.set_xlim(-1.05, 1.05)
    shares.set_xlim(min(-0.02, shares.get_xlim()[0]), max(1, shares.get_xlim()[1]))
    style.heading(figure, f"Sensitivity of {name}")


def draw_tornado(axes: Axes, parameters: Sequence[str], estimate: Estimate, method: str) -> None:
    """A bar with its interval for each parameter, the first on top."""
    rows = np.arange(len(parameters))
    _bars(axes, rows, estimate, height=0.65, color=np.where(estimate.value > 0, style.RED, style.BLUE))
    _finish(axes, METHOD_LABELS[method], estimate)
    axes.set_yticks(rows, [style.wrapped(name, 24, 1) for name in parameters])
    axes.set_ylim(len(parameters) - 0.5, -0.5)


def _bars(axes: Axes, rows: Any, estimate: Estimate, **look: Any) -> None:
    axes.barh(rows, np.nan_to_num(estimate.value), **look)
    axes.hlines(rows, estimate.low, estimate.high, style.INK, linewidth=1)


def _finish(axes: Axes, label: str, estimate: Estimate) -> None:
    axes.axvline(0, color=style.MUTED, linewidth=0.8)
    axes.set_xlabel(label)
    axes.grid(axis="x")
    axes.set_axisbelow(True)
    axes.locator_params(axis="x", nbins=4)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    for row in np.flatnonzero(np.isnan(estimate.value)):
        axes.text(0, float(row), " undefined", va="center", size=8, color=style.MUTED)
