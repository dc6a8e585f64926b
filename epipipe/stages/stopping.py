"""How our processes stop: on a signal, or when the run that started them is gone."""

from __future__ import annotations

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

RUN_VARIABLE = "EPIPIPE_RUN"  # the process id of the Snakemake that started a job
CALLER_VARIABLE = "EPIPIPE_CALLER"  # the process id of the Python program that started a run
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
WATCH_INTERVAL = 0.1  # seconds
GRACE = 30  # seconds for a job without a run to cancel its cluster jobs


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


def stop_with_process_in(variable: str) -> None:
    """Stop as on SIGTERM once the process that this variable names is gone, even by `kill -9`."""
    if variable not in os.environ:  # a command typed by hand may outlive its shell
        return
    is_alive = _watcher_of(int(os.environ[variable]))

    def watch() -> None:
        while is_alive():
            time.sleep(WATCH_INTERVAL)
        _interrupt_main_thread()
        time.sleep(GRACE)
        os._exit(128 + signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def leave(status: int) -> NoReturn:
    """Exit without waiting for threads."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)


def _watcher_of(pid: int) -> Callable[[], bool]:
    """Tells whether that process lives, also once its id has gone to another."""
    import psutil

    try:
        process = psutil.Process(pid)
    except psutil.NoSuchProcess:
        return lambda: False

    def is_alive() -> bool:
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return is_alive


def _interrupt_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # which also ends a wait that the thread is in
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        _thread.interrupt_main(signal.SIGTERM)
