"""One run at a time on a results folder, and one job at a time on a stage.

These are POSIX record locks: the system drops them when their process dies, however it dies, and a forked child does
not inherit them. So there is never anything to unlock by hand.
"""

from __future__ import annotations

import errno
import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epipipe.runs.lock import NO_LOCKS
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError
from epipipe.stages.results_folder import STAGES, ResultsFolder

logger = logging.getLogger(__name__)

_held: dict[Path, int] = {}  # closing any descriptor of a file drops the process's lock, so each is opened once


def take_run_lock(folder: ResultsFolder) -> None:
    """Claim the folder until `release_run_lock` or the end of this process."""
    folder.claim()
    if _run_lock(folder) not in _held:
        hold_lock(_run_lock(folder), folder.path)
        wait_for_jobs(folder)


def hold_lock(path: Path, folder: Path) -> None:
    """Keep other runs out of the folder for as long as this process lives."""
    try:
        descriptor = _opened(path)
    except PermissionError as error:
        raise StudyError("you may not write here. Choose another `out`.", Place(str(folder))) from error
    if not _try_lock(descriptor):
        os.close(descriptor)
        raise RunError(
            "another run is using this folder. Wait until it ends, stop it, or choose another `out`.",
            Place(str(folder)),
        )
    _held[path] = descriptor


def release_run_lock(folder: ResultsFolder) -> None:
    os.close(_held.pop(_run_lock(folder)))


def wait_for_jobs(folder: ResultsFolder, *, quietly: bool = False) -> None:
    """Jobs stop by themselves when their run is killed, but need a moment to do so."""
    for stage in (*STAGES, "publish"):
        with stage_lock(folder, stage, quietly=quietly):
            pass


@contextmanager
def stage_lock(folder: ResultsFolder, stage: str, *, quietly: bool = False) -> Iterator[None]:
    descriptor = _opened(folder.private / "locks" / stage)
    try:
        if not _try_lock(descriptor):
            if not quietly:
                logger.warning("Waiting for the %s job of an earlier run to stop.", stage)
            fcntl.lockf(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _run_lock(folder: ResultsFolder) -> Path:
    return folder.private.resolve() / "locks" / "run"


def _opened(path: Path) -> int:
    path.parent.mkdir(parents=True, exist_ok=True)
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        if error.errno not in NO_LOCKS:
            raise
        logger.warning("This file system has no locks: start no second run on the same results folder.")
    return True
