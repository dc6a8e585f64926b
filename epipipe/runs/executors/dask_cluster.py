"""Run tasks on a dask cluster, whose workers may come and go."""

from __future__ import annotations

import itertools
import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from distributed import Client, Future, KilledWorker

from epipipe.runs.executors.threads import Result, Task
from epipipe.runs.executors.worker import entry_point
from epipipe.runs.run_error import RESUME, RunError
from epipipe.spec.errors import StudyError
from epipipe.version import __version__

log = logging.getLogger(__name__)

POLL = 0.005  # seconds between looks at the tasks under way
CENSUS = 0.5  # seconds between counts of the workers
FETCH_TIMEOUT = 30.0
TASKS_PER_THREAD = 3  # under way at once, so that no thread waits for its next
ATTEMPTS = 4  # of a task that dask has given up, after several of its workers died
_NOISY = ("distributed", "distributed.client", "distributed.gc", "tornado", "tornado.application", "asyncio", "bokeh")


class Supervisor(Protocol):
    def tend(self, workers: int, finished: int) -> None:
        """Called about every CENSUS seconds, with the count of finished tasks. Raises if the run cannot go on."""


@dataclass
class _Attempt:
    task: Any
    with_function: bool
    failures: int = 0


class ClusterExecutor:
    def __init__(self, client: Client, supervisor: Supervisor) -> None:
        self._client, self._supervisor = client, supervisor
        self._enter = entry_point(__version__, None)
        self._counted = -CENSUS
        self._finished = 0
        self.threads = 0
        while not self.threads:
            self._pause()
        self._check_workers()

    def require_folder(self, witness: Path) -> None:
        self._enter = entry_point(__version__, str(witness))
        self._check_workers()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[tuple[Task, Result]]:
        token, pickled = os.urandom(16).hex(), pickle.dumps(function)
        # The first tasks bring the function. A worker that none of them reached sends a task back to ask for it.
        fresh = (_Attempt(task, number < self.threads) for number, task in enumerate(tasks))
        again: list[_Attempt] = []
        running: dict[Future, _Attempt] = {}
        try:
            while True:
                room = max(TASKS_PER_THREAD * max(self.threads, 1) - len(running) - len(again), 0)
                running |= self._submit([*again, *itertools.islice(fresh, room)], token, pickled)
                again.clear()
                if not running:
                    return
                for future, reply in self._replies(running):
                    attempt = running.pop(future)
                    future.release()
                    if isinstance(reply, bytes):
                        self._finished += 1
                        yield attempt.task, pickle.loads(reply)
                    else:
                        again.append(_retry(attempt, reply))
        finally:
            for future in running:
                future.release()

    def _submit(self, attempts: list[_Attempt], token: str, function: bytes) -> dict[Future, _Attempt]:
        if not attempts:
            return {}
        requests = [(token, function if item.with_function else None, pickle.dumps(item.task)) for item in attempts]
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(self._enter, requests, key="epipipe", pure=False)
        return dict(zip(futures, attempts, strict=True))

    def _replies(self, running: Iterable[Future]) -> list[tuple[Future, Any]]:
        """Of the tasks that have ended: what each returned or raised."""
        self._pause()
        finished = [future for future in running if future.status == "finished"]
        with self._connected():
            if any(future.cancelled() for future in running):
                raise ConnectionError("its tasks were cancelled")
            errors = [(future, future.exception()) for future in running if future.status == "error"]
            return [*self._fetch(finished), *errors]

    def _fetch(self, futures: list[Future]) -> Iterable[tuple[Future, Any]]:
        async def gather() -> list[Any]:
            return await self._client.gather(futures, asynchronous=True)

        try:
            return zip(
                futures, self._client.sync(gather, callback_timeout=FETCH_TIMEOUT) if futures else (), strict=True
            )
        except (TimeoutError, KilledWorker):  # a result went with its worker; the scheduler runs that task again
            return ()

    def _pause(self) -> None:
        time.sleep(POLL)
        if time.monotonic() - self._counted >= CENSUS:
            with self._connected():
                threads = self._client.nthreads()
            self._counted, self.threads = time.monotonic(), sum(threads.values())
            self._supervisor.tend(len(threads), self._finished)

    def _check_workers(self) -> None:
        """Before any work. Workers that join later are checked with each task."""
        with self._connected():
            replies = self._client.run(self._enter, on_error="ignore")
        for fault in filter(None, replies.values()):
            raise RunError(fault)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError("the connection closed")
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise RunError(f"Lost the dask scheduler ({error}). {RESUME}") from error
            raise


def _retry(attempt: _Attempt, reply: object) -> _Attempt:
    """The next attempt at a task that gave no result, if another makes sense."""
    if isinstance(reply, str):
        raise RunError(reply)
    if isinstance(reply, BaseException) and not isinstance(reply, KilledWorker):
        raise reply
    failures = attempt.failures + (reply is not None)
    if failures == ATTEMPTS:
        raise RunError(f"Workers die again and again on one batch. See their logs: they may need more memory. {RESUME}")
    return _Attempt(attempt.task, with_function=True, failures=failures)


class _Patience:
    """Waits for workers that someone else starts, but not for ever."""

    def __init__(self, address: str, seconds: float) -> None:
        self._address, self._seconds = address, seconds
        self._alone_since: float | None = None

    def tend(self, workers: int, finished: int) -> None:
        if workers:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
            log.info("The scheduler at %s has no worker. Waiting up to %g s for one.", self._address, self._seconds)
        elif time.monotonic() - self._alone_since > self._seconds:
            raise RunError(
                f"No worker arrived at {self._address} in {self._seconds:g} s. Start some with "
                f"`dask worker {self._address}`, or wait longer with --wait. {RESUME}"
            )


@contextmanager
def scheduler_executor(address: str, wait: float) -> Iterator[ClusterExecutor]:
    """Use a running cluster, and leave it running. TLS is set up by dask's own configuration."""
    keep_dask_off_the_terminal()
    with connect(address, timeout=wait) as client:
        yield ClusterExecutor(client, _Patience(address, wait))


def keep_dask_off_the_terminal() -> None:
    """It logs each lost connection with a traceback, though a worker's end is routine and we report what is not.

    This lasts for the rest of the process, because its threads go on logging after a cluster has closed. Log files that
    dask's configuration names are still written.
    """
    for logger in map(logging.getLogger, _NOISY):
        files = [handler for handler in logger.handlers if type(handler) is not logging.StreamHandler]
        logger.handlers = files or [logging.NullHandler()]


def connect(address: str, **options: Any) -> Client:
    try:
        return Client(address, set_as_default=False, direct_to_workers=False, **options)
    except OSError as error:
        raise RunError(
            f"Cannot reach a dask scheduler at {address} ({error.__cause__ or error}). Check the address, that the "
            "scheduler is running, and dask's TLS settings."
        ) from error
    except (ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise StudyError(
            f"Cannot use '{address}' as a dask scheduler ({error}). Write it as tcp://HOST:PORT, or as tls://HOST:PORT "
            "with the certificates in dask's configuration."
        ) from error
