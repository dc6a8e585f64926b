"""xlsx files: the choice of a sheet, and its cells.

Rows come from openpyxl one by one, not through `pandas.read_excel`, so that a limit holds before a sheet is in memory,
and an error or an uncalculated formula is not taken for an empty cell.
"""

from __future__ import annotations

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import openpyxl
import pandas

from epipipe.spec.data.data_file import HEAD_ROWS, UNCALCULATED, Grid, Source, Stored, fold, recognised
from epipipe.spec.errors import StudyError, suggestion
from epipipe.spec.limits import DATA_CELLS, DATA_ROWS, WORKBOOK_SIZE

# A program that writes formulas without working them out saves 0 for each, and this flag. openpyxl reports the flag as
# set wherever it is absent, so it is read here.
_TO_BE_CALCULATED = re.compile(rb"""<(?:\w+:)?calcPr\b[^>]*\bfullCalcOnLoad=["'](?:1|true)""")


class _Sheet(NamedTuple):
    values: Any
    formulas: Any
    calculated: bool  # whether a formula's saved 0 is its result


def read_workbook(source: Source, names: Collection[str]) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            source.check(WORKBOOK_SIZE, sum(member.file_size for member in archive.infolist()))
            parts = [name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
            calculated = not any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=saved, keep_links=False)
                for saved in (True, False)
            )
            sheets = {sheet.title: _Sheet(sheet, formulas[sheet.title], calculated) for sheet in values.worksheets}
            title = _named(source, list(sheets)) if source.sheet is not None else _found(source, sheets, names)
            rows = dict(_rows(source, sheets[title]))
    except StudyError:
        raise
    except Exception:  # a damaged archive fails in openpyxl with any kind of error
        raise source.error("this is not an xlsx workbook, or it is damaged. Save it again as .xlsx or CSV.") from None
    width = max(map(len, rows.values()), default=0)
    padded = [row + [""] * (width - len(row)) for row in rows.values()]
    cells = pandas.DataFrame(padded, index=list(rows), dtype=object)
    return Grid(cells, f"a workbook, sheet {title!r}", serial_zero=values.epoch.date())


def _named(source: Source, titles: list[str]) -> str:
    wanted = str(source.sheet)
    for matches in (lambda title: title == wanted, lambda title: fold(title) == fold(wanted)):
        if title := next(filter(matches, titles), None):
            return title
    if isinstance(source.sheet, int) and 1 <= source.sheet <= len(titles):
        return titles[source.sheet - 1]
    raise source.error(f"there is no sheet {wanted!r}. {suggestion(wanted, titles)}")


def _found(source: Source, sheets: dict[str, _Sheet], names: Collection[str]) -> str:
    """The one visible sheet that has the expected names, or else the one that holds numbers."""
    scores = {}
    for title, sheet in sheets.items():
        head = [row for _, row in itertools.islice(_rows(source, sheet), HEAD_ROWS)]
        if head and sheet.values.sheet_state == "visible":
            numbers = any(isinstance(cell, Stored) for row in head for cell in row)
            scores[title] = max(recognised(head, names)), numbers
    best = [title for title, score in scores.items() if score == max(scores.values())] or list(sheets)[:1]
    if len(best) > 1:
        listed = ", ".join(map(repr, best[:8])) + (", ..." if len(best) > 8 else "")
        raise source.error(f"the data could be on several sheets ({listed}). Name one, as in `sheet: {best[0]}`.")
    return best[0]


def _rows(source: Source, sheet: _Sheet) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their numbers."""
    values, formulas, calculated = sheet
    values.reset_dimensions()  # some programs write a wrong size, which would cut the sheet short
    formulas.reset_dimensions()
    kept = width = visited = 0
    for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        source.check(DATA_ROWS, number)
        row = [_text(cell, formula, calculated) for cell, formula in zip(*pair, strict=True)]
        visited += len(row)
        while row and not row[-1]:
            row.pop()
        if row:
            kept, width = kept + 1, max(width, len(row))
        source.check(DATA_CELLS, max(kept * width, visited))
        if row:
            yield number, row


def _text(cell: Any, formula: Any, calculated: bool) -> str:
    value = cell.value
    if formula.data_type == "f" and not calculated and value in (0, datetime.time()):  # 0, or 0 formatted as a date
        return UNCALCULATED
    if value is None:
        return UNCALCULATED if formula.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.datetime):
        return Stored(value.date() if value.time() == datetime.time() else value.isoformat(" ", "seconds"))
    if isinstance(value, int | float | datetime.date) and not isinstance(value, bool):
        return Stored(value)
    return str(value)
