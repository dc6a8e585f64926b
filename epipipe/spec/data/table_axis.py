"""A table axis: one dimension whose rows each set several parameters."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from epipipe.spec.data.data_file import CODE_PAGE_HINT, Source, fold, quoted, rows_text
from epipipe.spec.data.data_table import TOTALS, Table
from epipipe.spec.data.timeline import days_of_dates
from epipipe.spec.data.written_dates import written
from epipipe.spec.data.written_numbers import is_missing, is_number
from epipipe.spec.errors import suggestion
from epipipe.spec.phrases.words import count
from epipipe.spec.study import Array, Axis
from epipipe.spec.target import Target

# Row numbers, and what samplers such as Stan and PyMC write beside their draws.
_BOOKKEEPING = re.compile(r"|#|unnamed: \d+|index|row|id|\.?(?:chain|draw|iter|iteration|sample)|.*__")
_UNIT = re.compile(r"[(\[].*[)\]]|1/\D+|%|per \D+|days?|people|units?", re.IGNORECASE)


def read_axis(
    source: Source,
    name: str,
    targets: Collection[str],
    label: str | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    start: datetime.date | None = None,
    narrowed: Callable[[str], Target | None] = lambda text: None,
) -> tuple[Axis, list[str]]:
    """The axis, and notes on how the file was read.

    A column may set one of `targets`, or what `narrowed` makes of its name: targets with several labels are too many
    to list.
    """
    table = Table(source, [*(columns or targets), label or name])
    names = columns.values() if isinstance(columns, Mapping) else columns or table.header
    known = {target: target for target in targets} | {text: each for text in names if (each := narrowed(text))}
    labels = None if label is None else table.position(label)
    positions = _listed(table, known, columns) if columns else _by_header(table, known, labels)
    _leave_out_remarks(table, list(positions.values()))
    table.check_widths()
    spare = [i for i in range(len(table.header)) if i not in positions.values() and i != labels]
    labels = _label_column(table, name, spare) if labels is None else labels
    _check_spare(table, [i for i in spare if i != labels], targets, listed=bool(columns))
    values = {Target.parse(target): _values(table, position, start) for target, position in positions.items()}
    coordinates = np.arange(len(table.rows)) if labels is None else _labels(table, labels, values)
    naming = "numbered from 0" if labels is None else f"named by {table.title(labels)}"
    table.note(f"Took {count(len(table.rows), 'row')}, {naming}, that set {', '.join(values)}.")
    return Axis(name, coordinates, values, table=True), table.notes


def _target(name: str, targets: Mapping[str, str]) -> str | None:
    alike = [target for target in targets if fold(target).replace(" ", "") == fold(name).replace(" ", "")]
    return targets[name] if name in targets else targets[alike[0]] if len(alike) == 1 else None


def _listed(table: Table, targets: Mapping[str, str], columns: Sequence[str] | Mapping[str, str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for column in columns:
        name = columns[column] if isinstance(columns, Mapping) else column
        target = _target(name, targets)
        if target is None:
            raise table.source.error(f"`columns` names {name!r}, which is not a parameter. {suggestion(name, targets)}")
        if target in positions:
            raise table.source.error(f"`columns` sets {target!r} twice. Keep one.")
        positions[target] = table.position(column)
    return positions


def _by_header(table: Table, targets: Mapping[str, str], labels: int | None) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, title in enumerate(table.header):
        target = _target(title, targets) if position != labels else None
        if target and positions.setdefault(target, position) != position:
            raise table.source.error(f"two columns set {target!r}. Delete one.", table.header_row)
    if not positions:
        title = next((title for title in reversed(table.header) if title), "")
        message = f"no column is named after a parameter. One is called {quoted(title)}. {suggestion(title, targets)}"
        raise table.source.error(message, table.header_row)
    return positions


def _leave_out_remarks(table: Table, used: Sequence[int]) -> None:
    """Units above the values and sentences below them. A row with only a name stays, to be refused."""
    columns = [table.cells(position) for position in used]
    first, last = (
        next((row for row in rows if any(is_number(c[row]) or written(c[row]) for c in columns)), None)
        for rows in (table.rows, reversed(table.rows))
    )
    if first is None or last is None:
        raise table.source.error(f"{table.title(used[0])} holds no numbers. Give it one in every row.", table.rows[0])
    units = [row for row in table.rows[:1] if any(_UNIT.fullmatch(column[row].strip()) for column in columns)]
    below = [row for row in table.rows if row > last and any(len(cell.split()) > 2 for cell in table.row(row))]
    table.leave_out([row for row in units if row < first] + below, "without numbers (units or footnotes)")


def _holds_numbers(table: Table, position: int) -> bool:
    cells = [cell for cell in table.cells(position).values() if not is_missing(cell)]
    return 2 * sum(is_number(cell) or written(cell) is not None for cell in cells) > len(cells)


def _label_column(table: Table, name: str, spare: Sequence[int]) -> int | None:
    """The column called as the axis is, or else the first that has words in it, different in every row."""
    for wanted in (fold(name), "label", "name"):
        if named := [i for i in spare if fold(table.header[i]) == wanted]:
            return named[0]
    worded = [i for i in spare if not _holds_numbers(table, i) and any(map(str.strip, table.cells(i).values()))]
    unique = [i for i in worded if len(set(map(str.strip, table.cells(i).values())) - {""}) == len(table.rows)]
    return next(iter(unique or worded), None)


def _check_spare(table: Table, spare: Sequence[int], targets: Collection[str], listed: bool) -> None:
    """A column of numbers that sets nothing is most likely a misspelt parameter."""
    for position in () if listed else spare:
        title = table.header[position]
        if _holds_numbers(table, position) and not _BOOKKEEPING.fullmatch(fold(title)):
            raise table.source.error(
                f"{table.title(position)} is not a parameter. {suggestion(title, targets)} "
                "To leave it out, list the others under `columns`; if it names the rows, say so with `label`.",
                table.header_row,
            )
    if unused := [quoted(table.header[position]) for position in spare if table.header[position]]:
        table.note(f"Columns not used: {', '.join(unused[:20])}{', ...' if len(unused) > 20 else ''}.")


def _values(table: Table, position: int, start: datetime.date | None) -> Array:
    cells = table.cells(position)
    if empty := [row for row, cell in cells.items() if is_missing(cell)]:
        message = f"{table.title(position)} has no value in {rows_text(empty)}. Every row must set every parameter."
        raise table.source.error(message, empty[0])
    dated = all(written(cell) and not is_number(cell) for cell in cells.values())
    if dated:
        return np.array(list(days_of_dates(table, position, start).values())) / table.source.time_unit.days
    return np.array(list(table.numbers(position).values()))


def _labels(table: Table, position: int, values: Mapping[Target, Array]) -> np.ndarray:
    table.refuse_uncalculated(position)
    rows: dict[str, int] = {}
    for row, cell in table.cells(position).items():
        label = unicodedata.normalize("NFC", " ".join(cell.split()))
        if table.grid.garbled and not label.isascii():
            raise table.source.error(f"the name {quoted(label)} cannot be read. {CODE_PAGE_HINT}", row)
        if not label or rows.setdefault(label, row) != row:
            cause = f"{quoted(label)} also names row {rows[label]}" if label else "this row has no name"
            remedy = "Give each row a name of its own, or choose another column with `label`."
            raise table.source.error(f"in {table.title(position)}, {cause}. {remedy}", row)
    sums = all(math.isclose(column[:-1].sum(), column[-1], rel_tol=1e-6) for column in values.values())
    if fold(label) in TOTALS and sums:
        raise table.source.error("this row is the total of the others. Delete it, or give it another name.", row)
    return np.array(list(rows), dtype=object)
