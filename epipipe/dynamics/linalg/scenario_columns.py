"""Helpers for arrays with one column a scenario. None lets a column's bits depend on its neighbours."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipipe.spec.study import Array

Mask = NDArray[np.bool_]

_WORKING_CELLS = 1 << 20


def add_rows(rows: Iterable[Array]) -> Array:
    """The sum of the rows, in their order. NumPy's own sum changes its order when there is only one column."""
    return functools.reduce(np.add, rows)


def block_totals(block_of: NDArray[np.intp], rows: Array) -> Array:
    """The sum of the rows of each block, given every row's block number in ascending order."""
    return np.array([add_rows(rows[block_of == number]) for number in range(block_of[-1] + 1)])


def keep(lanes: NDArray[np.intp], *arrays: NDArray[Any]) -> list[Any]:
    """Only these scenarios of each array."""
    return [array.take(lanes, axis=-1) for array in arrays]


def in_pieces(function: Callable[[Array], Array], values: Array, cells: int) -> Array:
    """Apply a function that needs so many numbers for each scenario to a bounded number of scenarios at a time."""
    width = 16 * max(1, _WORKING_CELLS // (16 * max(cells, 1)))
    if values.shape[1] <= width:
        return function(values)
    return np.concatenate([function(values[:, i : i + width]) for i in range(0, values.shape[1], width)], axis=-1)


def for_distinct(function: Callable[[Array], Array], values: Array, read: Sequence[int]) -> Array:
    """Apply a costly function once for all the scenarios that agree in the rows that it reads."""
    if not values.shape[1]:
        return function(values)
    if not read:
        return np.repeat(function(values[:, :1]), values.shape[1], axis=-1)
    keys = np.ascontiguousarray(values[list(read)].T).view(f"V{8 * len(read)}").ravel()
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    return function(values[:, first])[..., copies]
