"""The observed columns that a fit compares with the model."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping

import numpy as np

from epipipe.spec.data.data_file import Source, fold, rows_text
from epipipe.spec.data.data_table import Table
from epipipe.spec.data.timeline import TIME_NAMES, day_text, merge_repeats, read_days, time_column
from epipipe.spec.errors import StudyError, suggestion
from epipipe.spec.expressions.expr import find
from epipipe.spec.study import Observation, Quantity
from epipipe.spec.words import count


def read_observations(
    source: Source,
    date: str | None,
    observe: Mapping[str, Quantity],
    weights: Mapping[str, float],
    loss: str,
    start: datetime.date | None,
    end: float,
) -> tuple[tuple[Observation, ...], list[str]]:
    """The cells that are present and inside the time span, and notes on how the file was read."""
    weight_of = _weights(source, observe, weights)
    table = Table(source, [*observe, *([date] if date else TIME_NAMES)])
    when = time_column(table, date)
    positions = {column: table.position(column) for column in observe}
    # A reading of the dates that leaves a single row to fit is not the one that was meant.
    days = read_days(
        table, when, list(positions.values()), start, end, lambda days: sum(0 <= day <= end for day in days) > 1
    )
    _keep_time_span(table, days, start, end)
    observations = []
    for column, position in positions.items():
        values = _values(table, position, days, observe[column], loss)
        rows = merge_repeats(table, position, days, values, start)
        span = f"{day_text(min(rows), start)} to {day_text(max(rows), start)}"
        table.note(f"Fitted {count(len(rows), 'value')} of {table.title(position)}, from {span}.")
        series = np.array(list(rows)), np.array([values[row] for row in rows.values()])
        observations.append(Observation(column, observe[column], *series, weight_of.get(column, 1.0)))
    return tuple(observations), table.notes


def _weights(source: Source, observe: Mapping[str, Quantity], weights: Mapping[str, float]) -> dict[str, float]:
    columns = {fold(column): column for column in observe}
    for name in weights:
        if fold(name) not in columns:
            raise StudyError(
                f"`weights` names '{name}', which is not observed. {suggestion(name, observe)}", source.place
            )
    return {name if name in observe else columns[fold(name)]: weight for name, weight in weights.items()}


def _keep_time_span(table: Table, days: Mapping[int, float], start: datetime.date | None, end: float) -> None:
    table.leave_out([row for row, day in days.items() if day < 0], "before the study's start")
    table.leave_out([row for row, day in days.items() if day > end], "after the study's end")
    if not table.rows:
        first, last = (day_text(extreme(days.values()), start) for extreme in (min, max))
        raise table.source.error(
            f"the rows run from {first} to {last}, and none is inside the study's time span, "
            f"{day_text(0, start)} to {day_text(end, start)}. Correct `time`."
        )


def _values(table: Table, position: int, days: Mapping[int, float], quantity: Quantity, loss: str) -> dict[int, float]:
    title = table.title(position)
    cells = table.numbers(position)
    values = {row: value for row, value in cells.items() if not math.isnan(value)}
    if missing := cells.keys() - values.keys():
        table.note(f"Left out {count(len(missing), 'missing value')} of {title}: {rows_text(missing)}.")
    if find([quantity.expr], "daily") and (early := [row for row in values if days[row] < 1]):
        reason = "since the day that it counts begins before the study's start"
        table.note(f"Left out {count(len(early), 'value')} of {title}, {reason}: {rows_text(early)}.")
        values = {row: value for row, value in values.items() if days[row] >= 1}
    if not values:
        raise table.source.error(f"{title} has no value inside the study's time span. Remove it from `observe`.")
    if loss != "least_squares":
        _check_counts(table, title, values, loss)
    return values


def _check_counts(table: Table, title: str, values: Mapping[int, float], loss: str) -> None:
    if negative := [row for row, value in values.items() if value < 0]:
        raise table.source.error(
            f"{title} has the negative count {values[negative[0]]:.12g}, which the {loss} loss cannot fit. "
            f"Correct or empty the cell in {rows_text(negative)}, or use `loss: least_squares`.",
            negative[0],
        )
    if fractions := [row for row, value in values.items() if value % 1]:
        table.note(f"The {loss} loss is meant for counts, but {title} has fractions: {rows_text(fractions)}.")
