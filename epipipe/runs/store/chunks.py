"""The files that hold a batch's results.

They are encoded here, with zarr's own codecs, because a write through a zarr array holds the GIL for about a
millisecond however small the chunk: as long as it takes to solve a thousand scenarios.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from epipipe.engine.status import Status

KEY_ENCODING = {"name": "default", "configuration": {"separator": "."}}  # one folder for each array, not a tree
COMPRESSOR, LEVEL = "lz4", 5
CRC_BYTES = 4


def chunk_path(name: str, index: Sequence[int], rank: int) -> str:
    """Within the store. A chunk spans the dimensions after those of `index`."""
    return ".".join([f"{name}/c", *map(str, index), *"0" * (rank - len(index))])


def fill_value(dtype: DTypeLike) -> float | int:
    """What a missing chunk reads as. The only integers stored are statuses."""
    return np.nan if np.dtype(dtype).kind == "f" else int(Status.NOT_RUN)


def compressors(dtype: DTypeLike) -> list[dict[str, Any]]:
    """What `encode` does, as zarr's metadata has it."""
    blosc = {"cname": COMPRESSOR, "clevel": LEVEL, "shuffle": "shuffle", "typesize": np.dtype(dtype).itemsize}
    return [{"name": "blosc", "configuration": blosc | {"blocksize": 0}}, {"name": "crc32c"}]


def encode(values: NDArray[Any], shape: tuple[int, ...]) -> tuple[bytes, bytes]:
    """A chunk's compressed values and their checksum. One at the edge of the grid is filled up to the full shape."""
    import google_crc32c
    from numcodecs import blosc

    if values.shape != shape:
        padding = [(0, full - length) for full, length in zip(shape, values.shape, strict=True)]
        values = np.pad(values, padding, constant_values=fill_value(values.dtype))
    blosc.use_threads = False  # its threads write their blocks in any order; zarr turns them off too
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed = blosc.compress(little_endian, COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE, 0)
    return packed, google_crc32c.value(packed).to_bytes(CRC_BYTES, "little")


def checksum(*parts: bytes) -> int:
    """Of a whole file, for the ledger. A chunk's own checksum cannot tell that it is in another chunk's place."""
    value = 0
    for part in parts:
        value = zlib.crc32(part, value)
    return value


def fault(path: Path, size: int, expected: int) -> str | None:
    """How a file differs from its record, if it does."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return "missing"
    except OSError:
        return "unreadable"
    if len(content) < size:
        return "truncated"
    return None if len(content) == size and checksum(content) == expected else "altered"
