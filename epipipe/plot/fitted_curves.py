"""Observed values beside the fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epipipe.inference.fit.estimates import FittedColumn
from epipipe.plot.look import style
from epipipe.spec.study import Array, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_VECTOR_POINTS = 2000  # more would make an SVG heavy


def draw_fitted_curve(axes: Axes, column: FittedColumn, study: Study | None = None) -> None:
    """Against dates, if a study with a start is given."""
    days, curve_days = (style.time_axis(axes, study, each) for each in (column.days, column.curve_days))
    many = len(days) > MOST_VECTOR_POINTS
    axes.plot(days, column.observed, "o", color=style.INK, markersize=3, label="data", zorder=3, rasterized=many)
    axes.plot(curve_days, column.curve, color=style.BLUE, label="fit", zorder=4)
    if np.isfinite(column.band).all():
        _shade(
            axes,
            curve_days,
            column.band,
            2 * style.BAND_ALPHA,
            "95% of the posterior" if column.posterior else "95% of refits",
        )
    if column.count_band is not None:
        label = "95% of predicted data" if column.posterior else "95% of counts"
        _shade(axes, curve_days, column.count_band, 0.6 * style.BAND_ALPHA, label)


def draw_residuals(axes: Axes, column: FittedColumn, study: Study | None = None) -> None:
    days = style.time_axis(axes, study, column.days)
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    axes.plot(days, column.residuals, "o", color=style.INK, markersize=2.5, rasterized=len(days) > MOST_VECTOR_POINTS)


def _shade(axes: Axes, days: Array, band: Array, alpha: float, label: str) -> None:
    axes.fill_between(days, band[0], band[1], color=style.BLUE, alpha=alpha, linewidth=0, label=label)
