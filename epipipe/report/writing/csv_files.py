"""Tables as CSV files, and rows that are made only when they are read."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from epipipe.plot.look.dimensions import positions
from epipipe.report.content import Table
from epipipe.runs.store.export import safe_cell

if TYPE_CHECKING:
    import pandas

ROWS_AT_ONCE = 4096
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')  # some spreadsheets split at semicolons and tabs too


class PolicyRows(Sequence[Sequence[Any]]):
    """Each policy's coordinates, then its entry in each column. Policies are numbered in C order."""

    def __init__(
        self, coordinates: Sequence[NDArray[Any]], numbers: NDArray[np.int64], columns: Sequence[NDArray[Any]]
    ) -> None:
        self._coordinates, self._numbers, self._columns = coordinates, numbers, columns

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, rows: int) -> Sequence[Any]: ...
    @overload
    def __getitem__(self, rows: slice) -> Sequence[Sequence[Any]]: ...
    def __getitem__(self, rows: int | slice) -> Sequence[Any]:
        chosen = rows if isinstance(rows, slice) else [rows]
        places = positions([len(values) for values in self._coordinates], self._numbers[chosen])
        cells = [values[place] for values, place in zip(self._coordinates, places, strict=True)]
        cells += [column[chosen] for column in self._columns]
        made = list(zip(*(column.tolist() for column in cells), strict=True))
        return made if isinstance(rows, slice) else made[0]

    def __iter__(self) -> Iterator[Sequence[Any]]:
        for start in range(0, len(self), ROWS_AT_ONCE):
            yield from self[start : start + ROWS_AT_ONCE]


class GridRows(Sequence[Sequence[Any]]):
    """One row for each combination of the coordinates, in C order, followed by the arrays' values there."""

    def __init__(self, coordinates: Sequence[NDArray[Any]], arrays: Sequence[NDArray[Any]]) -> None:
        self.coordinates = [values.tolist() for values in coordinates]
        self.columns = [np.ravel(array).tolist() for array in arrays]

    def __len__(self) -> int:
        return math.prod(map(len, self.coordinates))

    def __iter__(self) -> Iterator[Sequence[Any]]:
        for point, *values in zip(itertools.product(*self.coordinates), *self.columns, strict=True):
            yield (*point, *values)

    @overload
    def __getitem__(self, index: int) -> Sequence[Any]: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Sequence[Any]]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        point = np.unravel_index(range(len(self))[index], list(map(len, self.coordinates))) if self.coordinates else ()
        labels = (values[at] for values, at in zip(self.coordinates, point, strict=True))
        return (*labels, *(column[index] for column in self.columns))

    def lines(self) -> Iterator[str]:
        """As CSV. Each coordinate is formatted once, not once a row."""
        if not self.coordinates:
            return map(_line, self)
        points = itertools.product(*([_field(value) + "," for value in values] for values in self.coordinates))
        values = zip(*(map(_field, column) for column in self.columns), strict=True)
        return (f"{''.join(point)}{','.join(rest)}\n" for point, rest in zip(points, values, strict=True))


class FrameRows(Sequence[Sequence[Any]]):
    def __init__(self, frame: pandas.DataFrame) -> None:
        self._frame = frame

    def __len__(self) -> int:
        return len(self._frame)

    def __iter__(self) -> Iterator[Sequence[Any]]:
        return self._frame.itertuples(index=False, name=None)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return list(FrameRows(self._frame.iloc[rows]))
        return next(iter(FrameRows(self._frame.iloc[[rows]])))


def frame_table(name: str, caption: str, frame: pandas.DataFrame, shown: int = 20) -> Table:
    """A table of an analysis, just as the Python interface gives it."""
    return Table(name, caption, list(frame.columns), FrameRows(frame), shown=shown)


def write_table(table: Table, path: Path) -> None:
    """UTF-8, with every number in full. None and NaN are empty cells."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_line(table.columns))
        file.writelines(table.rows.lines() if isinstance(table.rows, GridRows) else map(_line, table.rows))


def _line(cells: Iterable[Any]) -> str:
    return (",".join(map(_field, cells)) or '""') + "\n"  # readers skip a line with nothing on it


def _field(value: Any) -> str:
    if type(value) is float:
        return repr(value) if value == value else ""
    if isinstance(value, np.generic):
        return _field(value.item())
    if isinstance(value, int):
        return str(value)
    return "" if value is None else _text_field(safe_cell(str(value)))


def _text_field(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
