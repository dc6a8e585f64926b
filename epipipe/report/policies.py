"""Tables with one row a policy, whose rows are made only when they are read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from epipipe.report.dimensions import Dimension, settings

ROWS_AT_ONCE = 4096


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


def positions(shape: Sequence[int], numbers: Any) -> tuple[Any, ...]:
    """Along each dimension, of which there may be none."""
    return np.unravel_index(numbers, tuple(shape)) if shape else ()


def policy_in_words(dimensions: Sequence[Dimension], number: int) -> str:
    places = positions([len(each) for each in dimensions], number)
    point = {each.name: int(place) for each, place in zip(dimensions, places, strict=True)}
    return settings(dimensions, point) or "the base parameters"
