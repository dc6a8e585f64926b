"""A table whose rows are dated: each row's day, counted from the study's start."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence

from epipipe.spec.data.data_file import fold, quoted, rows_text
from epipipe.spec.data.data_table import Table
from epipipe.spec.data.written_dates import has_time_of_day, read_dates, written
from epipipe.spec.data.written_numbers import is_missing, is_number

TIME_NAMES = ("date", "day", "time", "t", "days")
SERIAL_ZERO = datetime.date(1899, 12, 30)  # spreadsheets count days from here
SERIALS = (10_000, 80_000)  # 1927 to 2119
# What programs write for a date that they do not have.
PLACEHOLDERS = (datetime.date(1970, 1, 1), datetime.date(1900, 1, 1), SERIAL_ZERO)
_DAY, _MONTH = "(0?[1-9]|[12][0-9]|3[01])", "(0?[1-9]|1[0-2])"
DAY_AND_MONTH = re.compile(rf"(?=.*\.\d\d$)({_DAY}\.{_MONTH}|{_MONTH}\.{_DAY})")

Plausible = Callable[[Collection[float]], bool]


def time_column(table: Table, name: str | None) -> int:
    """The named column; without a name, the one that is called `date` or the like, or the one that holds dates."""
    if name is not None:
        return table.position(name)
    positions = range(len(table.header))
    found = [i for i in positions if fold(table.header[i]) in TIME_NAMES]
    found = found or [i for i in positions if any(map(written, list(table.cells(i).values())[:5]))]
    if len(found) != 1:
        example = table.header[found[0] if found else 0]
        message = f"it is not clear which column holds the dates or day numbers. Name it, as in `date: {example}`."
        raise table.source.error(message, table.header_row)
    return found[0]


def read_days(
    table: Table,
    position: int,
    used: Sequence[int],
    start: datetime.date | None,
    end: float,
    plausible: Plausible = lambda days: True,
) -> dict[int, float]:
    """The day of each row that is left. `used` are the columns of values; `plausible` judges a reading of the dates."""
    cells = table.cells(position)
    dated = [row for row, cell in cells.items() if written(cell)]
    numbered = [row for row, cell in cells.items() if is_number(cell) and not written(cell)]
    by_date = len(dated) >= len(numbered)
    _leave_out_undated(table, position, used, dated if by_date else numbered)
    table.check_widths()
    if not by_date:
        return _day_numbers(table, position, start, end)
    return _without_placeholders(table, days_of_dates(table, position, start, plausible), start)


def days_of_dates(
    table: Table, position: int, start: datetime.date | None, plausible: Plausible = lambda days: True
) -> dict[int, float]:
    if start is None:
        raise table.source.error(
            f"{table.title(position)} holds dates, so the study needs the date of its day 0. "
            "Add it, as in `time: {start: 2021-04-02, end: ...}`."
        )

    def days(dates: Collection[datetime.date]) -> list[float]:
        return [float((date - start).days) for date in dates]

    # Rows of other places also show the order of day and month.
    others = {row: cell for row, cell in table.whole_column(position).items() if _is_date(cell, start.year)}
    cells = table.cells(position)
    title = table.title(position)
    dates, how = read_dates(table.source, title, others | cells, start.year, lambda dates: plausible(days(dates)))
    timed = " Times of day are ignored." if any(map(has_time_of_day, set(cells.values()))) else ""
    table.note(f"{title[0].upper()}{title[1:]} holds {how}; day 0 is {start}.{timed}")
    return dict(zip(cells, days([dates[row] for row in cells]), strict=True))


def _is_date(cell: str, near: int) -> bool:
    form = written(cell)
    return form is not None and any(form.date(order, near) for order in form.orders)


def _leave_out_undated(table: Table, position: int, used: Sequence[int], timed: Sequence[int]) -> None:
    """Headings, units, totals and footnotes go. A row of data whose date cannot be read stops the reading."""
    cells, known = table.cells(position), set(timed)
    columns = [table.cells(column) for column in used]
    undated = [row for row in cells if row not in known]
    faulty = [
        row
        for row in undated
        if any(is_number(column[row]) for column in columns)
        and (not timed or timed[0] < row < timed[-1] or _resembles_date(cells[row]))
    ]
    if faulty or not timed:
        rows = faulty or undated
        cell = cells[rows[0]]
        cause = (
            "there is no date" if is_missing(cell) else f"{quoted(cell)} is not a date or a day number like the rest"
        )
        remedy = f"Write dates in full, as in 2021-04-02, or delete {rows_text(rows)}."
        raise table.source.error(f"in {table.title(position)}, {cause}. {remedy}", rows[0])
    table.leave_out(undated, "without a date (headings, totals or footnotes)")


def _resembles_date(cell: str) -> bool:
    words = re.findall(r"[^\W\d]+", cell)
    return len(words) <= 1 and len(re.findall(r"\d+", cell)) > len(words)


def _day_numbers(table: Table, position: int, start: datetime.date | None, end: float) -> dict[int, float]:
    _refuse_dates_without_years(table, position)
    days = table.numbers(position)
    low, high = min(days.values()), max(days.values())
    title = table.title(position).replace("c", "C", 1)
    if start and max(SERIALS[0], end) < low and high < SERIALS[1]:
        table.note(f"{title} holds a spreadsheet's serial numbers for dates; day 0 is {start}.")
        return {row: float(math.floor(serial) - (start - SERIAL_ZERO).days) for row, serial in days.items()}
    table.note(f"{title} holds day numbers, from {low:g} to {high:g}.")
    return days


def _refuse_dates_without_years(table: Table, position: int) -> None:
    """13.01, 14.01 and 15.01 are numbers too."""
    cells = table.cells(position)
    named_for_numbers = fold(table.header[position]) in set(TIME_NAMES) - {"date"}
    if not named_for_numbers and all(DAY_AND_MONTH.fullmatch(cell.strip()) for cell in cells.values()):
        row, cell = next(iter(cells.items()))
        raise table.source.error(
            f"in {table.title(position)}, {quoted(cell)} looks like a date without a year. Write dates in full, as in "
            "2021-04-02. If these are day numbers, call the column `day`.",
            row,
        )


def _without_placeholders(table: Table, days: dict[int, float], start: datetime.date | None) -> dict[int, float]:
    for date in PLACEHOLDERS if start else ():
        day = (date - (start or date)).days
        distances = [abs(other - day) for other in days.values() if other != day]
        if distances and min(distances) > 2 * 366 < -day:
            table.leave_out(
                [row for row in days if days[row] == day], f"dated {date}, which stands for an unknown date"
            )
    return {row: days[row] for row in table.rows}


def day_text(day: float, start: datetime.date | None) -> str:
    try:
        return str(start + datetime.timedelta(days=day)) if start and day == int(day) else f"day {day:g}"
    except OverflowError:
        return f"day {day:g}"


def merge_repeats(
    table: Table, position: int, days: Mapping[int, float], values: Mapping[int, float], start: datetime.date | None
) -> dict[float, int]:
    """For each day that has a value, in ascending order, the row that holds it. Repeats must agree."""
    first: dict[float, int] = {}
    repeats = [row for row in values if not math.isnan(values[row]) and first.setdefault(days[row], row) != row]
    if clashes := [row for row in repeats if values[row] != values[first[days[row]]]]:
        row, other = clashes[0], first[days[clashes[0]]]
        also = f" The same goes for {rows_text(clashes[1:])}." if clashes[1:] else ""
        raise table.source.error(
            f"{day_text(days[row], start)} is also in row {other}, and {table.title(position)} disagrees: "
            f"{values[row]:.12g} here, {values[other]:.12g} there.{also} {_remedy_for_repeats(table, row, other)}",
            row,
        )
    if repeats:
        table.note(
            f"In {table.title(position)}, a day that repeats with the same value counts once: {rows_text(repeats)}."
        )
    return dict(sorted(first.items()))


def _remedy_for_repeats(table: Table, row: int, other: int) -> str:
    for position, name in enumerate(table.header):
        cells = table.cells(position)
        words = not any(is_number(cell) or is_missing(cell) or written(cell) for cell in (cells[row], cells[other]))
        if name and words and fold(cells[row]) != fold(cells[other]):
            return f"Pick one set of rows, as in `where: {{{name}: {quoted(cells[other].strip())}}}`."
    return "Delete the wrong row; or, if the file covers several places, pick one with `where`."
