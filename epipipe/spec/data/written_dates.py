"""Dates as people write them, with the order of day and month decided from the whole column."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

from epipipe.spec.data.data_file import Source, Stored, fold, quoted, rows_text

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# English, Indonesian, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTHS = (
    "january januari januar janvier enero janeiro gennaio",
    "february februari pebruari februar fevrier febrero fevereiro febbraio",
    "march maret marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mei mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august agustus agt ags aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november nopember novembre noviembre novembro",
    "december desember dezember decembre diciembre dezembro dicembre",
)
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2012\u2013\u2014\u2015\u2212", "-"))
_R_PREFIX = re.compile(r"^x(?=\d+\.\d+\.\d+$)")  # R makes the name X1.22.20 of a heading 1/22/20
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_TIME = re.compile(r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[年月日년월일]")
_FIELDS = re.compile(
    r"(\d{1,4}|[a-z]+)(?:[-/., ]+|(?<=\d)(?=[a-z]))(\d{1,2}|[a-z]+)(?:[-/., ]+|(?<=[a-z]))(\d{1,4})[. ]*"
)


class Written(NamedTuple):
    """A date's three fields, and the orders that their form allows."""

    fields: tuple[int, int, int]
    orders: tuple[str, ...]
    short_year: bool

    def date(self, order: str, near: int) -> datetime.date | None:
        """The date if the column is in this order. A two-digit year is the one nearest to the year `near`."""
        if len(self.orders) > 1 and order not in self.orders:
            return None
        parts = dict(zip(order if order in self.orders else self.orders[0], self.fields, strict=True))
        year = near + (parts["y"] - near + 50) % 100 - 50 if self.short_year else parts["y"]
        try:
            return datetime.date(year, parts["m"], parts["d"])
        except ValueError:
            return None


def plain_text(cell: str) -> str:
    """Folded, without accents, and with a hyphen for every kind of dash."""
    bare = "".join(c for c in unicodedata.normalize("NFD", fold(cell)) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", bare).translate(_DASHES)


@lru_cache(maxsize=4096)
def written(cell: str) -> Written | None:
    """None if the cell does not have the form of a date."""
    text = _FILLER.sub(" ", _TIME.sub("", _WEEKDAY.sub("", plain_text(cell))))
    text = _R_PREFIX.sub("", text)
    match = re.fullmatch(r"((?:1[89]|20)\d\d)(\d\d)(\d\d)", text) or _FIELDS.fullmatch(text)
    if match is None:
        return None
    first, second, third = match.groups()
    a, b, c = (int(part) if part.isdecimal() else _month(part) for part in match.groups())
    if a is None or b is None or c is None or (first.isalpha() and second.isalpha()):
        return None
    if first.isdecimal() and len(first) > 2:
        return Written((a, b, c), ("ymd",), False) if len(first) == 4 and len(third) <= 2 else None
    if len(third) not in (2, 4):
        return None
    short = len(third) == 2
    orders = ("mdy",) if first.isalpha() else ("dmy",) if second.isalpha() else ("dmy", "mdy")
    return Written((a, b, c), (*orders, "ymd") if short and first.isdecimal() and len(first) == 2 else orders, short)


def _month(word: str) -> int | None:
    months = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def has_time_of_day(cell: str) -> bool:
    match = _TIME.search(plain_text(cell))
    return match is not None and not re.match(r"\D*0?0:00", match[0])


def read_dates(
    source: Source,
    name: str,
    cells: Mapping[int, str],
    near: int,
    plausible: Callable[[Collection[datetime.date]], bool] = lambda dates: True,
) -> tuple[dict[int, datetime.date], str]:
    """The dates by row, and how they were read. Every cell has the form of a date."""
    forms = {cell: form for cell in dict.fromkeys(cells.values()) if (form := written(cell))}
    _refuse_half_converted(source, name, cells, forms)
    orders = [source.date_order] if source.date_order else list(ORDERS)
    readings = {order: {cell: form.date(order, near) for cell, form in forms.items()} for order in orders}
    valid: dict[str, dict[str, datetime.date]] = {}
    for order, reading in readings.items():
        if None not in reading.values() and reading not in valid.values():
            valid[order] = {cell: date for cell, date in reading.items() if date}
    if not valid:
        raise _impossible(source, name, cells, readings)
    order = _choose(source, name, cells, valid, plausible)
    example = next((cell for cell, form in forms.items() if len(form.orders) > 1), None)
    how = f"dates, {ORDERS[order]} ({quoted(example)} is {_spelt(valid[order][example])})" if example else "dates"
    return {row: valid[order][cell] for row, cell in cells.items()}, how


def _choose(
    source: Source,
    name: str,
    cells: Mapping[int, str],
    valid: Mapping[str, Mapping[str, datetime.date]],
    plausible: Callable[[Collection[datetime.date]], bool],
) -> str:
    # Days taken for two-digit years scatter a few weeks over decades.
    spread = {order: (max(dates.values()) - min(dates.values())).days for order, dates in valid.items()}
    orders = [order for order in valid if spread[order] <= 2 * min(spread.values()) + 731]
    orders = [order for order in orders if plausible(set(valid[order].values()))] or orders
    if len(orders) == 1:
        return orders[0]
    one, other = orders[:2]
    row, cell = next((row, cell) for row, cell in cells.items() if valid[one][cell] != valid[other][cell])
    raise source.error(
        f"{quoted(cell)} in {name} could be {_spelt(valid[one][cell])} or {_spelt(valid[other][cell])}, and no other "
        f"date settles it. Write `date_order: {one}` for the first, or `date_order: {other}` for the second.",
        row,
    )


def _impossible(
    source: Source, name: str, cells: Mapping[int, str], readings: Mapping[str, Mapping[str, datetime.date | None]]
) -> Exception:
    faults = {order: [row for row, cell in cells.items() if not dates[cell]] for order, dates in readings.items()}
    order = min(faults, key=lambda order: len(faults[order]))
    rows = faults[order]
    form = written(cells[rows[0]])
    reason = "as `date_order` says" if source.date_order else "as the other dates need"
    how = f" when read {ORDERS[order]}, {reason}" if form and len(form.orders) > 1 else ""
    remedy = "Correct the date, or `date_order`." if how and source.date_order else f"Correct {rows_text(rows)}."
    return source.error(f"{quoted(cells[rows[0]])} in {name} is not a date{how}. {remedy}", rows[0])


def _refuse_half_converted(source: Source, name: str, cells: Mapping[int, str], forms: Mapping[str, Written]) -> None:
    """A spreadsheet that expects the other order swaps day and month where it can, and leaves the rest as text."""
    stored = {row: forms[cell].fields for row, cell in cells.items() if isinstance(cell, Stored)}
    typed = [form.fields for form in forms.values() if form.orders[:2] == ("dmy", "mdy")]
    if stored and typed and all(day <= 12 for _, _, day in stored.values()) and all(max(f[:2]) > 12 for f in typed):
        raise source.error(
            f"in {name} only the dates up to the 12th ({rows_text(stored)}) are stored as dates, so a spreadsheet has "
            "probably swapped their day and month. Import the original file again, with that column as text.",
            min(stored),
        )


def _spelt(date: datetime.date) -> str:
    return f"{date.day} {_MONTHS[date.month - 1].split()[0].title()} {date.year}"
