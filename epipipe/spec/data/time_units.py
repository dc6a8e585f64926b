"""What a column of plain numbers counts. It is taken for days only where nothing speaks against that."""

from __future__ import annotations

import datetime
import itertools
import math
import re
import statistics
from collections.abc import Collection, Mapping

from epipipe.spec.clock import DAY, TimeUnit
from epipipe.spec.data.data_file import fold, quoted
from epipipe.spec.data.data_table import Table
from epipipe.spec.data.periods import day_of_decimal_year, day_of_month_number
from epipipe.spec.data.written_dates import plain_text

SERIALS = (10_000, 80_000)  # a spreadsheet's numbers for the dates from 1927 to 2119
YEARS = (1800, 2200)
LEAST_ROWS = 4  # fewer say nothing about their unit by how little they cover
# In the languages of the month names. Days come first, so that "day of the year" counts days.
_UNIT_WORDS = {
    "day": r"days?|doy|hari|tage?|jours?|dias?|giorn[oi]|dag(?:en)?",
    "week": r"(?:[a-z]*weeks?|(?:epi|iso|mmwr|year|cal)?wks?)(?:no|nr|num|number)?|ew|kw|woy|minggu|pekan|[a-z]*wochen?"
    r"|semaines?|semanas?|settiman[ae]|weken",
    "month": r"[a-z]*months?(?:no|nr|num|number)?|mon|mth|bulan|[a-z]*monate?|mois|mes(?:es|e)?|maand(?:en)?",
    "year": r"[a-z]*years?|(?:epi|iso|mmwr|dec)?yrs?|tahun|[a-z]*jahre?|annees?|anos?|ann[oi]|jaar",
}
_DAY, _MONTH = "(0?[1-9]|[12][0-9]|3[01])", "(0?[1-9]|1[0-2])"
_DAY_AND_MONTH = re.compile(rf"(?=.*\.\d\d$)({_DAY}\.{_MONTH}|{_MONTH}\.{_DAY})")
_MEANINGS = {
    "week": "week n ends on day 7n",
    "month": "month n ends n months after the start",
    "year": "2021.0 is the start of 2021",
}


def unit_in_name(title: str) -> str | None:
    """The unit that a column is named for, as with `epi_week` or `MMWRWeek`."""
    words = re.findall(r"[a-z]+", plain_text(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))
    return next((unit for unit, form in _UNIT_WORDS.items() if any(re.fullmatch(form, word) for word in words)), None)


def required_start(table: Table, position: int, start: datetime.date | None, holds: str) -> datetime.date:
    if start is None:
        raise table.source.error(
            f"{table.title(position)} holds {holds}, so the study needs the date of its day 0. "
            "Add it, as in `time: {start: 2021-04-02, end: ...}`."
        )
    return start


def days_of_numbers(table: Table, position: int, start: datetime.date | None, end: float) -> dict[int, float]:
    """The day of each row, from a column of plain numbers."""
    unit, title = table.source.date_unit, table.title(position)
    if unit is None:
        _refuse_dates_without_years(table, position)
    numbers = table.numbers(position)
    low, high = min(numbers.values()), max(numbers.values())
    own = table.source.time_unit
    if own is not DAY and _counts_in(own, table, position, low, end):
        table.note(f"The times in {title} are {own.name}s from the start, from {low:g} to {high:g}.")
        return {row: number * own.days for row, number in numbers.items()}
    if unit in (None, "day") and max(SERIALS[0], end) < low and high < SERIALS[1]:
        start = required_start(table, position, start, "what look like a spreadsheet's serial numbers for dates")
        zero = table.grid.serial_zero
        table.note(f"The dates in {title} are a spreadsheet's serial numbers, counted from {zero}; day 0 is {start}.")
        return {row: float(math.floor(serial) - (start - zero).days) for row, serial in numbers.items()}
    if unit is None:
        _question_unit(table, position, numbers.values(), end)
    if unit is None or unit == "day":
        table.note(f"The times in {title} are day numbers, from {low:g} to {high:g}.")
        return numbers
    table.note(f"The times in {title} are {unit}s, from {low:g} to {high:g}: {_MEANINGS[unit]}.")
    return _converted(table, position, numbers, unit, start)


def _counts_in(own: TimeUnit, table: Table, position: int, low: float, end: float) -> bool:
    """Whether plain numbers count a study's own weeks or years, and are not calendar years or serial numbers."""
    unit = table.source.date_unit or unit_in_name(table.header[position])
    if unit not in (None, own.name) or fold(table.header[position]) == "day":
        return False
    if own.name == "week":
        _refuse_numbers_within_years(table, position, table.numbers(position), "week")
    return low <= YEARS[0] or low * own.days <= end


def _converted(
    table: Table, position: int, numbers: Mapping[int, float], unit: str, start: datetime.date | None
) -> dict[int, float]:
    title = table.title(position)
    if fold(table.header[position]) == "day":
        raise table.source.error(f"a column called `day` counts days, not {unit}s. Rename it, or remove `date_unit`.")
    if unit != "year":
        _refuse_numbers_within_years(table, position, numbers, unit)
    if unit == "week":
        return {row: 7 * number for row, number in numbers.items()}
    start = required_start(table, position, start, f"{unit}s")
    convert = day_of_month_number if unit == "month" else day_of_decimal_year
    days = {}
    for row, number in numbers.items():
        try:
            if unit == "year" and number < 1000:
                raise ValueError(number)
            days[row] = convert(number, start)
        except (OverflowError, ValueError):
            form = "Write years in full, as in 2021.25" if unit == "year" else "Count months from the study's start"
            message = f"{number:g} in {title} cannot be a {unit}. {form}, or correct `date_unit`."
            raise table.source.error(message, row) from None
    return days


def _question_unit(table: Table, position: int, numbers: Collection[float], end: float) -> None:
    """Stop where the numbers may well count something other than days."""
    named = unit_in_name(table.header[position])
    if named == "day":
        return
    times = sorted(set(numbers))
    low, high = times[0], times[-1]
    if named:
        cause = f"is named for {named}s"
    elif YEARS[0] < low and high < YEARS[1] and (low > end or any(time % 1 for time in times)):
        cause, named = "looks like years", "year"
    elif _is_sliver(times, end):
        cause, named = f"would, as days, cover only a sliver of the study's {end:g} days", "week"
    else:
        return
    advice = f"Write `date_unit: {named}` if {_MEANINGS[named]}, or `date_unit: day` if these are days."
    if named != "year" and (years := year_column(table, position)) is not None:
        advice += f" {_pair_advice(table, years, position, named)}"
    message = f"{table.title(position)} holds plain numbers, from {low:g} to {high:g}, and {cause}. {advice}"
    # Weeks are counted from 1. Rows from 0 on are most likely the first days of an outbreak, fitted to project it.
    if low == 0 and unit_in_name(table.header[position]) is None:
        table.warn(f"{message} They are taken for days.")
    else:
        raise table.source.error(message, table.header_row)


def _is_sliver(times: list[float], end: float) -> bool:
    """Whether the rows count on in small steps, and would fit into the time span as weeks too."""
    if len(times) < LEAST_ROWS:
        return False
    step = statistics.median(later - time for time, later in itertools.pairwise(times))
    return step <= 2 and 7 * (times[-1] - times[0]) <= end + 7


def year_column(table: Table, other: int) -> int | None:
    return next((i for i, name in enumerate(table.header) if i != other and unit_in_name(name) == "year"), None)


def _pair_advice(table: Table, years: int, position: int, unit: str) -> str:
    pair = f"`date: [{quoted(table.header[years])}, {quoted(table.header[position])}]`"
    key = "`week_system: iso` or `mmwr`" if unit == "week" else "`date_unit: month`"
    return f"For {unit}s of the year, write {pair} and {key}."


def _refuse_numbers_within_years(table: Table, position: int, numbers: Mapping[int, float], unit: str) -> None:
    """Weeks 51, 52, 1, 2 are not counted from the study's start, and would be read out of order."""
    last = (52, 53) if unit == "week" else (12,)
    listed = list(numbers.values())
    if max(listed) > max(last):
        return
    years = year_column(table, position)
    several_years = years is not None and len({cell.strip() for cell in table.cells(years).values()}) > 1
    turns = any(min(pair) == 1 and max(pair) in last for pair in itertools.pairwise(listed))
    # Several places, one after another, also turn from 52 to 1, but leave no hole.
    hole = max((b - a for a, b in itertools.pairwise(sorted(set(listed)))), default=0) > 2
    if turns and (several_years or hole):
        advice = f"Number the {unit}s on from the study's start, or add a column of years and list both under `date`."
        if years is not None:
            advice = _pair_advice(table, years, position, unit)
        raise table.source.error(f"the {unit}s in {table.title(position)} start again at 1 in a new year. {advice}")


def _refuse_dates_without_years(table: Table, position: int) -> None:
    """13.01, 14.01 and 15.01 are numbers too."""
    cells, name = table.cells(position), table.header[position]
    named_for_numbers = fold(name) in ("time", "t") or unit_in_name(name)
    if not named_for_numbers and all(_DAY_AND_MONTH.fullmatch(cell.strip()) for cell in cells.values()):
        row, cell = next(iter(cells.items()))
        raise table.source.error(
            f"in {table.title(position)}, {quoted(cell)} looks like a date without a year. Write dates in full, as in "
            "2021-04-02. If these are day numbers, write `date_unit: day`.",
            row,
        )
