"""The task of a sweep: solve one range of scenarios, and write its chunks."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from epipipe.engine.cpu import cpu_kind
from epipipe.runs.chunks import checksum, chunk_path, encode
from epipipe.runs.errors import RunError
from epipipe.runs.files import plain_disk_errors, write_atomically
from epipipe.runs.layout import Layout
from epipipe.runs.ledger import Record
from epipipe.runs.solving import shared_solver
from epipipe.runs.summary import count_failures

RESUME = "Finished batches are kept: run the same command again to carry on."
SYNC_AFTER = 0.5  # seconds of solving, beside which it costs little to wait until the chunks are on the disk


class Batch(NamedTuple):
    number: int
    earlier: Record | None = None  # where its chunks were written before, and have been damaged since


@dataclass(frozen=True)
class BatchWriter:
    """Running a batch twice does no harm: it writes the same bytes, atomically, to files that no other batch has."""

    layout: Layout
    store: Path

    def __call__(self, batch: Batch) -> Record:
        layout, grid, tile = self.layout, self.layout.grid, self.layout.batches[batch.number]
        began = time.monotonic()
        results = shared_solver(layout.study, grid.inputs)(grid.values(tile.start, tile.stop))
        sync = time.monotonic() - began > SYNC_AFTER
        failures = count_failures(results["status"], tile.start)
        files = {}
        for name in layout.variables:
            inner = layout.inner_shape(name)
            path = chunk_path(name, tile.index, len(tile.index) + len(inner))
            files[path] = encode(results.pop(name).reshape(tile.shape + inner), layout.batches.tile_shape + inner)
        stamps = [[sum(map(len, parts)), checksum(*parts)] for parts in files.values()]
        record = Record(batch.number, cpu_kind(), stamps, failures)
        _require_same(record, batch.earlier)
        with plain_disk_errors(self.store, RESUME):
            for path, parts in files.items():
                write_atomically(self.store / path, *parts, sync=sync)
        return record


def _require_same(record: Record, earlier: Record | None) -> None:
    if earlier and earlier.cpu == record.cpu and earlier.chunks != record.chunks:
        raise RunError(
            f"Batch {record.batch} now gives other bytes than when the store was written, so the study or a package "
            "has changed since. It was not written. Use the versions pinned in inputs/, or delete sweep.zarr and run "
            "the study again."
        )
