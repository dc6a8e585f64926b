"""Bring a store, new or partly written, to completion."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from epipipe.runs.batch import Batch, BatchWriter
from epipipe.runs.chunks import checksum, fault
from epipipe.runs.coordinates import coordinates
from epipipe.runs.damage import batch_faults
from epipipe.runs.errors import RunError
from epipipe.runs.executor import Execution, open_executor
from epipipe.runs.files import temporary_beside, write_atomically
from epipipe.runs.layout import FORMAT_VERSION, Layout, check_names
from epipipe.runs.ledger import LEDGER, Header, Ledger
from epipipe.runs.metadata import layout_digest, metadata_files
from epipipe.runs.progress import progress
from epipipe.runs.space import require_disk
from epipipe.runs.store import remove_temporary_files
from epipipe.spec.study import Study

log = logging.getLogger(__name__)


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
            finished = executor.map(BatchWriter(self.layout, store), tasks)
            with closing(finished), progress(self.layout.grid.size, kept) as advance:
                for task, result in finished:
                    record(result)
                    advance(self.layout.batches[task.number].size)
