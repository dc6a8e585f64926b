"""CSV and TSV files: their encoding, their separator and their cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas

from epipipe.spec.data.data_file import HEAD_ROWS, Grid, Source, recognised
from epipipe.spec.errors import StudyError
from epipipe.spec.input_files import decode
from epipipe.spec.limits import DATA_CELLS, DATA_COLUMNS, DATA_ROWS

SAMPLE_WIDTH = 20_000  # characters of a line that are looked at to choose the separator
ONE_COLUMN = "\x1f"  # a separator that no file uses
# In order of trust: a file that has tabs or semicolons throughout may also have commas, inside its numbers.
SEPARATORS = {
    "\t": "tabs between cells",
    ";": "semicolons between cells",
    "|": "bars between cells",
    ",": "commas between cells",
    " ": "spaces between cells",
    ONE_COLUMN: "one column",
}
# Comments, Excel's hint about the separator, and the fence around text copied from a web page.
_NOT_DATA = re.compile(r'#(?:[ #]|$)|"?sep=."?$|```')
# What another script, or UTF-8, looks like in cp1252.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]")


def read_delimited(source: Source, names: Collection[str]) -> Grid:
    if source.sheet is not None:
        raise source.error("this is a text file, which has no sheets. Remove `sheet`.")
    text, encoding = _decoded(source)
    source.check(DATA_ROWS, text.count("\n"))
    written = text.split("\n")
    lines = ["" if _NOT_DATA.match(line) and not _is_header(line, names) else line for line in written]
    source.check(DATA_CELLS, max(map(text.count, "\t;|,")))
    separator = _separator([line[:SAMPLE_WIDTH] for line in lines if line.strip()][:HEAD_ROWS], names)
    if separator == " ":
        lines = [re.sub(" +", " ", line.strip()) for line in lines]
    cells = _split(source, lines, separator)
    lengths = {row: line.count(separator) + 1 for row, line in enumerate(lines, 1) if '"' not in line}
    description = f"{encoding} text, {SEPARATORS[separator]}"
    garbled = source.encoding is None and encoding == "cp1252" and _GARBLED.search(text) is not None
    return Grid(cells[(cells != "").any(axis=1)], description, separator, lengths, bool(written[-1]), garbled)


def _is_header(line: str, names: Collection[str]) -> bool:
    return line.startswith("# ") and recognised([re.split("[\t;|,]", line)[1:]], names)[0] > 0


def _decoded(source: Source) -> tuple[str, str]:
    if source.encoding is None:
        try:
            return decode(_without_padding(source.content))
        except StudyError as error:
            raise source.error(f"{error.message} Or name its code page, as in `encoding: cp1251`.") from None
    try:
        text = source.content.decode(source.encoding)
        return decode(text.encode())[0], source.encoding
    except (LookupError, ValueError):
        raise source.error(f"this is not text in the encoding {source.encoding!r}. Correct `encoding`.") from None


def _without_padding(content: bytes) -> bytes:
    """Fixed-width exports leave a few NULs. UTF-16 has one in nearly every character."""
    marked = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content if marked or 5 * content.count(0) > len(content) else content.replace(b"\0", b"")


def _separator(lines: Sequence[str], names: Collection[str]) -> str:
    """The one that brings out the expected names; among equals, the most trusted that splits most rows alike."""
    rows = {separator: _sample(lines, separator) for separator in SEPARATORS}
    found = {separator: recognised(sample, names) for separator, sample in rows.items()}
    most = max(max(counts, default=0) for counts in found.values())
    fitting = [separator for separator in SEPARATORS if max(found[separator], default=0) == most]
    if most:
        return max(fitting, key=lambda separator: _header_agreement(rows[separator], found[separator], separator))
    agreeing = {separator: _commonest_width(rows[separator]) for separator in fitting}
    best = max(count for separator, count in agreeing.items() if separator != " ")
    if 2 * best < agreeing[" "] and 2 * best < len(lines):
        return " "
    return next(separator for separator in fitting if 2 * agreeing[separator] > best or separator == ONE_COLUMN)


def _sample(lines: Sequence[str], separator: str) -> list[list[str]]:
    try:
        stripped = [line.strip(" ") for line in lines]
        return list(csv.reader(stripped, delimiter=separator, skipinitialspace=separator != " "))
    except csv.Error:
        return []


def _commonest_width(rows: Sequence[Sequence[str]]) -> int:
    """How many rows share the commonest number of cells, of two or more."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _header_agreement(rows: Sequence[Sequence[str]], found: Sequence[int], separator: str) -> tuple[bool, bool]:
    """Whether the separator splits the header; if none does, the file has one column, whatever commas it holds."""
    most = max(found)
    splits = any(len(row) > 1 for row, count in zip(rows, found, strict=True) if count == most)
    return splits and separator != " ", separator == ONE_COLUMN


def _split(source: Source, lines: Sequence[str], separator: str) -> pandas.DataFrame:
    text = "\n".join(lines)
    width = _width(source, lines, separator)
    try:
        cells = pandas.read_csv(
            io.StringIO(text + "\n"),
            sep=separator,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != " ",
        )
    except pandas.errors.ParserError:
        raise _unclosed(source, lines) from None
    cells.index = _row_numbers(source, cells, separator) if len(cells) < len(lines) else cells.index + 1
    return cells


def _width(source: Source, lines: Sequence[str], separator: str) -> int:
    """The number of cells in the longest row. pandas would cut longer rows short."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    try:
        width = max(map(len, reader), default=0)
    except csv.Error:
        raise _unclosed(source, lines) from None
    source.check(DATA_COLUMNS, width)
    source.check(DATA_CELLS, len(lines) * width)
    return max(width, 1)


def _unclosed(source: Source, lines: Sequence[str]) -> StudyError:
    row = next((row for row, line in enumerate(lines, 1) if line.count('"') % 2), None)
    return source.error("a quotation mark is never closed, or a cell is far too long. Correct the row.", row)


def _row_numbers(source: Source, cells: pandas.DataFrame, separator: str) -> pandas.Index:
    """The line on which each row starts, where quoted cells hold line breaks."""
    breaks = cells.map(lambda cell: cell.count("\n")).sum(axis=1).to_numpy()
    numbers = np.arange(1, len(cells) + 1) + np.cumsum(breaks) - breaks
    usual = int((cells != "").sum(axis=1).median())
    for position in np.flatnonzero(breaks):
        # Two stray quotation marks would swallow the rows between them without a trace.
        if any(cell.count(separator) >= max(usual - 1, 1) * cell.count("\n") > 0 for cell in cells.iloc[position]):
            message = "a quotation mark here takes the next rows into one cell. Close it or remove it."
            raise source.error(message, int(numbers[position]))
    return pandas.Index(numbers)
