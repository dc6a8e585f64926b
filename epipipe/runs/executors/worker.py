"""What runs on a cluster's workers."""

from __future__ import annotations

import functools
import hashlib
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

KEPT = 4  # functions, for a worker that serves several runs at once

_functions: dict[str, Callable[[Any], Any]] = {}
_lock = threading.Lock()


def call(token: str, function: bytes | None, task: bytes) -> bytes | None:
    """Run a pickled task. Returns None if the function has to be sent along, because this worker has not met it."""
    with _lock:
        if token not in _functions:
            if function is None:
                return None
            _functions[token] = pickle.loads(function)
        known = _functions[token] = _functions.pop(token)  # now the most recently used
        for old in list(_functions)[:-KEPT]:
            del _functions[old]
    return pickle.dumps(known(pickle.loads(task)))


@functools.cache
def code_digest() -> str:
    """Of the code that decides a batch's bytes, as this process first saw it: a worker may be older than an edit."""
    package = Path(__file__).parents[2]
    files = (
        path
        for part in ("spec", "jit", "engine", "dynamics", "runs")
        for path in sorted((package / part).rglob("*.py"))
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def entry_point(version: str, witness: str | None) -> Callable[..., bytes | str | None]:
    """A function that checks its worker, then runs a request if given one. It returns a fault as a sentence.

    Being nested, it is pickled by value. So the scheduler needs no epipipe, and a worker without it can say so.
    """
    digest = code_digest()

    def enter(request: tuple[str, bytes | None, bytes] | None = None) -> bytes | str | None:
        import os
        import socket

        worker = f"A worker on {socket.gethostname()}"
        try:
            from epipipe.version import __version__
        except ImportError:
            return f"{worker} has no epipipe. Install epipipe {version} where the workers run."
        if __version__ != version:
            return f"{worker} has epipipe {__version__}, not {version}. Install the same version, and restart it."
        from epipipe.runs.executors import worker as ours

        if ours.code_digest() != digest:
            return f"{worker} runs other code under the name of epipipe {version}. Install the same, and restart it."
        if witness and not (os.path.exists(witness) and os.access(os.path.dirname(witness), os.W_OK)):
            return (
                f"{worker} cannot see, or may not write to, {os.path.dirname(witness)}. Workers write their own "
                "results: choose an output folder that has the same path on every machine."
            )
        return None if request is None else ours.call(*request)

    return enter
