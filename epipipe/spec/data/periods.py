"""The calendar's weeks, months and years. A row for a week or a month stands on its last day.

ISO weeks run from Monday to Sunday. MMWR weeks, those of the US CDC, run from Sunday to Saturday. In both systems,
week 1 is the first with four days in the year, which is the one that holds 4 January. So some years have 53 weeks.
"""

from __future__ import annotations

import calendar
import datetime
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from epipipe.spec.data.written_dates import plain_text

WEEK = datetime.timedelta(weeks=1)
_FIRST_WEEKDAY = {"iso": calendar.MONDAY, "mmwr": calendar.SUNDAY}
_YEAR, _NUMBER, _MARK = r"(?P<year>(?:1[89]|2[01])\d\d)", r"(?P<number>\d\d?)", r"(?P<mark>week ?|wk ?|w)"
_FORMS = (
    re.compile(rf"{_YEAR}[-/_ ]?{_MARK}{_NUMBER}"),
    re.compile(rf"{_MARK}{_NUMBER},? ?[-/_ ]{_YEAR}"),
    re.compile(rf"{_YEAR}(?:[-/_]|(?=\d\d$)){_NUMBER}"),
    re.compile(rf"{_NUMBER}[-/]{_YEAR}"),
)


class PartOfYear(NamedTuple):
    """A week or a month, by its number in the year."""

    year: int
    number: int
    marked_as_week: bool = False  # as in 2023-W10; 2023-10 could be either


def part_of_year(cell: str) -> PartOfYear | None:
    """None if the cell does not have a form such as 2023-W40, 2023-40 or 202340."""
    text = plain_text(cell)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return PartOfYear(int(match["year"]), int(match["number"]), "mark" in match.groupdict())
    return None


def _first_day(year: int, system: str) -> datetime.date:
    fourth = datetime.date(year, 1, 4)
    return fourth - datetime.timedelta(days=(fourth.weekday() - _FIRST_WEEKDAY[system]) % 7)


def weeks_in(year: int, system: str) -> int:
    return (_first_day(year + 1, system) - _first_day(year, system)) // WEEK


def last_day_of_week(year: int, week: int, system: str) -> datetime.date:
    return _first_day(year, system) + week * WEEK - datetime.timedelta(days=1)


def last_day_of_month(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def months_later(date: datetime.date, months: int, last_day: bool = False) -> datetime.date:
    """The same day of that month, or its last day if asked for or if the month is too short."""
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    last = last_day_of_month(year, month + 1)
    return last if last_day else last.replace(day=min(date.day, last.day))


def day_of_month_number(number: float, start: datetime.date) -> float:
    """Month n ends n calendar months after the start."""
    whole = math.floor(number)
    return _between(months_later(start, whole), months_later(start, whole + 1), number - whole, start)


def day_of_decimal_year(year: float, start: datetime.date) -> float:
    """2021.0 is the start of 1 January 2021."""
    whole = math.floor(year)
    return _between(datetime.date(whole, 1, 1), datetime.date(whole + 1, 1, 1), year - whole, start)


def _between(first: datetime.date, last: datetime.date, share: float, start: datetime.date) -> float:
    return (first - start).days + share * (last - first).days


def whole_months(days: Sequence[float], start: datetime.date | None, offsets: Sequence[int]) -> list[float] | None:
    """If all days have the same place in their months: that place, so many months after the first. Otherwise None."""
    if start is None or any(day % 1 for day in days):
        return None
    try:
        dates = [start + datetime.timedelta(days=day) for day in days]
        ends = all(date == last_day_of_month(date.year, date.month) for date in dates)
        anchor = max(dates, key=lambda date: date.day)
        if not ends and any(date.day != min(anchor.day, months_later(date, 0, last_day=True).day) for date in dates):
            return None
        back = 12 * (dates[0].year - anchor.year) + dates[0].month - anchor.month
        return [float((months_later(anchor, back + offset, ends) - start).days) for offset in offsets]
    except (OverflowError, ValueError):  # beyond the years 1 to 9999
        return None
