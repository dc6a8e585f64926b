"""How our processes talk, and how they stop."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

RUN_VARIABLE = "EPIPIPE_RUN"  # the process id of the Snakemake that started a job
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
WATCH_INTERVAL = 0.1  # seconds
GRACE = 30  # seconds for a job without a run to cancel its cluster jobs
LOG_ONLY = {"log_only": True}  # as `extra`, for a message that the terminal gets in another form

logger = logging.getLogger("epipipe")


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


def stop_on_signals() -> None:
    """Raise Stopped at the first signal and ignore later ones, which would cut the clean-up short."""

    def stop(number: int, frame: FrameType | None) -> None:
        for each in STOP_SIGNALS:
            signal.signal(each, lambda number, frame: None)
        raise Stopped(number)

    for number in STOP_SIGNALS:
        signal.signal(number, stop)


def stop_with_parent() -> None:
    """Stop when the run that started this job is gone, even by `kill -9`; and let the job's forks stop with the job."""
    job = os.getpid()

    def in_fork() -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        _stop_when(lambda: os.getppid() != job)

    os.register_at_fork(after_in_child=in_fork)
    if RUN_VARIABLE in os.environ:  # a command typed by hand may outlive its shell
        parent, run = os.getppid(), int(os.environ[RUN_VARIABLE])
        # The run is checked too, since it may have died before its job came to look.
        _stop_when(lambda: os.getppid() != parent or not _is_alive(run))


def _stop_when(orphaned: Callable[[], bool]) -> None:
    def watch() -> None:
        while not orphaned():
            time.sleep(WATCH_INTERVAL)
        stop_soon()

    threading.Thread(target=watch, daemon=True).start()


def stop_soon() -> NoReturn:
    """From a thread: ask the main thread to stop, and later insist."""
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(GRACE)
    os._exit(128 + signal.SIGTERM)


def leave(status: int) -> NoReturn:
    """Exit without waiting for threads."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)


def log_to_terminal() -> None:
    logging.raiseExceptions = False  # a full disk gets one message, not one for each line of the log
    logger.setLevel(logging.INFO)
    logger.propagate = False
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(lambda record: not getattr(record, "log_only", False))
    logger.handlers = [handler]


@contextmanager
def logged(path: Path | None) -> Iterator[None]:
    """Copy our messages to a log file, and with them the error that ends the block."""
    if path is None:
        yield
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logger.addHandler(handler)
    try:
        yield
    except BaseException:
        logger.exception("The job did not finish.", extra=LOG_ONLY)
        raise
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
