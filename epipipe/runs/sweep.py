"""Sweep a study into a results folder, carrying on from an earlier run where there was one."""

from __future__ import annotations

import hashlib
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epipipe.runs.batch import RESUME
from epipipe.runs.errors import RunError
from epipipe.runs.execution import Execution
from epipipe.runs.files import plain_disk_errors
from epipipe.runs.ledger import Ledger
from epipipe.runs.lock import exclusive
from epipipe.runs.store import STORE, UNFINISHED, remove_store
from epipipe.runs.summary import STAGE, SweepSummary
from epipipe.runs.writer import StoreWriter
from epipipe.spec.study import Study

log = logging.getLogger(__name__)

REPLACED = "replaced-"
_LEFTOVER = re.compile(f"({UNFINISHED}|{REPLACED})[0-9a-f]{{16}}")


def sweep_to_store(
    study: Study, folder: Path, execution: Execution, key: str, *, batch_size: int | None = None
) -> SweepSummary:
    """Write `folder/sweep.zarr`, then the summary. `key` is a hash of all that decides the numbers.

    The store grows under a name made from the key, so that chunks of two studies never meet, even those of a worker
    that has outlived its run. It takes its final name only when it is whole.
    """
    began = time.monotonic()
    folder = folder.absolute()
    writer = StoreWriter(study, key, batch_size)
    with writing(folder):
        final = folder / STORE
        earlier = Ledger.read(final)
        if earlier is None and os.path.lexists(final):
            raise RunError(f"{final} is in the way, and has no record that epipipe wrote it. Move or delete it.")
        name = hashlib.sha256(f"{key} {writer.header.layout}".encode()).hexdigest()[:16]
        store = final if writer.continues(earlier) else folder / STAGE / f"{UNFINISHED}{name}"
        _remove_leftovers(folder, keep=store)
        ledger, kept = writer.complete(store, execution, folder)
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
