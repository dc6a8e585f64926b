"""Every file of a store but the batches' chunks: zarr's metadata, and the coordinates."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from epipipe.runs.store.chunks import KEY_ENCODING, compressors, fill_value
from epipipe.runs.sweep.coordinates import Coordinate, plain_attrs
from epipipe.runs.sweep.layout import Layout

METADATA = "zarr.json"


def metadata_files(layout: Layout, labels: Mapping[str, Coordinate]) -> dict[str, bytes]:
    """By path within the store, the root's metadata last: until that is written, nothing opens the store."""
    import zarr

    written: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(written)
    # The attribute that lists further coordinates is split at spaces, so a name with one reads as a variable.
    further = {name for name, label in labels.items() if name != label.dimension and name.split() == [name]}
    root = zarr.create_group(store, zarr_format=3, attributes=layout.attrs | _coordinates_attr(further))
    for name, label in labels.items():
        _add_coordinate(root, name, label)
    for name in layout.variables:
        _add_variable(root, name, layout)
    with warnings.catch_warnings():
        # zarr warns that this is not yet in the format's specification, but without it xarray warns every reader.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return {path: written[path].to_bytes() for path in sorted(written, key=lambda path: (path == METADATA, path))}


def layout_digest(layout: Layout, labels: Mapping[str, Coordinate]) -> str:
    """Equal for two stores whose chunks mean the same scenarios and variables."""
    variables = [(name, variable.dims, variable.dtype) for name, variable in layout.variables.items()]
    digest = hashlib.sha256(repr((layout.attrs, layout.batches.tile_shape, variables)).encode())
    for name, (dimension, values, _) in labels.items():
        digest.update(repr((name, dimension, len(values))).encode())
        digest.update(repr(values.tolist()).encode() if values.dtype.kind in "OT" else values.tobytes())
    return digest.hexdigest()


def _coordinates_attr(names: set[str]) -> dict[str, str]:
    return {"coordinates": " ".join(sorted(names))} if names else {}


def _add_variable(root: Any, name: str, layout: Layout) -> None:
    variable, inner = layout.variables[name], layout.inner_shape(name)
    root.create_array(
        name,
        shape=layout.grid.shape + inner,
        chunks=layout.batches.tile_shape + inner,
        dtype=variable.dtype,
        fill_value=fill_value(variable.dtype),
        serializer={"name": "bytes", "configuration": {"endian": "little"}},
        compressors=compressors(variable.dtype),
        chunk_key_encoding=KEY_ENCODING,
        dimension_names=layout.dimensions(name),
        attributes=plain_attrs(variable.attrs),
    )


def _add_coordinate(root: Any, name: str, label: Coordinate) -> None:
    values, attrs = label.values, dict(label.attrs)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]").astype(np.int64)
        attrs |= {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    text = values.dtype.kind in "OUT"
    array = root.create_array(
        name,
        shape=values.shape,
        chunks=values.shape,
        dtype=str if text else values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        compressors=[{"name": "zstd", "configuration": {"level": 1, "checksum": False}}, {"name": "crc32c"}],
        chunk_key_encoding=KEY_ENCODING,
        dimension_names=[label.dimension],
        attributes=attrs,
        config={"write_empty_chunks": True},
    )
    array[:] = values
