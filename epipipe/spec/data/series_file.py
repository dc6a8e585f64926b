"""A series from a file: values that each hold until the next."""

from __future__ import annotations

import datetime
import math

import numpy as np

from epipipe.spec.data.data_file import Source
from epipipe.spec.data.data_table import Table
from epipipe.spec.data.timeline import TIME_NAMES, day_text, merge_repeats, read_days, time_column
from epipipe.spec.data.written_numbers import is_missing
from epipipe.spec.study import Series
from epipipe.spec.words import count


def read_series(
    source: Source,
    date: str | None,
    column: str,
    start: datetime.date | None,
    end: float,
    before: float | None = None,
) -> tuple[Series, list[str]]:
    """The steps inside the time span, the first of them on day 0, and notes on how the file was read."""
    table = Table(source, [column, *([date] if date else TIME_NAMES)])
    when, position = time_column(table, date), table.position(column)
    days = read_days(table, when, [position], start, end)
    missing = [row for row, cell in table.cells(position).items() if is_missing(cell)]
    table.leave_out(missing, "with a missing value, so that the one before holds on")
    if not table.rows:
        raise source.error(f"{table.title(position)} has no values. Choose another with `column`.")
    first = min(days[row] for row in table.rows)
    if first > 0 and before is None:
        raise source.error(
            f"the first value of {table.title(position)} is for {day_text(first, start)}, after the study's start. "
            "Say what holds until then, as in `before: 0`."
        )
    opening = max((days[row] for row in table.rows if days[row] <= 0), default=-math.inf)
    table.leave_out([row for row in table.rows if days[row] < opening], "replaced before the study's start")
    table.leave_out([row for row in table.rows if days[row] > end], "after the study's end")
    values = table.numbers(position)
    rows = merge_repeats(table, position, days, values, start)
    steps = {0.0: before} | {max(day, 0.0): values[row] for day, row in rows.items()}
    last = max(steps)
    table.note(
        f"Took {count(len(rows), 'value')} of {table.title(position)}. "
        f"The last, {steps[last]:.12g}, holds from {day_text(last, start)} to the end."
    )
    return Series(np.array(list(steps)), np.array(list(steps.values()), dtype=float)), table.notes
