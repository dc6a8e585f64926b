"""One run at a time on a results folder, and one job at a time on a stage.

The system drops a lock when its process dies, however it dies. So there is never anything to unlock by hand.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from epipipe.runs.atomic_files import is_litter
from epipipe.runs.lock import Lock
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError
from epipipe.stages.results_folder import ResultsFolder

logger = logging.getLogger(__name__)

_RUN = "run"
_held: dict[Path, Lock] = {}  # `epipipe run` and the Snakemake inside it both ask for the same folder


def take_run_lock(folder: ResultsFolder) -> None:
    """Claim the folder until `release_run_lock` or the end of this process."""
    folder.claim()
    if _locks(folder) / _RUN not in _held:
        hold_lock(_locks(folder) / _RUN, folder.path)
        wait_for_jobs(folder)


def hold_lock(path: Path, folder: Path) -> None:
    """Keep other runs out of the folder for as long as this process lives."""
    try:
        lock = Lock(path)
    except PermissionError as error:
        raise StudyError("you may not write here. Choose another `out`.", Place(str(folder))) from error
    if not lock.acquire():
        lock.close()
        raise RunError(
            "another run is using this folder. Wait until it ends, stop it, or choose another `out`.",
            Place(str(folder)),
        )
    if not lock.enforced:
        logger.warning("This file system has no locks: start no second run on the same results folder.")
    _held[path] = lock


def release_run_lock(folder: ResultsFolder) -> None:
    _held.pop(_locks(folder) / _RUN).close()


def wait_for_jobs(folder: ResultsFolder, *, quietly: bool = False) -> None:
    """Jobs stop by themselves when their run is killed, but need a moment to do so."""
    for path in sorted(_locks(folder).iterdir()):
        if path.name != _RUN and not is_litter(path.name):
            with stage_lock(folder, path.name, quietly=quietly):
                pass


@contextmanager
def stage_lock(folder: ResultsFolder, stage: str, *, quietly: bool = False) -> Iterator[None]:
    with closing(Lock(_locks(folder) / stage)) as lock:
        if not lock.acquire():
            if not quietly:
                logger.warning("Waiting for the %s job of an earlier run to stop.", stage)
            lock.acquire(wait=True)
        yield


def _locks(folder: ResultsFolder) -> Path:
    return folder.private.resolve() / "locks"
