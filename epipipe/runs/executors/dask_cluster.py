"""Run batches on a dask cluster, whose workers may come and go.

No bytecode is ever sent, since it crashes a worker of another Python. A task names a module for its worker to import,
and carries plain bytes. So the scheduler needs no epipipe, and a worker without it raises an ordinary error.
"""

from __future__ import annotations

import hashlib
import importlib
import itertools
import logging
import pickle
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import Any, Protocol

from distributed import Client, Future, KilledWorker
from distributed.comm import get_address_host
from distributed.versions import VersionMismatchWarning
from toolz import pipe

from epipipe.runs.capacity import size_text
from epipipe.runs.executors import worker
from epipipe.runs.executors.batch_map import Batch, Executor, Result
from epipipe.runs.run_error import RESUME, RunError
from epipipe.spec.errors import StudyError
from epipipe.version import __version__

log = logging.getLogger(__name__)

POLL = 0.005  # seconds between looks at the tasks under way
CENSUS = 0.5  # seconds between looks at the workers, at least
CENSUS_PER_WORKER = 0.005  # seconds; the scheduler's answer grows with the cluster
FETCH_TIMEOUT = 30.0
TASKS_PER_THREAD = 3  # under way at once, so that no thread waits for its next
ATTEMPTS = 4  # at a batch whose workers died, or stayed paused
COMPARED = ("dask", "distributed", "llvmlite", "numcodecs", "numpy", "scipy")  # they carry or decide the results
_NOISY = ("distributed", "distributed.client", "distributed.gc", "tornado", "tornado.application", "asyncio", "bokeh")


class Supervisor(Protocol):
    def tend(self, workers: int, finished: int) -> None:
        """Called at each look at the workers, with the count of finished tasks. Raises if the run cannot go on."""


@dataclass
class _Attempt:
    batch: Any
    with_function: bool
    failures: int = 0


class _StuckError(Exception):
    """Stands for the reply to a task whose worker stays paused."""


class ClusterExecutor(Executor):
    def __init__(self, client: Client, supervisor: Supervisor, wait: float) -> None:
        self._client, self._supervisor, self._pauses = client, supervisor, Pauses(wait)
        self._witness: str | None = None
        self._next_census = 0.0
        self._finished = self.threads = 0
        while not self.threads:
            self._poll()
        _warn_of_other_packages(self._check_workers())

    def require_folder(self, witness: Path) -> None:
        self._witness = str(witness)
        self._check_workers()

    def for_each(
        self, function: Callable[[Batch], Result], batches: Iterable[Batch], finished: Callable[[Batch, Result], object]
    ) -> None:
        pickled = pickle.dumps(function)
        token = hashlib.sha256(pickled).hexdigest()
        # The first tasks bring the function. A worker that none of them reached sends a task back to ask for it.
        fresh = (_Attempt(batch, number < self.threads) for number, batch in enumerate(batches))
        again: list[_Attempt] = []
        running: dict[Future, _Attempt] = {}
        try:
            while True:
                room = max(TASKS_PER_THREAD * self.threads - len(running) - len(again), 0)
                running |= self._submit([*again, *itertools.islice(fresh, room)], token, pickled)
                again.clear()
                if not running:
                    return
                for future, reply in self._replies(running).items():
                    attempt = running.pop(future)
                    future.release()
                    if isinstance(reply, bytes):
                        self._finished += 1
                        finished(attempt.batch, pickle.loads(reply))
                    else:
                        again.append(self._retry(attempt, reply))
        finally:
            for future in running:
                future.release()

    def _submit(self, attempts: list[_Attempt], token: str, function: bytes) -> dict[Future, _Attempt]:
        if not attempts:
            return {}
        terms = (worker.software(), self._witness, token)
        calls = [
            methodcaller("run", *terms, function if attempt.with_function else None, pickle.dumps(attempt.batch))
            for attempt in attempts
        ]
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(_in_module(worker.__name__), calls, key="epipipe", pure=False)
        return dict(zip(futures, attempts, strict=True))

    def _replies(self, running: Collection[Future]) -> dict[Future, Any]:
        """Of the tasks that have ended or are stuck: what each returned or raised."""
        stuck = self._poll()
        replies: dict[Future, Any] = {future: _StuckError() for future in running if future.key in stuck}
        finished = [future for future in running if future.status == "finished"]
        with self._connected():
            if any(future.cancelled() for future in running):
                raise ConnectionError("its tasks were cancelled")
            replies.update((future, future.exception()) for future in running if future.status == "error")
            replies.update(self._fetch(finished))
        return replies

    def _fetch(self, futures: list[Future]) -> Iterable[tuple[Future, Any]]:
        async def gather() -> list[Any]:
            return await self._client.gather(futures, asynchronous=True)

        if not futures:
            return ()
        try:
            return zip(futures, self._client.sync(gather, callback_timeout=FETCH_TIMEOUT), strict=True)
        except (TimeoutError, KilledWorker):  # a result went with its worker; the scheduler runs that task again
            return ()

    def _retry(self, attempt: _Attempt, reply: str | BaseException | None) -> _Attempt:
        """The next attempt at a batch that gave no result, if another makes sense."""
        if reply is None:
            return _Attempt(attempt.batch, with_function=True, failures=attempt.failures)
        if isinstance(reply, str):
            raise RunError(reply)
        if not isinstance(reply, KilledWorker | _StuckError):
            self._check_workers()  # the cause may be one that joined late, without epipipe
            raise reply
        if attempt.failures + 1 == ATTEMPTS:
            raise RunError(
                f"Workers die or pause again and again on a batch. They may need more memory: see the logs. {RESUME}"
            )
        return _Attempt(attempt.batch, with_function=True, failures=attempt.failures + 1)

    def _poll(self) -> set[Any]:
        """Wait a moment, and now and then look at the workers. Returns the keys of the tasks that are stuck."""
        time.sleep(POLL)
        if time.monotonic() < self._next_census:
            return set()
        with self._connected():
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
        self._next_census = time.monotonic() + max(CENSUS, CENSUS_PER_WORKER * len(workers))
        # With no worker at work, the count stays as it was, and tasks wait in the scheduler.
        self.threads = sum(each["nthreads"] for each in workers.values() if each["status"] == "running") or self.threads
        self._supervisor.tend(len(workers), self._finished)
        if overdue := self._pauses.overdue(workers, self._finished):
            with self._connected():
                processing = self._client.processing()
            return {key for address in overdue for key in processing.get(address, ())}
        return set()

    def _check_workers(self) -> Mapping[str, Any]:
        """Refuse a worker that cannot serve the run, and return dask's table of versions.

        This comes before any work. Workers that join later check themselves with each task.
        """
        wanted = worker.software()
        with self._connected():
            versions: Any = self._client.get_versions(packages=COMPARED)  # never a coroutine, from this client
        for address, found in versions["workers"].items():
            python = ".".join(found["packages"]["python"].split(".")[:2])
            if python != wanted["Python"]:
                raise RunError(worker.mismatch(get_address_host(address), "Python", python, wanted["Python"]))
        for address, version in self._ask_workers("epipipe.version", attrgetter("__version__")).items():
            host = get_address_host(address)
            if isinstance(version, ImportError):
                raise RunError(f"A worker on {host} has no epipipe. Install epipipe {__version__} where workers run.")
            if isinstance(version, str) and version != __version__:
                raise RunError(worker.mismatch(host, "epipipe", version, __version__))
        for address, fault in self._ask_workers(worker.__name__, methodcaller("check", wanted, self._witness)).items():
            if isinstance(fault, ImportError):
                raise RunError(f"A worker on {get_address_host(address)} cannot load epipipe ({fault}). Reinstall it.")
            if isinstance(fault, str):
                raise RunError(fault)
        return versions

    def _ask_workers(self, module: str, question: Callable[[Any], Any]) -> dict[str, Any]:
        """Each worker's answer, or the error that it raised."""
        with self._connected():
            return self._client.run(_in_module(module), question, on_error="return")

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


def _in_module(name: str) -> Callable[[Callable[[Any], Any]], Any]:
    """`lambda action: action(import_module(name))`, built only of functions that every dask worker has."""
    return partial(pipe, name, importlib.import_module)


def _warn_of_other_packages(versions: Mapping[str, Any]) -> None:
    ours, differences = versions["client"]["packages"], set()
    for theirs in versions["workers"].values():
        for name in COMPARED:
            if theirs["packages"][name] not in (ours[name], None):
                differences.add(f"{name} {theirs['packages'][name]} for {ours[name]}")
    if (scheduler := versions["scheduler"]["packages"]["distributed"]) != ours["distributed"]:
        differences.add(f"distributed {scheduler} for {ours['distributed']}")
    if differences:
        log.warning(
            "The cluster has other packages than this machine: %s. Tasks may fail, or last digits differ.",
            ", ".join(sorted(differences)),
        )


class Pauses:
    """dask pauses a worker that nears its memory limit. It stays connected, and starts none of the tasks it holds."""

    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._seconds, self._clock = seconds, clock
        self._since: dict[str, float] = {}  # by address
        self._told: set[str] = set()
        self._finished, self._finished_at = 0, clock()

    def overdue(self, workers: Mapping[str, Mapping[str, Any]], finished: int) -> list[str]:
        """The workers whose tasks should go to others. Raises if there are no others, and nothing has got done."""
        now = self._clock()
        if finished != self._finished:
            self._finished, self._finished_at = finished, now
        paused = [address for address, each in workers.items() if each["status"] == "paused"]
        self._since = {address: self._since.get(address, now) for address in paused}
        for address in paused:
            self._tell(workers[address])
        overdue = [address for address in paused if now - self._since[address] > self._seconds]
        if len(paused) < len(workers):
            return overdue
        if workers and overdue == paused and now - self._finished_at > self._seconds:
            raise RunError(
                f"Every worker has been paused for {self._seconds:g} s, for lack of memory. Give them more (`memory` "
                f"in a SLURM profile, or `dask worker --memory-limit`) or fewer threads, or raise --wait. {RESUME}"
            )
        return []

    def _tell(self, paused: Mapping[str, Any]) -> None:
        if paused["host"] not in self._told:
            self._told.add(paused["host"])
            limit = size_text(paused["memory_limit"] or 0)
            log.warning("dask has paused a worker on %s, which is near its memory limit of %s.", paused["host"], limit)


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
        yield ClusterExecutor(client, _Patience(address, wait), wait)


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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the executor says which differences matter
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
