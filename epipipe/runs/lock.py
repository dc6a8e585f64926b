"""One writer at a time. The operating system drops a lock when its holder dies, however that happens."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from epipipe.runs.run_error import RunError

log = logging.getLogger(__name__)


class Lock:
    """A lock on a file, which stays afterwards: removing it would let two writers lock two files of one name.

    `filelock.FileLock` will not do. Where the file system has no locks it falls back on a marker file, which outlives a
    killed run and blocks the next one.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self.enforced = True  # false once the file system is found to have no locks

    def acquire(self, *, wait: bool = False) -> bool:
        """Whether the caller may go ahead."""
        try:
            return filelock.lock_descriptor(self._descriptor, blocking=wait)
        except OSError:
            # A lock that is held is no error, so this one says that there are none. Each system has its own number:
            # ENOSYS on Lustre, ENOLCK on NFS, ENOTSUP on macOS shares, 524 on Cray's DVS.
            self.enforced = False
            return True

    def close(self) -> None:
        with suppress(OSError):  # it was never held
            filelock.unlock_descriptor(self._descriptor)
        os.close(self._descriptor)


@contextmanager
def exclusive(path: Path, what: str) -> Iterator[None]:
    """Hold the lock file, or refuse to write `what`."""
    lock = Lock(path)
    try:
        if not lock.acquire():
            raise RunError(f"Another run is writing {what}. Wait for it, stop it, or choose another folder.")
        if not lock.enforced:
            log.warning("This file system has no locks, so take care that no other run writes %s.", what)
        yield
    finally:
        lock.close()
