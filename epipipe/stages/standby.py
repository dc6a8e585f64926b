"""Processes that import a stage's libraries ahead of time, and then run its job.

Imports take longer than a million scenarios do. So `epipipe run` forks, and while Snakemake starts and earlier stages
work, the fork imports what each stage needs, leaving one process behind for each. The rule's command then passes its
arguments to that process and waits for the exit status. Where there is none (plain `snakemake`, one core, a system
other than Linux, or one that refuses sockets or forks), the command does the work itself, with the same code.
"""

from __future__ import annotations

import gc
import importlib
import json
import os
import signal
import socket
import struct
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from epipipe.stages.stopping import Stopped, leave, stop_soon

Command = Callable[[list[str]], int]

VARIABLE = "EPIPIPE_STANDBY"
_MODULES = {
    "fit": ("epipipe.inference.fit.calibration",),
    "sweep": ("epipipe.runs.store.store_writer", "dask.local", "zarr"),
    "sensitivity": ("epipipe.inference.sensitivity.responses", "scipy.stats"),
    "dynamics": ("epipipe.dynamics.bifurcation.behaviour",),
    "report": ("epipipe.report.build", "epipipe.stages.run_record", "epipipe.dynamics.symbolic.derivation"),
}


@contextmanager
def standing_by(stages: Sequence[str], command: Command) -> Iterator[None]:
    """Call this before any thread starts. The processes end with the block, or with this process."""
    name = f"epipipe-{os.urandom(16).hex()}"
    started = _start(name, stages, command) if stages and sys.platform == "linux" else None
    if started is None:
        yield
        return
    first, held = started
    os.environ[VARIABLE] = name
    try:
        yield
    finally:
        del os.environ[VARIABLE]
        os.close(held)
    with suppress(ChildProcessError):  # where the caller has us ignore SIGCHLD
        os.waitpid(first, 0)


def _start(name: str, stages: Sequence[str], command: Command) -> tuple[int, int] | None:
    """The first process, and our end of its lifeline. None if the system refuses the sockets or the fork."""
    with ExitStack() as theirs, ExitStack() as ours:
        try:
            listeners = {stage: theirs.enter_context(socket.socket(socket.AF_UNIX)) for stage in stages}
            for stage, listener in listeners.items():
                listener.bind(_address(name, stage))
                listener.listen()
            lifeline, held = os.pipe()
            theirs.callback(os.close, lifeline)
            ours.callback(os.close, held)
            first = _fork()
        except OSError:
            return None
        if first == 0:
            os.close(held)
            _stand_by(listeners, lifeline, command)
        ours.pop_all()
    return first, held


def hand_over(stage: str, arguments: list[str]) -> int | None:
    """The exit status of the job, or None if no process stands by for it."""
    if VARIABLE not in os.environ:
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(_address(os.environ[VARIABLE], stage))
            if not _is_own(connection):
                return None
            connection.sendall(json.dumps([os.getcwd(), arguments]).encode() + b"\n")
            if not connection.recv(1):
                return None
        except OSError:
            return None
        status = connection.recv(1)
    return status[0] if status else 128 + signal.SIGKILL


def _stand_by(listeners: dict[str, socket.socket], lifeline: int, command: Command) -> NoReturn:
    status = 1
    try:
        status = _branch_and_serve(listeners, lifeline, command)
    except Stopped as stop:
        status = stop.status
    finally:
        # Any other failure came before a job was taken. Its command finds no one here, and does the work itself.
        leave(status)


def _branch_and_serve(listeners: dict[str, socket.socket], lifeline: int, command: Command) -> int:
    """Import stage by stage, so that later stages inherit what earlier ones loaded. The last one needs no fork."""
    while True:
        stage = next(iter(listeners))
        listener = listeners.pop(stage)
        _preload(stage)
        if not listeners or _fork() == 0:
            break
        listener.close()
    for other in listeners.values():
        other.close()
    threading.Thread(target=_stop_at_end, args=(lifeline,), daemon=True).start()
    status = _serve(listener, command)
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:  # those of the earlier stages, so that their time and memory count as ours
            pass
    return status


def _serve(listener: socket.socket, command: Command) -> int:
    with listener:
        while not _is_own(connection := listener.accept()[0]):
            connection.close()
    directory, arguments = json.loads(connection.makefile("rb").readline())
    os.chdir(directory)
    connection.sendall(b"+")  # from here on the job is ours
    # Forks of this process must not keep the connection open, or its death would go unnoticed.
    os.register_at_fork(after_in_child=connection.close)
    status = 1
    try:
        status = command(arguments)
    except Exception:
        traceback.print_exc()
    with suppress(OSError):
        connection.sendall(bytes([status]))
    return status


def _preload(stage: str) -> None:
    for module in ("epipipe.stages.stage_jobs", "epipipe.stages.stage_table", *_MODULES[stage]):
        importlib.import_module(module)
    if stage == "report":
        from epipipe.report.build import preload
        from epipipe.stages.versions import dependency_versions

        preload()
        dependency_versions()
    gc.freeze()


def _stop_at_end(lifeline: int) -> None:
    os.read(lifeline, 1)  # returns when the run closes the other end, or dies
    stop_soon()


def _fork() -> int:
    with warnings.catch_warnings():
        # The threads that libraries start on import are idle, and those libraries look after a fork themselves.
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        return os.fork()


def _address(name: str, stage: str) -> str:
    return f"\0{name}-{stage}"  # in the abstract namespace, which leaves no file behind


def _is_own(connection: socket.socket) -> bool:
    """An abstract socket has no permissions, so each end checks that the other is the same user."""
    _, user, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return user == os.getuid()
