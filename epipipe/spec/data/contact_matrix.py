"""A matrix of contacts, or of rates of moving, from a file, with or without labels."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence

from epipipe.spec.data.data_file import CODE_PAGE_HINT, Grid, Source, fold, quoted, rows_text
from epipipe.spec.data.data_table import FOOTNOTE, TOTALS, read_grid
from epipipe.spec.data.written_numbers import is_number, read_numbers
from epipipe.spec.errors import suggestion
from epipipe.spec.groups import Matrix
from epipipe.spec.phrases.words import count

Rows = dict[int, list[str]]
_SPARE_CELLS = 100_000  # for titles and footnotes


def read_contacts(source: Source, labels: Sequence[str], has_diagonal: bool = True) -> tuple[Matrix, list[str]]:
    """The matrix in the order of `labels`, oriented as in the file, and notes on how the file was read.

    Without `has_diagonal`, as for rates of moving, the diagonal may be empty or negative, and is taken as 0.
    """
    grid = read_grid(source, labels)
    if grid.cells.size > 4 * len(labels) ** 2 + _SPARE_CELLS:
        raise _wrong_size(source, len(grid.cells), len(grid.cells.columns), labels)
    cells = zip(grid.cells.index.tolist(), grid.cells.to_numpy().tolist(), strict=True)
    written: Rows = {row: values for row, values in cells if any(map(str.strip, values))}
    header_row, body = _block(source, written, labels)
    header = written[header_row] if header_row else None
    side, columns = _columns(body, header, labels)
    column_names = _column_names(header, side, columns)
    row_names = None if side is None else {row: values[side] for row, values in body.items()}
    rows, columns = _without_totals(list(body), row_names, labels), _without_totals(columns, column_names, labels)
    if grid.garbled and not all(map(str.isascii, labels)):
        raise source.error(f"the labels cannot be read. {CODE_PAGE_HINT}")
    row_order = _order(source, labels, {row: (row_names[row], row) for row in rows} if row_names else {}, "row")
    names = {i: (column_names[i], header_row) for i in columns} if column_names else {}
    column_order = _order(source, labels, names, "column")
    if not len(rows) == len(columns) == len(labels):
        raise _wrong_size(source, len(rows), len(columns), labels)
    # A file that labels one side only lists the other in the same order.
    down, across = (
        one or other or range(len(labels)) for one, other in itertools.permutations((row_order, column_order))
    )
    entries = {row: [body[row][i] for i in columns] for row in rows}
    for i, j in () if has_diagonal else zip(down, across, strict=True):
        entries[rows[i]][j] = "0"
    values, notes = _numbers(source, grid, entries)
    matching = "matched by label" if row_order or column_order else "taken in the order of `labels`, as it has none"
    notes.insert(0, f"Read as {grid.description}. The matrix in {rows_text(rows)} is {matching}.")
    if others := written.keys() - {*rows, header_row}:
        notes.append(f"Left out {count(len(others), 'row')} of titles, totals or footnotes: {rows_text(others)}.")
    return tuple(tuple(values[i][j] for j in across) for i in down), [f"{source.name}: {note}" for note in notes]


def _wrong_size(source: Source, rows: int, columns: int, labels: Sequence[str]) -> Exception:
    return source.error(
        f"the matrix has {count(rows, 'row')} and {count(columns, 'column')}, but the study has "
        f"{count(len(labels), 'group')}. Give it one row and one column for each group, or merge its `bands`."
    )


def _known(cells: Sequence[str], labels: Sequence[str]) -> int:
    return len(set(map(fold, labels)).intersection(map(fold, cells)))


def _is_numbering(names: Sequence[str]) -> bool:
    """Such as 0, 1, 2 or V1, V2, V3: what a program writes where it has no labels."""
    numbers = [re.sub(r"^(?:[xv]|\[,?|col(?:umn)? ?)|,?\]$", "", fold(name)) for name in names]
    return any(numbers == [str(first + i) for i in range(len(names))] for first in (0, 1))


def _names_groups(cells: Sequence[str], labels: Sequence[str]) -> bool:
    """Whether a line of numbers is a line of labels."""
    last = [cell for cell in cells if cell.strip()][-len(labels) :]
    return len(last) == len(labels) and (_known(last, labels) == len(labels) or _is_numbering(last))


def _block(source: Source, rows: Rows, labels: Sequence[str]) -> tuple[int | None, Rows]:
    """The row of column labels if there is one, and the rows of the matrix."""

    def is_data(cells: Sequence[str]) -> bool:
        numbers, first = sum(map(is_number, cells)), next(filter(str.strip, cells))
        enough = numbers >= min(2, len(labels)) or (numbers > 0 and _known([first], labels) > 0)
        return enough and not FOOTNOTE.match(first)

    data = [row for row, cells in rows.items() if is_data(cells)]
    if not data:
        raise source.error("there is no matrix of numbers here. Give one row and one column to each group.")
    body = {row: cells for row, cells in rows.items() if data[0] <= row <= data[-1]}
    if len(body) > len(labels) and _names_groups(body[data[0]], labels):
        del body[data[0]]
        return data[0], body
    above = [row for row in reversed(rows) if row < data[0]]
    width = sum(map(is_number, body[data[0]]))
    labelled = [row for row in above if _known(rows[row], labels)]
    full = [row for row in above[:1] if sum(bool(cell.strip()) for cell in rows[row]) >= max(width, 2)]
    return max(labelled, key=lambda row: _known(rows[row], labels), default=next(iter(full), None)), body


def _columns(body: Rows, header: Sequence[str] | None, labels: Sequence[str]) -> tuple[int | None, list[int]]:
    """The column of row labels if there is one, and the columns of the matrix."""
    columns = {i: cells for i, cells in enumerate(zip(*body.values(), strict=True)) if any(map(str.strip, cells))}
    numeric = [i for i, cells in columns.items() if 2 * sum(map(is_number, cells)) >= len(cells)]
    worded = [i for i in columns if i not in numeric and not (header and i > 0 and _known([header[i]], labels))]
    side = max(worded, key=lambda i: _known(columns[i], labels), default=None)
    if side is not None and numeric and side > numeric[0] and not _known(columns[side], labels):
        side = None  # remarks beside the matrix
    matrix = [i for i in columns if i not in worded]
    if len(matrix) > len(labels) and _names_groups(columns[matrix[0]], labels):
        return matrix[0] if side is None else side, matrix[1:]
    return side, matrix


def _column_names(header: Sequence[str] | None, side: int | None, columns: Sequence[int]) -> dict[int, str] | None:
    if header is None or not columns:
        return None
    # R leaves out the corner cell, so that each label stands one column too far to the left.
    shifted = side is not None and side < columns[0] and header[side].strip() and not header[columns[-1]].strip()
    return {i: header[i - 1 if shifted else i] for i in columns}


def _without_totals(keys: list[int], names: Mapping[int, str] | None, labels: Sequence[str]) -> list[int]:
    last = names[keys[-1]] if names else ""
    return keys[:-1] if fold(last) in TOTALS and not _known([last], labels) else keys


def _order(source: Source, labels: Sequence[str], names: Mapping[int, tuple[str, int | None]], kind: str) -> list[int]:
    """For each label, its position among the names, which come with their rows. Empty if there are no labels."""
    texts = [name.strip() for name, _ in names.values()]
    if not names or (_is_numbering(texts) and _known(texts, labels) < len(labels)):
        return []
    positions: dict[str, int] = {}
    for position, (name, row) in enumerate(names.values()):
        alike = [label for label in labels if label == name.strip()] or [x for x in labels if fold(x) == fold(name)]
        if len(alike) != 1:
            message = f"the {kind} label {quoted(name)} is not one of the study's groups. {suggestion(name, labels)}"
            raise source.error(message, row)
        if positions.setdefault(alike[0], position) != position:
            raise source.error(f"there are two {kind}s for {alike[0]!r}. Delete one.", row)
    if absent := [label for label in labels if label not in positions]:
        raise source.error(f"there is no {kind} for the group {absent[0]!r}. Add one.")
    return [positions[label] for label in labels]


def _numbers(source: Source, grid: Grid, rows: Rows) -> tuple[list[list[float]], list[str]]:
    entries = [(row, cell) for row, cells in rows.items() for cell in cells]
    values, notes = read_numbers(source, "the matrix", entries, lambda: [], grid.separator)
    for (row, cell), value in zip(entries, values, strict=True):
        if math.isnan(value):
            raise source.error(
                "an entry of the matrix is missing. Write 0 where there is nothing between two groups.", row
            )
        if value < 0:
            raise source.error(f"{quoted(cell)} is negative. Contacts and rates are 0 or more.", row)
    return [values[first : first + len(rows)] for first in range(0, len(values), len(rows))], notes
