"""A store as one long table, a part at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from epipipe.runs.blocks import blocks
from epipipe.runs.tiling import Tiling
from epipipe.spec.variable import GROUP, TIME

if TYPE_CHECKING:
    import xarray

ROWS = 2**18  # in one part


def tables(dataset: xarray.Dataset, text: Callable[[str], str] = str) -> Iterator[pa.Table]:
    """One row for each scenario, group and time: the dimensions, other coordinates, then the variables.

    A variable without time or group is repeated along them. NaN becomes null. Names and labels go through `text`.
    """
    dimensions = [*map(str, dataset["status"].dims), *(name for name in (GROUP, TIME) if name in dataset.dims)]
    further = sorted(str(name) for name in dataset.coords if name not in dimensions)
    names = [*dimensions, *further, *map(str, dataset.data_vars)]
    dates = {name: _date_type(dataset[name].values) for name in further if dataset[name].dtype.kind == "M"}
    for block in blocks(dataset, map(str, dataset.data_vars), whole=()):
        tiling = Tiling.at_most(tuple(block.data.sizes[name] for name in dimensions), ROWS)
        for tile in map(tiling.__getitem__, range(len(tiling))):
            part = block.data.isel(dict(zip(dimensions, tile.region, strict=True)))
            sizes = dict(zip(dimensions, tile.shape, strict=True))
            columns = [_column(part.variables[name], sizes, text, dates.get(name)) for name in names]
            yield pa.table(columns, names=list(map(text, names)))


def _column(variable: xarray.Variable, sizes: dict[str, int], text: Callable[[str], str], kind: Any) -> pa.Array:
    values = variable.transpose(*(name for name in sizes if name in variable.dims)).values.reshape(-1)
    if values.dtype.kind in "OUT":
        column = pa.array([text(label) for label in values.tolist()], pa.string())
    else:
        column = pa.array(values, from_pandas=True)
    if kind:
        column = column.cast(kind)
    if len(values) == math.prod(sizes.values()):
        return column
    positions = np.arange(len(values)).reshape(
        [length if name in variable.dims else 1 for name, length in sizes.items()]
    )
    return column.take(np.broadcast_to(positions, tuple(sizes.values())).reshape(-1))


def _date_type(moments: Any) -> pa.DataType:
    return pa.date32() if (moments == moments.astype("datetime64[D]")).all() else pa.timestamp("s")
