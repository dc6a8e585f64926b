"""The `epipipe` program: the command line, in a process that is ours to set up."""

from __future__ import annotations

import gc
import os
import sys

from epipipe.cli import main
from epipipe.stages.stopping import leave

# Our own threads use the cores, and a BLAS that splits a sum among threads would make the bits depend on their number.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_COLLECT_AFTER = 100_000  # allocations; at Python's default, imports spend a fifth of their time collecting


def program() -> None:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    gc.set_threshold(_COLLECT_AFTER)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a terminal may have no β
    status = main()
    if status > 128:  # stopped by a signal: threads may still be at work
        leave(status)
    gc.freeze()  # spares the search for garbage on the way out
    sys.exit(status)


if __name__ == "__main__":
    program()
