"""Check a finished store by checksum, and mend it."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.runs.store.ledger import Damage, find_damage
from epipipe.runs.store.store_reader import finished_store
from epipipe.runs.store.store_writer import StoreWriter, writing
from epipipe.runs.store.sweep_summary import FILE_NAME, STAGE, SweepSummary
from epipipe.spec.study import Study


def verify(folder: Path) -> Damage:
    """Read every file of the store in a results folder. Nothing is written, and no study is needed."""
    return find_damage(*finished_store(folder))


def repair(study: Study, folder: Path, execution: Execution) -> Damage:
    """Do the damaged batches again, and no others. Returns what was wrong."""
    folder = finished_store(folder)[0].parent
    with writing(folder):
        store, ledger = finished_store(folder)
        damage = find_damage(store, ledger)
        if damage.whole:
            return damage
        writer = StoreWriter(study, ledger.header.key, math.prod(ledger.header.batch_shape))
        if not writer.continues(ledger):
            raise RunError(f"{store} was written from another study, or by another version of epipipe. Run it again.")
        mended, _ = writer.complete(store, execution, folder, strict=True)
        if (folder / STAGE / FILE_NAME).exists():
            before, after = SweepSummary.load(folder), SweepSummary.of_ledger(writer.layout.grid, mended)
            if before.cpu_kinds != after.cpu_kinds:
                dataclasses.replace(after, reused=before.reused, seconds=before.seconds).save(folder)
    return damage
