"""A store in pieces that fit in memory, as plain arrays."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from epipipe.runs.run_error import RunError
from epipipe.runs.store.blocks import blocks
from epipipe.runs.store.chunks import checksum, chunk_path, decode
from epipipe.runs.store.ledger import Stamp
from epipipe.runs.store.store_reader import finished_store
from epipipe.runs.store.zarr_metadata import METADATA
from epipipe.runs.sweep.scenario_grid import DRAW
from epipipe.spec.variable import GROUP

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


@dataclass(frozen=True, eq=False)
class Slab:
    region: Mapping[str, slice]
    arrays: Mapping[str, NDArray[Any]]  # summed over any groups; the last axis is the draws, if only one
    labelled: Dataset | None = None  # the same with its coordinates, where there are draws


def with_draws_last(data: DataArray) -> NDArray[Any]:
    """A store without draws has one."""
    return data.transpose(..., DRAW).values if DRAW in data.dims else data.values[..., None]


def dataset_slabs(dataset: Dataset, variables: Iterable[str]) -> Iterator[Slab]:
    for block in blocks(dataset, variables):
        totals = {
            str(name): with_draws_last(data.sum(GROUP, skipna=False) if GROUP in data.dims else data)
            for name, data in block.data.items()
        }
        yield Slab(block.region, totals, block.data)


def chunk_slabs(folder: Path, variables: Iterable[str]) -> Iterator[Slab]:
    """The batches of a store without draws, straight from their files.

    Importing xarray, zarr and the dask that they look for takes as long as solving a million scenarios.
    """
    store, ledger = finished_store(folder)
    header = ledger.header
    described = {
        name: json.loads(_checked(store, f"{name}/{METADATA}", header.files[f"{name}/{METADATA}"]))
        for name in variables
    }
    dimensions = described["status"].get("dimension_names") or ()
    for number in range(len(header.batches)):
        if number not in ledger.records:
            raise RunError(f"{store.resolve()} has lost a checksum. Run `epipipe verify --repair` on its folder.")
        tile, stamps = header.batches[number], dict(zip(header.ranks, ledger.records[number].chunks, strict=True))
        arrays = {}
        for name, metadata in described.items():
            content = _checked(store, chunk_path(name, tile.index, header.ranks[name]), stamps[name])
            chunk = decode(content, metadata["data_type"], metadata["chunk_grid"]["configuration"]["chunk_shape"])
            inside: tuple[Any, ...] = (*map(slice, tile.shape), ...)  # a chunk at the edge of the grid is padded
            values = chunk[inside]
            arrays[name] = values.sum(axis=-1, keepdims=True) if values.ndim > len(dimensions) else values[..., None]
        yield Slab(dict(zip(dimensions, tile.region, strict=True)), arrays)


def _checked(store: Path, path: str, stamp: Stamp) -> bytes:
    content = (store / path).read_bytes() if (store / path).is_file() else b""
    if (len(content), checksum(content)) != tuple(stamp):
        store = store.resolve()  # the report sees it through a link
        raise RunError(f"{path} in {store} is missing or damaged. Run `epipipe verify --repair` on its folder.")
    return content
