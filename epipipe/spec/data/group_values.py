"""Values by group from a file: a column of labels for each dimension, and one of values.

One dimension may run across instead, with its labels as the headings, as in a table of ages by regions.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

from epipipe.spec.data.data_file import Source, fold, quoted
from epipipe.spec.data.data_table import TOTALS, Table
from epipipe.spec.data.written_numbers import is_number
from epipipe.spec.expressions.tokens import DASH
from epipipe.spec.groups import Dimension
from epipipe.spec.phrases.words import count
from epipipe.spec.target import Labels

_ROW_NUMBERS = re.compile(r"|#|unnamed: \d+|index|row")


def read_values(
    source: Source, dimensions: Sequence[Dimension], name: str, column: str | None
) -> tuple[dict[Labels, float], list[str]]:
    """A value for each combination of labels of those dimensions that the file has, and notes on how it was read.

    Without `column`, the values are in the column called `name` or "value", or else in the only one that holds numbers.
    """
    headings = [column] if column else [name, "value"]
    expected = [label for dimension in dimensions for label in dimension.labels]
    table = Table(source, [*headings, *(dimension.name for dimension in dimensions)], expected)
    named = next((table.position(each) for each in headings if column or fold(each) in map(fold, table.header)), None)
    down = _label_columns(table, dimensions, named)
    others = [dimension for dimension in dimensions if dimension not in down]
    columns = _across(table, others, list(down.values())) if named is None else {}
    if not down and not columns:
        raise source.error(
            f"no column holds the labels of {' or '.join(dimension.name for dimension in dimensions)}, such as "
            f"{dimensions[0].labels[0]!r}. Give the file a header, a column of labels and a column of values.",
            table.header_row,
        )
    columns = columns or {(): _only_numbers(table, list(down.values())) if named is None else named}
    rows = _rows(table, down, list(columns.values()))
    values = {}
    for across, position in columns.items():
        numbers = table.numbers(position)
        for labels, row in rows.items():
            if math.isnan(numbers[row]):
                raise source.error(f"{table.title(position)} has no value here. Write one, or 0.", row)
            values[*labels, *across] = numbers[row]
    titles = ", ".join(table.title(position) for position in columns.values())
    table.note(f"Took {count(len(values), 'value')} from {titles}, matched by label.")
    return values, table.notes


def _label(cell: str, dimension: Dimension) -> str | None:
    """The label that a cell stands for, whatever its letter case, spaces and kind of dash."""
    if cell.strip() in dimension.labels:
        return cell.strip()
    alike = [label for label in dimension.labels if _plain(label) == _plain(cell)]
    return alike[0] if len(alike) == 1 else None


def _plain(text: str) -> str:
    return re.sub(rf"\s*{DASH}\s*", "-", fold(text))


def _label_columns(table: Table, dimensions: Sequence[Dimension], of_values: int | None) -> dict[Dimension, int]:
    """A dimension's column is called as it is, or else holds its labels."""
    headings = list(map(fold, table.header))
    found = {each: table.position(each.name) for each in dimensions if fold(each.name) in headings}
    for dimension in dimensions:
        spare = [i for i in range(len(headings)) if i not in found.values() and i != of_values]
        matches = {i: _matches(table, i, dimension) for i in spare} if dimension not in found else {}
        if any(matches.values()):
            found[dimension] = position = max(matches, key=matches.__getitem__)
            if _label(table.header[position], dimension):
                message = "the file starts with a group, and has no header. Add a first row that names the columns."
                raise table.source.error(message, table.header_row)
    return found


def _matches(table: Table, position: int, dimension: Dimension) -> int:
    """How many of the labels a column holds. Numbers may be values, so they count only if they are all the labels."""
    cells = [cell for cell in dict.fromkeys(table.cells(position).values()) if fold(cell) not in ("", *TOTALS)]
    known = [cell for cell in cells if _label(cell, dimension)]
    if all(map(is_number, known)):
        is_last = not any(map(str.strip, table.header[position + 1 :]))
        if is_last or not len(known) == len(cells) == len(dimension.labels):
            return 0
    return len(known)


def _across(table: Table, dimensions: Sequence[Dimension], taken: Sequence[int]) -> dict[Labels, int]:
    """The column of each label, if the headings are the labels of one of these dimensions."""
    for dimension in dimensions:
        columns: dict[Labels, int] = {}
        for position, heading in enumerate(table.header):
            label = None if position in taken else _label(heading, dimension)
            if label and columns.setdefault((label,), position) != position:
                raise table.source.error(f"there are two columns for {label!r}. Delete one.", table.header_row)
        if not columns:
            continue
        if absent := [label for label in dimension.labels if (label,) not in columns]:
            raise table.source.error(f"there is no column for {absent[0]!r}. Add one.", table.header_row)
        return columns
    return {}


def _only_numbers(table: Table, taken: Sequence[int]) -> int:
    spare = [i for i in range(len(table.header)) if i not in taken and any(map(is_number, table.cells(i).values()))]
    spare = [i for i in spare if not _ROW_NUMBERS.fullmatch(fold(table.header[i]))] or spare
    if not spare:
        for position in range(len(table.header)):
            table.refuse_uncalculated(position)
        raise table.source.error("no column holds numbers beside the labels. Add one.", table.header_row)
    if len(spare) > 1:
        titles = ", ".join(quoted(table.header[position]) for position in spare[:10])
        message = f"several columns hold numbers: {titles}. Say which has the values, with `column`."
        raise table.source.error(message, table.header_row)
    return spare[0]


def _rows(table: Table, down: dict[Dimension, int], of_values: Sequence[int]) -> dict[Labels, int]:
    """The row of each combination of labels. Totals are left out, as are remarks with no label and no number."""
    cells = {dimension: table.cells(position) for dimension, position in down.items()}
    numbers = [table.cells(position) for position in of_values]
    rows: dict[Labels, int] = {}
    left_out = []
    for row in table.rows:
        unknown = [dimension for dimension in down if not _label(cells[dimension][row], dimension)]
        is_total = any(fold(cells[dimension][row]) in TOTALS for dimension in unknown)
        if is_total or (len(unknown) == len(down) and not any(is_number(column[row]) for column in numbers)):
            left_out.append(row)
            continue
        if unknown:
            cell = cells[unknown[0]][row]
            advice = table.grid.suggestion(cell.strip(), unknown[0].labels)
            message = f"{quoted(cell)} in {table.title(down[unknown[0]])} is not one of the study's labels. {advice}"
            raise table.source.error(f"{message} To leave rows out, pick the others with `where`.", row)
        labels = tuple(_label(cells[dimension][row], dimension) or "" for dimension in down)
        if rows.setdefault(labels, row) != row:
            message = f"row {rows[labels]} already has the value for {', '.join(labels) or 'each group'}."
            raise table.source.error(f"{message} Delete one, or pick rows with `where`.", row)
    table.leave_out(left_out, "as totals or remarks")
    table.check_widths()
    for labels in itertools.product(*(dimension.labels for dimension in down)):
        if labels not in rows:
            raise table.source.error(f"there is no row for {', '.join(labels) or 'the values'}. Add one.")
    return rows
