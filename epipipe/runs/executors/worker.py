"""What runs on a cluster's workers."""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epipipe.version import __version__

KEPT = 4  # functions, for a worker that serves several runs at once

_functions: dict[str, Callable[[Any], Any]] = {}
_lock = threading.Lock()


def software() -> dict[str, str]:
    """What a worker must have in common with the run."""
    return {"Python": f"{sys.version_info.major}.{sys.version_info.minor}", "epipipe": __version__, "code": _digest()}


def mismatch(host: str, name: str, found: str, wanted: str) -> str:
    return f"A worker on {host} has {name} {found}, not {wanted}. Use the same version for the workers and the run."


def check(wanted: dict[str, str], witness: str | None) -> str | None:
    """Why this worker cannot serve the run, if it cannot. `witness` is a file that it must see."""
    host, found = socket.gethostname(), software()
    for name in ("Python", "epipipe"):
        if found[name] != wanted[name]:
            return mismatch(host, name, found[name], wanted[name])
    if found["code"] != wanted["code"]:
        return (
            f"A worker on {host} runs other code under the name of epipipe {__version__}. Install the same, and "
            "restart it."
        )
    if witness and not (os.path.exists(witness) and os.access(os.path.dirname(witness), os.W_OK)):
        return (
            f"A worker on {host} cannot see, or may not write to, {os.path.dirname(witness)}. Workers write their own "
            "results: choose an output folder that has the same path on every machine."
        )
    return None


def run(
    wanted: dict[str, str], witness: str | None, token: str, function: bytes | None, batch: bytes
) -> bytes | str | None:
    """A pickled batch's pickled result, or what `check` found, or None if the function has to be sent along."""
    if fault := check(wanted, witness):
        return fault
    with _lock:
        if token not in _functions:
            if function is None:
                return None
            _functions[token] = pickle.loads(function)
        known = _functions[token] = _functions.pop(token)  # now the most recently used
        for old in list(_functions)[:-KEPT]:
            del _functions[old]
    return pickle.dumps(known(pickle.loads(batch)))


@functools.cache
def _digest() -> str:
    """Of the package's code as this process first saw it: a worker may be older than an edit."""
    package = Path(__file__).parents[2]
    # Hidden files and folders are a file manager's or an editor's, and a checkout on Windows has other line ends.
    names = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    sources = ((package / name).read_bytes() for name in names if "/." not in f"/{name}")
    return hashlib.sha256(b"".join(sources).replace(b"\r\n", b"\n")).hexdigest()
