"""A data file with the options that say how to read it, and the wording of messages about it."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from epipipe.spec.errors import NOWHERE, Place, StudyError
from epipipe.spec.limits import Limit

CODE_PAGE_HINT = "The file is not in UTF-8. Save it so, or name its code page, as in `encoding: cp1251`."
LISTED = 10  # runs of rows that a message names before it says "and more"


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

    def error(self, message: str, row: int | None = None) -> StudyError:
        """Points at the key in the study, then at the row of the file."""
        return StudyError(f"{Place(self.name, row)}: {message}", self.place)

    def check(self, limit: Limit, amount: int) -> None:
        try:
            limit.check(amount)
        except StudyError as error:
            raise self.error(error.message) from None


def fold(text: str) -> str:
    """What is left of a name without its letter case, stray spaces and choice of Unicode form."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(visible.casefold().split())


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, on one line, and without control characters."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def rows_text(rows: Iterable[int]) -> str:
    """Such as "row 4", or "rows 2-9, 12"."""
    numbers = sorted(set(rows))
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    listed = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs[:LISTED])
    more = sum(last - first + 1 for first, last in runs[LISTED:])
    return f"row{'s' * (len(numbers) > 1)} {listed}" + (f" and {more:,} more" if more else "")
