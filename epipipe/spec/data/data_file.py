"""A data file: its bytes with the options that say how to read it, its cells as text, and how messages name them."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from epipipe.spec.clock import DAY, TimeUnit
from epipipe.spec.errors import NOWHERE, Place, StudyError, suggestion
from epipipe.spec.limits import Limit

if TYPE_CHECKING:
    import pandas

HEAD_ROWS = 200  # how far down a header is looked for
CODE_PAGE_HINT = "The file is not in UTF-8. Save it so, or name its code page, as in `encoding: cp1251`."
LISTED = 10  # runs of rows that a message names before it says "and more"
SERIAL_ZERO = datetime.date(1899, 12, 30)  # spreadsheets count days from here
UNCALCULATED = "=formula"  # stands for a formula whose result was not saved
RECALCULATE = "Open the file in a spreadsheet program, have it calculate all formulas, and save it again."
_CELL_KEYS = 10**8  # above every row's number


@dataclass(frozen=True)
class Source:
    content: bytes
    name: str
    place: Place = NOWHERE  # where the study names the file
    sheet: str | int | None = None  # a name, or a number from 1
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    where: Mapping[str, Any] = field(default_factory=dict)  # column: a value, or a list of values
    encoding: str | None = None
    date_unit: str | None = None  # "day", "week", "month" or "year"
    week_system: str | None = None  # "iso" or "mmwr"
    combine: str | None = None  # "sum" or "count"
    cumulative: Sequence[str] | None = None  # columns
    negative: str | None = None  # "skip"
    time_unit: TimeUnit = DAY  # the study's, which plain numbers count unless they say otherwise
    warn: Callable[[str], None] = lambda message: None

    def is_cumulative(self, column: str) -> bool:
        listed = [self.cumulative] if isinstance(self.cumulative, str) else self.cumulative or ()
        return fold(column) in map(fold, listed)

    def error(self, message: str, row: int | None = None) -> StudyError:
        """Points at the key in the study, then at the row of the file."""
        if row is not None and row >= _CELL_KEYS:
            row, column = divmod(row, _CELL_KEYS)
            message = f"column {column}: {message}"
        return StudyError(f"{Place(self.name, row)}: {message}", self.place)

    def check(self, limit: Limit, amount: int) -> None:
        try:
            limit.check(amount)
        except StudyError as error:
            raise self.error(error.message) from None


class Stored(str):
    """A workbook's own number or date. It was never typed as text, so its separators are not in doubt."""


@dataclass(frozen=True)
class Grid:
    """The cells as text, before any row is taken for a header."""

    cells: pandas.DataFrame  # of str, indexed by the row's number as an editor shows it
    description: str
    separator: str | None = None  # None in a workbook
    lengths: dict[int, int] = field(default_factory=dict)  # by row: how many cells were written, where that is known
    unfinished: bool = False  # the last row has no line end
    garbled: bool = False  # the text was taken for cp1252, but does not look like a language that uses it
    serial_zero: datetime.date = SERIAL_ZERO

    def head(self) -> dict[int, list[str]]:
        first = self.cells.head(HEAD_ROWS)
        return dict(zip(first.index.tolist(), first.to_numpy().tolist(), strict=True))

    def suggestion(self, name: str, cells: Iterable[str]) -> str:
        """The sentence that follows a name which none of these cells holds."""
        choices = [quoted(cell.strip())[1:-1] for cell in cells]
        return CODE_PAGE_HINT if self.garbled and not name.isascii() else suggestion(name, choices)


def recognised(rows: Iterable[Sequence[str]], names: Collection[str]) -> list[int]:
    """For each row, how many of the names it holds."""
    wanted = set(map(fold, names))
    return [len(wanted.intersection(map(fold, row))) for row in rows]


def fold(text: str) -> str:
    """What is left of a name without its letter case, stray spaces and choice of Unicode form."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(visible.casefold().split())


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, on one line, and without control characters."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def cell_key(row: int, position: int) -> int:
    """Stands for a row's number where each cell of the file has become a row, so that messages can name the cell."""
    return row * _CELL_KEYS + position + 1


def rows_text(rows: Iterable[int]) -> str:
    """Such as "row 4", or "rows 2-9, 12"; for keys of cells, "row 3, columns 5-9"."""
    numbers = set(rows)
    if numbers and min(numbers) >= _CELL_KEYS:
        lines, columns = zip(*(divmod(number, _CELL_KEYS) for number in numbers), strict=True)
        return f"{_runs_text('row', lines)}, {_runs_text('column', columns)}"
    return _runs_text("row", numbers)


def _runs_text(noun: str, listed: Iterable[int]) -> str:
    numbers = sorted(set(listed))
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    shown = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs[:LISTED])
    more = sum(last - first + 1 for first, last in runs[LISTED:])
    plural = "s" if len(numbers) > 1 else ""
    return f"{noun}{plural} {shown}" + (f" and {more:,} more" if more else "")
