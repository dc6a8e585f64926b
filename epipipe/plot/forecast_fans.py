"""A fit over time: the values of a schedule, Rt, and forecasts that fan out from the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epipipe.inference.fit.estimates import FittedColumn
from epipipe.inference.fit.forecasting import ColumnForecast, band
from epipipe.plot.look import style
from epipipe.spec.study import Observation, Study

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

MOST_BANDS = 4  # with more scenarios, only the first has bands
LEAST_HISTORY = 3  # the data that are shown, in lengths of the forecast
HEADROOM = 3  # times the highest value or median, above which a band is cut off


def draw_schedule(axes: Axes, periods: pandas.DataFrame, last_day: float, study: Study) -> None:
    """The rows of tables/schedule.csv for one parameter, up to the last fitted day."""
    edges = style.time_axis(axes, study, [*periods["from"], last_day])
    axes.stairs(periods["value"], edges, baseline=None, color=style.BLUE, linewidth=1.5, label="estimate")
    if periods["low"].notna().all():
        low, high = periods["low"].to_numpy(), periods["high"].to_numpy()
        axes.stairs(
            high, edges, baseline=low, fill=True, color=style.BLUE, alpha=style.BAND_ALPHA, label="95% interval"
        )
    _show_zero(axes)


def draw_rt(axes: Axes, rt: pandas.DataFrame, study: Study) -> None:
    days = style.time_axis(axes, study, rt[study.time_unit.name])
    axes.axhline(1, color=style.MUTED, linewidth=0.8, linestyle="--")
    axes.plot(days, rt["value"], color=style.BLUE)
    axes.fill_between(days, rt["low"], rt["high"], color=style.BLUE, alpha=style.BAND_ALPHA, linewidth=0)
    _show_zero(axes)


def _show_zero(axes: Axes) -> None:
    axes.use_sticky_edges = False
    axes.autoscale_view()
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))


def draw_forecast(
    axes: Axes, study: Study, observation: Observation, fitted: FittedColumn, forecast: ColumnForecast
) -> None:
    """The latest data, each scenario's median and bands, and the held-out rows."""
    last = fitted.days[-1]
    end = max([last, *forecast.days, *(forecast.scores.days if forecast.scores else [])])
    recent = fitted.days >= last - max(LEAST_HISTORY * (end - last), 13 * observation.step)
    past = style.time_axis(axes, study, fitted.days[recent])
    axes.plot(past, fitted.observed[recent], "o", color=style.INK, markersize=3, label="fitted data", zorder=4)
    axes.plot(past, fitted.expected[recent], color=style.MUTED, linewidth=1, label="fit")
    axes.axvline(past[-1], color=style.FAINT, zorder=0)
    days, highest = style.time_axis(axes, study, [last, *forecast.days]), fitted.observed[recent].max()
    for number, (scenario, quantiles) in enumerate(forecast.quantiles.items()):
        joined = np.column_stack([np.full(len(quantiles), fitted.expected[-1]), quantiles])
        line, median = style.line_style(number), band(joined, 0)[0]
        axes.plot(days, median, **line, label=scenario if study.scenarios else "forecast", zorder=3)
        highest = np.nanmax([highest, *median])
        if number == 0 or len(forecast.quantiles) <= MOST_BANDS:
            for share in (0.5, 0.9):
                axes.fill_between(days, *band(joined, share), color=line["color"], alpha=0.16, linewidth=0)
    if held_out := observation.held_out:
        shown = held_out.days <= end
        held_days, values = style.time_axis(axes, study, held_out.days[shown]), held_out.values[shown]
        axes.plot(
            held_days, values, "o", color=style.INK, markerfacecolor="white", markersize=4, label="held out", zorder=5
        )
        highest = values.max(initial=highest)
    _show_zero(axes)
    if 0 < HEADROOM * highest < axes.get_ylim()[1]:
        axes.set_ylim(top=HEADROOM * highest)
