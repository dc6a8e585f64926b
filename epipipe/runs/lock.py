"""One writer at a time. The operating system drops the lock when its holder dies, however that happens."""

from __future__ import annotations

import errno
import fcntl
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epipipe.runs.run_error import RunError

log = logging.getLogger(__name__)

NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # Lustre without `flock`, NFS without its lock daemon


@contextmanager
def exclusive(path: Path, what: str) -> Iterator[None]:
    """Hold the lock file, which stays afterwards: removing it would let two writers lock two files of one name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise RunError(f"Another run is writing {what}. Wait for it, stop it, or choose another folder.") from None
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            log.warning("This file system has no locks, so take care that no other run writes %s.", what)
        yield
