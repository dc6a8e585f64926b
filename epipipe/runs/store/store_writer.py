"""Sweep a study into a results folder, carrying on from an earlier run where there was one.

`sweep_to_store` picks the store and holds its lock, a `StoreWriter` finds the batches that are missing, and each task
of a `BatchWriter` solves one of them and writes its chunks.
"""

from __future__ import annotations

import hashlib
import logging
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from epipipe.jit.cpu import cpu_kind
from epipipe.runs.atomic_files import plain_disk_errors, temporary_beside, write_atomically
from epipipe.runs.capacity import require_disk
from epipipe.runs.executors.executor import open_executor
from epipipe.runs.executors.resources import Execution
from epipipe.runs.lock import exclusive
from epipipe.runs.progress import progress
from epipipe.runs.run_error import RESUME, RunError
from epipipe.runs.store.chunks import checksum, chunk_path, encode, fault
from epipipe.runs.store.ledger import LEDGER, Header, Ledger, Record, batch_faults
from epipipe.runs.store.store_reader import STORE, UNFINISHED, remove_store, remove_temporary_files
from epipipe.runs.store.sweep_summary import STAGE, SweepSummary, count_failures
from epipipe.runs.store.zarr_metadata import layout_digest, metadata_files
from epipipe.runs.sweep.batch_solver import shared_solver
from epipipe.runs.sweep.coordinates import coordinates
from epipipe.runs.sweep.layout import FORMAT_VERSION, Layout, check_names
from epipipe.spec.study import Study

log = logging.getLogger(__name__)

REPLACED = "replaced-"
_LEFTOVER = re.compile(f"({UNFINISHED}|{REPLACED})[0-9a-f]{{16}}")

SYNC_AFTER = 0.5  # seconds of solving, beside which it costs little to wait until the chunks are on the disk


def sweep_to_store(
    study: Study,
    folder: Path,
    execution: Execution,
    key: str,
    *,
    batch_size: int | None = None,
    logs_in: Path | None = None,
) -> SweepSummary:
    """Write `folder/sweep.zarr`, then the summary. `key` is a hash of all that decides the numbers.

    The store grows under a name made from the key, so that chunks of two studies never meet, even those of a worker
    that has outlived its run. It takes its final name only when it is whole. Cluster workers keep their logs in
    `logs_in/logs`, by default in the folder's own.
    """
    began = time.monotonic()
    folder = folder.absolute()
    writer = StoreWriter(study, key, batch_size)
    with writing(folder):
        final = folder / STORE
        earlier = Ledger.read(final)
        if earlier is None and os.path.lexists(final) and not remove_store(final):
            raise RunError(f"{final} is in the way, and has no record that epipipe wrote it. Move or delete it.")
        name = hashlib.sha256(f"{key} {writer.header.layout}".encode()).hexdigest()[:16]
        store = final if writer.continues(earlier) else folder / STAGE / f"{UNFINISHED}{name}"
        _remove_leftovers(folder, keep=store)
        ledger, kept = writer.complete(store, execution, logs_in or folder)
        if store != final:
            _replace(folder, store)
        summary = SweepSummary.of_ledger(writer.layout.grid, ledger, kept, time.monotonic() - began)
        summary.save(folder)
    return summary


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the one writer of the folder's store."""
    with plain_disk_errors(folder, RESUME), exclusive(folder / STAGE / "lock", str(folder / STORE)):
        yield


def _replace(folder: Path, store: Path) -> None:
    final = folder / STORE
    if final.exists():
        final.rename(folder / STAGE / f"{REPLACED}{os.urandom(8).hex()}")
    store.rename(final)
    _remove_leftovers(folder, keep=final)


def _remove_leftovers(folder: Path, keep: Path) -> None:
    """Unfinished sweeps of other studies, and stores that have been replaced."""
    for path in (folder / STAGE).iterdir():
        if _LEFTOVER.fullmatch(path.name) and path != keep and not remove_store(path):
            log.warning("%s is left of an earlier sweep, and holds files that epipipe did not write.", path)


class StoreWriter:
    """The caller holds the lock."""

    def __init__(self, study: Study, key: str, batch_size: int | None = None) -> None:
        self.layout = layout = Layout(study, batch_size)
        labels = coordinates(layout.grid, layout.variables)
        check_names([*labels, *layout.variables], study)
        self._files = metadata_files(layout, labels)
        self.header = Header(
            format=FORMAT_VERSION,
            key=key,
            layout=layout_digest(layout, labels),
            shape=layout.grid.shape,
            batch_shape=layout.batches.tile_shape,
            ranks={name: len(layout.dimensions(name)) for name in layout.variables},
            files={path: (len(content), checksum(content)) for path, content in self._files.items()},
        )

    def continues(self, ledger: Ledger | None) -> bool:
        """Whether that ledger's chunks belong to this sweep."""
        return ledger is not None and (ledger.header.key, ledger.header.layout) == (self.header.key, self.header.layout)

    def complete(self, store: Path, execution: Execution, folder: Path, *, strict: bool = False) -> tuple[Ledger, int]:
        """Do the batches that are not there or not sound. Returns the ledger, and how many scenarios were kept.

        With `strict`, a batch must come out as it did before.
        """
        earlier = Ledger.read(store)
        ledger = Ledger(self.header, earlier.records if earlier and self.continues(earlier) else {})
        batches = self.layout.batches
        sound = {n for n in ledger.records if not batch_faults(store, ledger, n)}
        kept, size = sum(batches[n].size for n in sound), self.layout.grid.size
        self._make_folders(store, ledger)
        if kept < size:
            if kept:
                log.info(f"Carrying on: {kept:,} of {size:,} scenarios are already done.")
            require_disk(store, self._bytes_needed(ledger, kept))
            wanted = (n for n in range(len(batches)) if n not in sound)
            tasks = (Batch(n, ledger.records.get(n) if strict else None) for n in wanted)
            self._run(store, ledger, tasks, kept, execution, folder)
        ledger.save(store)
        for path, content in self._files.items():
            if fault(store / path, *self.header.files[path]):
                write_atomically(store / path, content)
        remove_temporary_files(store, self.header)
        return ledger, kept

    def _make_folders(self, store: Path, ledger: Ledger) -> None:
        (store / LEDGER).parent.mkdir(parents=True, exist_ok=True)
        ledger.save(store)
        remove_temporary_files(store, self.header)
        seen: dict[str, str] = {}
        for name in self.header.arrays:
            (store / name).mkdir(exist_ok=True)
            twin = seen.setdefault(name.casefold(), name)
            if twin != name and (store / twin).samefile(store / name):
                raise RunError(
                    f"'{twin}' and '{name}' are one name on this file system, which ignores case. Rename one."
                )

    def _bytes_needed(self, ledger: Ledger, kept: int) -> int:
        """Uncompressed at first. A resumed sweep goes by how well its finished part compressed."""
        written = sum(size for record in ledger.records.values() for size, _ in record.chunks)
        each = min(self.layout.scenario_bytes, written / kept) if kept else self.layout.scenario_bytes
        return round(each * (self.layout.grid.size - kept))

    def _run(
        self, store: Path, ledger: Ledger, tasks: Iterable[Batch], kept: int, execution: Execution, folder: Path
    ) -> None:
        with (
            temporary_beside(store / LEDGER) as witness,
            open_executor(execution, folder) as executor,
            ledger.recording(store) as record,
        ):
            witness.touch()
            executor.require_folder(witness)
            with progress(self.layout.grid.size, kept) as advance:

                def finished(batch: Batch, result: Record) -> None:
                    record(result)
                    advance(self.layout.batches[batch.number].size)

                executor.for_each(BatchWriter(self.layout, store), tasks, finished)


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
