"""Go through results that may be larger than memory."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epipipe.runs.sweep.scenario_grid import DRAW
from epipipe.runs.sweep.tiling import Tiling
from epipipe.spec.variable import TIME, group_dimensions

if TYPE_CHECKING:
    import xarray

BLOCK_BYTES = 2**24


@dataclass(frozen=True)
class Block:
    region: Mapping[str, slice]  # for `isel`: every dimension but time and those of groups
    start: int  # the number of its first scenario, in C order; the rest follow on if only last dimensions are whole
    data: xarray.Dataset  # loaded, with every dimension kept


def blocks(
    dataset: xarray.Dataset, variables: Iterable[str], whole: Collection[str] = (DRAW,), size: int = BLOCK_BYTES
) -> Iterator[Block]:
    """The variables in order, about `size` bytes at a time. Time, groups and those in `whole` are never split."""
    chosen = dataset[list(variables)]
    arrays = list(chosen.data_vars.values())
    inner = (TIME, *group_dimensions(chosen))
    dimensions = list(dict.fromkeys(str(name) for array in arrays for name in array.dims if name not in inner))
    lengths = {name: chosen.sizes[name] for name in dimensions}
    if 0 in lengths.values():
        return
    cut = {name: length for name, length in lengths.items() if name not in whole}
    stored = arrays[0].encoding.get("preferred_chunks", {}) if arrays else {}
    tiling = _tiling(cut, size * math.prod(cut.values()) // max(sum(array.nbytes for array in arrays), 1), stored)
    for number in range(len(tiling)):
        region = {name: slice(0, length) for name, length in lengths.items()}
        region.update(zip(cut, tiling[number].region, strict=True))
        start = 0
        for name, length in lengths.items():
            start = start * length + region[name].start
        yield Block(region, start, chosen.isel(region).compute())


def _tiling(lengths: Mapping[str, int], size: int, stored: Mapping[str, int]) -> Tiling:
    """Where a tile holds a stored chunk or more, it holds whole ones, so that none is read twice."""
    tiling = Tiling.at_most(tuple(lengths.values()), size)
    steps = []
    for name, step in zip(lengths, tiling.tile_shape, strict=True):
        chunk = stored.get(name, 1)
        steps.append(step - step % chunk if chunk < step < lengths[name] else step)
    return Tiling(tiling.shape, tuple(steps))
