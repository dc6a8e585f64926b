"""One value for each day, from dated rows: the keys `combine`, `cumulative` and `negative`, in that order."""

from __future__ import annotations

import datetime
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from epipipe.spec.data.data_file import fold, quoted, rows_text
from epipipe.spec.data.data_table import TOTALS, Table
from epipipe.spec.data.periods import whole_months
from epipipe.spec.data.timeline import VALUE, Timeline, day_text
from epipipe.spec.limits import DATA_ROWS
from epipipe.spec.phrases.words import count

COUNT = "count"  # the column that `combine: count` makes
_WHOLES = (*TOTALS, "grand total", "all", "all ages", "overall")


class Dated(NamedTuple):
    value: float
    rows: Sequence[int]  # those that it comes from
    since: float | None = None  # for a difference of running totals: the day of the earlier one


Values = dict[float, Dated]
"""By day, ascending. A day whose value is missing is not among them."""


def value_column(table: Table, name: str) -> int | None:
    """The position of a column of values; None for the `count` of a line list, which is not in the file."""
    source = table.source
    if source.combine == "count":
        if fold(name) != COUNT:
            raise source.error(
                f"`combine: count` gives one column, `{COUNT}`, and not {name!r}. Use that one; or, to add up a "
                "column of the file, write `combine: sum`."
            )
        if COUNT in map(fold, table.header):
            table.warn(f"the file's own column `{COUNT}` is not read: each row counts as 1. See `combine: sum`.")
        return None
    if fold(name) not in map(fold, table.header):
        if table.dates_across:
            raise source.error(f"the file has one column for each date, so its cells are called `{VALUE}`. Use that.")
        if fold(name) == COUNT:
            hint = "If each row is one case, write `combine: count`."
            raise source.error(f"there is no column {name!r}. {hint}", table.header_row)
    return table.position(name)


def title_of(table: Table, position: int | None) -> str:
    return f"`{COUNT}`" if position is None else table.title(position)


def rows_of(values: Values, days: Iterable[float]) -> list[int]:
    return [row for day in days for row in values[day].rows]


def read_values(
    table: Table, position: int | None, timeline: Timeline, start: datetime.date | None, end: float
) -> Values:
    """From the rows that are left in the table."""
    rows: dict[float, list[int]] = defaultdict(list)
    for row in sorted(table.rows, key=timeline.days.__getitem__):
        rows[timeline.days[row]].append(row)
    if position is None:
        table.note(f"Counted {count(len(table.rows), 'row')} by their dates, with 0 between them.")
        days = sorted({*rows, *counted_days(table, timeline, start, end)})
        return {day: Dated(float(len(rows[day])), rows[day]) for day in days if day <= end}
    numbers = table.numbers(position)
    if missing := [row for row, number in numbers.items() if math.isnan(number)]:
        sums = ", and with each the sum of its date" if table.source.combine else ""
        table.note(
            f"Left out {count(len(missing), 'missing value')} of {table.title(position)}{sums}: {rows_text(missing)}."
        )
    if table.source.combine:
        return _sums(table, position, rows, numbers, start)
    return _single_values(table, position, rows, numbers, start)


def counted_days(table: Table, timeline: Timeline, start: datetime.date | None, end: float) -> list[float]:
    """The days, weeks or months of a line list from its first date to its last, as far as the time span needs them."""
    days = sorted(set(timeline.days.values()))
    first, last = days[0], min(days[-1], end)
    ticks: list[float] | None
    if timeline.period in ("month", "year"):
        step = 1 if timeline.period == "month" else 12
        ticks = whole_months(days, start, range(0, int(last - first) // 28 + 1, step))
    else:
        step = 7 if timeline.period == "week" else 1
        skipped = max(math.floor(-first / step), 0)
        table.source.check(DATA_ROWS, int(last - first) // step - skipped)
        ticks = [first + step * i for i in range(skipped, int(last - first) // step + 1)]
        if any(day % step for day in (later - first for later in days)):
            ticks = None
    if ticks is None:
        raise table.source.error(f"`combine: count` counts whole {timeline.period}s. Round the file's times up.")
    return [day for day in ticks if day <= last]


def _single_values(
    table: Table,
    position: int,
    rows: Mapping[float, Sequence[int]],
    numbers: Mapping[int, float],
    start: datetime.date | None,
) -> Values:
    """Rows of the same day must agree."""
    values: Values = {}
    repeats: dict[int, float] = {}
    for day, own in rows.items():
        if present := [row for row in own if not math.isnan(numbers[row])]:
            values[day] = Dated(numbers[present[0]], present[:1])
            repeats |= dict.fromkeys(present[1:], day)
    if clashes := sorted(row for row, day in repeats.items() if numbers[row] != values[day].value):
        row, day = clashes[0], repeats[clashes[0]]
        also = f" The same goes for {rows_text(clashes[1:])}." if clashes[1:] else ""
        remedy = table.remedy_for_several(values[day].rows[0], row)
        slip = " If this row is a slip, delete it." if len(clashes) == 1 else ""
        raise table.source.error(
            f"{day_text(day, start)} is also in {rows_text(values[day].rows)}, and {table.title(position)} disagrees: "
            f"{numbers[row]:.12g} here, {values[day].value:.12g} there.{also} {remedy}{slip}",
            row,
        )
    if repeats:
        table.note(
            f"In {table.title(position)}, a day that repeats with the same value counts once: {rows_text(repeats)}."
        )
    return values


def _sums(
    table: Table,
    position: int,
    rows: Mapping[float, Sequence[int]],
    numbers: Mapping[int, float],
    start: datetime.date | None,
) -> Values:
    """A sum with a missing part is missing."""
    _refuse_wholes_among_parts(table)
    title = table.title(position)
    parts = {day: [numbers[row] for row in own] for day, own in rows.items()}
    values = {day: Dated(math.fsum(own), rows[day]) for day, own in parts.items() if not any(map(math.isnan, own))}
    table.note(f"Added up {count(len(numbers), 'value')} of {title} by date, to {count(len(values), 'sum')}.")
    telling = [day for day in values if sum(part != 0 for part in parts[day]) > 2]
    if len(telling) > 2 and all(math.isclose(2 * max(parts[day]), values[day].value) for day in telling):
        row = max(rows[telling[0]], key=numbers.__getitem__)
        table.warn(
            f"on each date one value of {title} is the sum of the others, as in {rows_text([row])}, so `combine: sum` "
            "counts everyone twice. Pick either the total or its parts with `where`."
        )
    if table.source.is_cumulative(table.header[position]):
        fewer = [day for before, day in itertools.pairwise(values) if len(rows[day]) < len(rows[before])]
        if fewer:
            table.warn(
                f"{day_text(fewer[0], start)} has fewer rows than the date before, so its sum of running totals in "
                f"{title} is too low. Add the rows that are absent, with an empty cell if the value is not known."
            )
    return values


def _refuse_wholes_among_parts(table: Table) -> None:
    for position, name in enumerate(table.header):
        cells = table.cells(position)
        labels = {cell.strip() for cell in cells.values()}
        if len(labels) > 1 and (wholes := sorted(label for label in labels if fold(label) in _WHOLES)):
            row = next(row for row, cell in cells.items() if cell.strip() == wholes[0])
            raise table.source.error(
                f"{quoted(wholes[0])} in {table.title(position)} would be added to its own parts. Pick it with "
                f"`where: {{{quoted(name)}: {quoted(wholes[0])}}}`, or list the parts there.",
                row,
            )


def differences(table: Table, title: str, totals: Values) -> Values:
    """What each running total adds to the one before."""
    if len(totals) < 2:
        raise table.source.error(
            f"{title} is a running total, and needs two dates or more to give a count, but has {len(totals)} "
            "for the study's time span. Check `time` and `cumulative`."
        )
    first = next(iter(totals.values()))
    table.note(f"Took the differences of {title}. Its first total, {first.value:.12g}, gives no count of its own.")
    return {
        day: Dated(totals[day].value - totals[before].value, totals[day].rows, before)
        for before, day in itertools.pairwise(totals)
    }


def skipped_negatives(table: Table, title: str, values: Values) -> Collection[float]:
    """The days that `negative: skip` leaves out."""
    days = {day for day, each in values.items() if each.value < 0} if table.source.negative == "skip" else set()
    if days:
        total = math.fsum(values[day].value for day in days)
        table.note(
            f"Left out {count(len(days), 'negative correction')} of {title}, {total:.12g} in all: "
            f"{rows_text(rows_of(values, days))}."
        )
    return days
