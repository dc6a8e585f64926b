"""Share numbered jobs with forks of this process, which start at once and need nothing pickled or imported."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Job = Callable[[int], object]
TICKET_BYTES = 2
MOST_TICKETS = 2048  # what the smallest pipe holds


@contextmanager
def shared_work(job: Job, count: int, helpers: int) -> Iterator[None]:
    """Helpers start on the jobs while the block runs; this process then takes those that are left.

    Jobs must bear being done twice: if a helper fails, all are done again here, where an error can be raised.
    Only Linux forks, because the system libraries of macOS do not survive it.
    """
    tickets, inlet = os.pipe()
    os.write(inlet, b"".join(index.to_bytes(TICKET_BYTES) for index in range(min(count, MOST_TICKETS))))
    os.close(inlet)
    children = []
    try:
        for _ in range(min(helpers, count) if sys.platform == "linux" else 0):
            children.append(_start_helper(job, tickets))
        yield
        for index in _drawn(tickets):
            job(index)
    finally:
        list(_drawn(tickets))  # after an error, this leaves the helpers nothing more to do
        os.close(tickets)
        failed = any([os.waitpid(child, 0)[1] for child in children])
    for index in range(0 if failed else MOST_TICKETS, count):
        job(index)


def _drawn(tickets: int) -> Iterator[int]:
    while ticket := os.read(tickets, TICKET_BYTES):
        yield int.from_bytes(ticket)


def _start_helper(job: Job, tickets: int) -> int:
    parent = os.getpid()
    with warnings.catch_warnings():
        # zarr may have idle threads here, but a helper only draws arrays that are already in memory.
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        if child := os.fork():
            return child
    status = 1
    try:
        for index in _drawn(tickets):
            if os.getppid() != parent:  # it was killed
                break
            job(index)
        status = 0
    finally:
        os._exit(status)
