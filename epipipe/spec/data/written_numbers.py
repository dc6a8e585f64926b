"""Numbers as people write them, with the decimal mark decided from the whole file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence

from epipipe.spec.data.data_file import RECALCULATE, UNCALCULATED, Source, Stored, quoted, rows_text

Cells = Sequence[tuple[int, str]]
"""Cells, each with the number of its row."""

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "#n/a",
    "<na>",
    "nan",
    "null",
    "none",
    "missing",
    ".",
    "..",
    "...",
    "-",
    "--",
}
MISSING |= {"–", "—", "…"}
MARKS = {".": "point", ",": "comma"}
_TYPOGRAPHY = str.maketrans("−－．，\u00a0\u202f\u2009’", "--.,   '")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Thousands come in threes; in India, in twos before the last three.
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:(?:\d{{3}}(?P=mark))*|(?:\d\d(?P=mark))+)\d{{3}}"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"(?P<number>[-+]?{digits}(?:[eE][-+]?\d+)?)(?P<percent> ?%)?")


_PLAIN = re.compile(r"-?\d{1,99}(?:\.\d+)?(?:[eE][-+]?\d\d?)?")
_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is not a finite number."""
    decimal = "." if isinstance(cell, Stored) else decimal
    match = _GRAMMARS[decimal].fullmatch(cell.strip().translate(_TYPOGRAPHY))
    if match is None:
        return None
    digits = match["number"].replace(match["mark"], "") if match["mark"] else match["number"]
    value = float(digits.replace(decimal, ".")) / (100 if match["percent"] else 1)
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """A formula without a result counts as one, so that its row is refused, and not passed over as a remark."""
    return cell == UNCALCULATED or any(number(cell, mark) is not None for mark in MARKS)


class Evidence:
    """What a column shows about its decimal mark."""

    def __init__(self, cells: Cells) -> None:
        self.only: dict[str, tuple[int, str]] = {}  # by mark: the first cell that is a number with that mark alone
        self.doubtful: list[tuple[int, str]] = []  # such as 1,234
        self._whole: set[float] = set()
        self._numbers = self._words = 0
        for row, cell in cells:
            self._add(row, cell)

    def _add(self, row: int, cell: str) -> None:
        point, comma = number(cell, "."), number(cell, ",")
        if point is None and comma is None:
            if not is_missing(cell):
                self._words += 1
            return
        self._numbers += 1
        if point is None or comma is None:
            self.only.setdefault("," if point is None else ".", (row, cell))
        elif point != comma:
            self.doubtful.append((row, cell))
        else:
            self._whole.add(abs(point))

    @property
    def numeric(self) -> bool:
        return self._numbers > self._words

    @property
    def may_be_counts(self) -> bool:
        """As in 85, 410, 2.100: a program that wrote three decimals would have written 85.000."""
        return 10 <= max(self._whole, default=0) < 1000

    @property
    def by_counting(self) -> str | None:
        """The decimal mark of a column such as 900, 971, "1,038": whole below a thousand, three digits beyond."""
        marks = {"." if "," in cell else "," for _, cell in self.doubtful}
        hundreds = sum(100 <= value < 1000 for value in self._whole)
        counts = hundreds >= 2 and len(self.doubtful) >= 2 and max(self._whole) < 1000 and not self.only
        return marks.pop() if counts and len(marks) == 1 else None


def read_numbers(
    source: Source, name: str, cells: Cells, context: Callable[[], Iterable[Cells]], separator: str | None
) -> tuple[list[float], list[str]]:
    """The values, NaN where missing, and notes. `context` gives all the file's columns, if this one leaves doubt."""
    if source.decimal != "," and _is_plain(cells):
        return [float(cell) for _, cell in cells], []
    evidence = Evidence(cells)
    decimal = source.decimal or _decimal(source, name, evidence, context, separator)
    values = [math.nan if is_missing(cell) else number(cell, decimal) for _, cell in cells]
    if faulty := [cell for cell, value in zip(cells, values, strict=True) if value is None]:
        if len(faulty) > 3 and not any(is_number(cell) for _, cell in cells):
            row, cell = faulty[0]
            raise source.error(f"{name} holds no numbers, but text such as {quoted(cell)}. Is it the right one?", row)
        raise _not_a_number(source, name, faulty[0][1], [row for row, _ in faulty], decimal)
    return [value for value in values if value is not None], _notes(name, cells, evidence, decimal)


def _is_plain(cells: Cells) -> bool:
    """Numbers as a program writes them, with a point that can only be decimal. Long tables of draws are like this."""
    if not all(_PLAIN.fullmatch(cell) for _, cell in cells):
        return False
    pointed = [cell for _, cell in cells if "." in cell]
    return not pointed or any(number(cell, ",") is None for cell in pointed)


def _decimal(
    source: Source, name: str, evidence: Evidence, context: Callable[[], Iterable[Cells]], separator: str | None
) -> str:
    if len(evidence.only) == 2:
        (row, cell), (other_row, other) = sorted(evidence.only.values())
        message = f"{name} mixes decimal points and commas: {quoted(other)} here, {quoted(cell)} in row {row}."
        raise source.error(f"{message} Write them alike.", other_row)
    if evidence.only or not evidence.doubtful:
        return next(iter(evidence.only), ".")
    columns = [column for column in map(Evidence, context()) if column.numeric]
    if decimal := _agreed(evidence, columns, separator):
        return decimal
    row, cell = evidence.doubtful[0]
    point, comma = (f"{number(cell, mark):.10g}" for mark in MARKS)
    raise source.error(
        f"{quoted(cell)} in {name} could be {point} or {comma}, and nothing in the file settles it. "
        f'Write `decimal: "."` for {point}, or `decimal: ","` for {comma}.',
        row,
    )


def _agreed(evidence: Evidence, columns: Sequence[Evidence], separator: str | None) -> str | None:
    """The mark that all signs in the file point to."""
    shown = {mark for column in columns for mark in column.only}
    counted = {mark for column in (evidence, *columns) if (mark := column.by_counting)}
    # Programs that separate cells by commas or spaces write decimal points.
    plain = separator not in (";", "\t", "|", None) and not any("," in cell for _, cell in evidence.doubtful)
    if plain and not shown and evidence.may_be_counts:
        return None
    signs = shown | counted | ({"."} if plain and not shown else set())
    return signs.pop() if len(signs) == 1 else None


def _not_a_number(source: Source, name: str, cell: str, rows: Sequence[int], decimal: str) -> Exception:
    also = f" (likewise in {rows_text(rows[1:])})" if rows[1:] else ""
    if cell.startswith("="):
        return source.error(f"a formula in {name} has no saved result{also}. {RECALCULATE}", rows[0])
    if is_number(cell):
        cause = f"is not a number with a decimal {MARKS[decimal]}{also}. Correct the cell, or `decimal`."
    else:
        cause = f"is not a number{also}. Correct it, or leave the cell empty if the value is not known."
    return source.error(f"{quoted(cell)} in {name} {cause}", rows[0])


def _notes(name: str, cells: Cells, evidence: Evidence, decimal: str) -> list[str]:
    examples = [cell for _, cell in (*evidence.doubtful, *evidence.only.values()) if "," in cell or decimal == ","][:1]
    examples = examples or [cell for _, cell in evidence.doubtful[:1] if not evidence.only]
    examples += [cell for _, cell in cells if cell.rstrip().endswith("%")][:1]
    return [
        f"In {name}, {quoted(cell)} is read as {number(cell, decimal):.10g}, and the rest alike." for cell in examples
    ]
