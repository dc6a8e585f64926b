"""Start dask workers as SLURM jobs, keep up their number, and cancel them at the end."""

from __future__ import annotations

import logging
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from dask_jobqueue.slurm import SLURMJob
from distributed import Scheduler, Security, SpecCluster

from epipipe.runs.executors.dask_cluster import ClusterExecutor, connect, keep_dask_off_the_terminal
from epipipe.runs.executors.resources import SlurmProfile
from epipipe.runs.run_error import RESUME, RunError

log = logging.getLogger(__name__)

QUEUE_INTERVALS = (1.0, 30.0)  # seconds between calls of squeue: after a change, and when all has long been quiet
FRUITLESS_ROUNDS = 3  # how often every job may end, with no task finished in between
COMMAND_TIMEOUT = 60.0
LOCAL_PAGES = "127.0.0.1:0"  # dask serves status pages even without a dashboard, and without TLS
_SUBMITTED = re.compile(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", re.MULTILINE)
_MEMORY = re.compile(r"(?<!\S)--mem(?P<per>-per-cpu|-per-gpu)?[= ]+['\"]?(?P<size>\d+)(?P<unit>[KMGTkmgt]?)")


@contextmanager
def slurm_executor(profile: SlurmProfile, logs: Path, wait: float) -> Iterator[ClusterExecutor]:
    """The scheduler runs in this process. `logs` must be on a file system that the nodes share."""
    if missing := [command for command in ("sbatch", "squeue", "scancel") if not shutil.which(command)]:
        raise RunError(
            f"SLURM's `{missing[0]}` is not on the PATH. Run this where jobs can be submitted, or without SLURM."
        )
    logs = logs.resolve()
    logs.mkdir(parents=True, exist_ok=True)
    keep_dask_off_the_terminal()
    with ExitStack() as stack:
        stack.enter_context(_exit_on_sigterm())
        security = Security.temporary() if profile.tls else Security(require_encryption=False)
        options = stack.enter_context(_certificate_options(security, logs)) if profile.tls else []
        cluster = stack.enter_context(_start_scheduler(profile, security))
        client = stack.enter_context(connect(cluster.scheduler_address, security=security))
        jobs = Jobs(profile, logs, cluster.scheduler_address, options)
        stack.callback(jobs.cancel)
        yield ClusterExecutor(client, jobs, wait)


def worker_job(profile: SlurmProfile, name: str, logs: Path, scheduler: str, options: Sequence[str] = ()) -> SLURMJob:
    """One process for each job, so that its threads share one compiled solver. dask-jobqueue quotes nothing itself."""
    output = str(logs).replace("%", "%%") + "/%x-%j.log"
    return SLURMJob(
        scheduler=shlex.quote(scheduler),
        name='"$SLURM_JOB_ID"',
        job_name=name,
        queue=profile.partition,
        account=profile.account,
        walltime=profile.walltime,
        memory=_worker_memory(profile),
        cores=profile.cores,
        processes=1,
        nanny=False,
        interface=profile.interface,
        # A worker can hang on SIGTERM. As the job's own process, not its shell's orphan, it gets SLURM's SIGKILL too.
        python=f"exec {shlex.quote(profile.python or sys.executable)}",
        job_script_prologue=list(profile.prologue),
        job_extra_directives=[f"--output={shlex.quote(output)}", *profile.directives],
        # sbatch takes only one way of asking for memory.
        job_directives_skip=["--mem="] if any(map(_MEMORY.search, profile.directives)) else None,
        worker_extra_args=["--no-dashboard", "--dashboard-address", LOCAL_PAGES, *map(shlex.quote, options)],
    )


def _worker_memory(profile: SlurmProfile) -> str:
    """What the job is given, so that dask's limit is SLURM's. A directive wins over `memory`."""
    asked = list(_MEMORY.finditer(" ".join(profile.directives)))
    if not asked:
        return profile.memory
    per, size, unit = asked[-1]["per"], int(asked[-1]["size"]), asked[-1]["unit"].upper() or "M"
    if per == "-per-gpu" or size == 0:  # 0 is the whole node; neither total is known here
        return profile.memory
    if per == "-per-cpu":
        size *= profile.cores
    return f"{size}{unit}iB"


class JobId(NamedTuple):
    number: str
    cluster: str  # empty, unless `--clusters` chose one


class _RefusedError(Exception):
    """Holds sbatch's reason."""


class Jobs:
    """The queue is the judge of which jobs live: dask never hears of one that fails before its worker starts.

    Jobs are known by their ids, because a directive, an environment variable or the site may rename them.
    """

    def __init__(self, profile: SlurmProfile, logs: Path, scheduler: str, options: Sequence[str] = ()) -> None:
        self._name = f"epipipe-{os.urandom(4).hex()}"
        self._wanted, self._logs = profile.jobs, logs
        self._job = worker_job(profile, self._name, logs, scheduler, options)
        self._ids: list[JobId] = []
        self._unsure = False  # whether sbatch may have queued a job without giving its id
        # Ctrl-C interrupts only the main thread, so a submission under way still gets its id recorded.
        self._submitter = ThreadPoolExecutor(1, "epipipe-sbatch")
        self._workers = self._finished = self._started_in_vain = 0
        self._looked, self._interval = -float("inf"), QUEUE_INTERVALS[0]
        self._last_news = ""

    def tend(self, workers: int, finished: int) -> None:
        if workers != self._workers:
            self._workers, self._interval = workers, QUEUE_INTERVALS[0]
        if finished != self._finished:
            self._finished, self._started_in_vain = finished, 0
        if workers >= self._wanted or time.monotonic() - self._looked < self._interval:
            return
        self._looked, self._interval = time.monotonic(), min(1.5 * self._interval, QUEUE_INTERVALS[1])
        if (queued := self._queued()) is not None:
            self._top_up(len(queued))
            if queued and not workers:
                self._tell(f"Waiting for a worker. SLURM's jobs are: {', '.join(sorted(set(queued)))}.")

    def cancel(self) -> None:
        self._submitter.shutdown()
        for cluster, numbers in self._by_cluster().items():
            jobs = [*_on(cluster), *numbers]
            if _output("scancel", "--quiet", *jobs) is None:
                log.warning("Could not cancel the SLURM jobs. Run `scancel %s`.", " ".join(jobs))
        if self._unsure:
            _output("scancel", f"--name={self._name}", f"--user={os.getuid()}")

    def _top_up(self, live: int) -> None:
        if self._started_in_vain >= FRUITLESS_ROUNDS * self._wanted:
            if live:
                return
            raise RunError(
                f"{self._started_in_vain} SLURM jobs in a row ended before any batch was done. See {self._logs}: the "
                f"nodes may lack epipipe or a route to this machine, or need more memory or walltime. {RESUME}"
            )
        for count in range(live, self._wanted):
            try:
                self._submitter.submit(self._submit).result()
            except _RefusedError as reason:
                if not count:
                    raise RunError(f"SLURM refused the job ({reason}). Check the profile.") from None
                return self._tell(f"SLURM refused a further job ({reason}). Going on with {count}.")
            self._started_in_vain += 1
            self._interval = QUEUE_INTERVALS[0]

    def _submit(self) -> None:
        with self._job.job_file() as script:
            answer = _call("sbatch", "--parsable", script)
        if answer.returncode == 0 and (found := _SUBMITTED.findall(answer.stdout)):
            self._ids.append(JobId(*found[-1]))
        else:
            self._unsure = True
            raise _RefusedError(" ".join(answer.stderr.split()) or "sbatch gave no job id")

    def _queued(self) -> list[str] | None:
        """The state of each job that has not ended, with SLURM's reason for it."""
        states: dict[JobId, str] = {}
        for cluster, numbers in self._by_cluster().items():
            # By user, because with `--jobs` it fails once SLURM has forgotten a job. %F is an array's id too.
            options = ["--noheader", "--all", f"--user={os.getuid()}", "--format=%F %T (%r)"]
            listing = _output("squeue", *_on(cluster), *options)
            if listing is None:
                self._tell("SLURM does not answer `squeue`. Waiting for it.")
                return None
            for line in listing.splitlines():
                number, _, state = line.strip().partition(" ")
                if number in numbers:
                    states[JobId(number, cluster)] = state.removesuffix(" (None)")
        return [state for state in states.values() if not state.startswith("COMPLETING")]

    def _by_cluster(self) -> dict[str, list[str]]:
        numbers: dict[str, list[str]] = {}
        for job in self._ids:
            numbers.setdefault(job.cluster, []).append(job.number)
        return numbers

    def _tell(self, news: str) -> None:
        if news != self._last_news:
            log.info(news)
        self._last_news = news


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _call(*command: str) -> subprocess.CompletedProcess[str]:
    """Out of Ctrl-C's reach, and without the user's default filters, which could hide a job."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_TIMEOUT,
            env=environment,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", f"no answer in {COMMAND_TIMEOUT:g} s")


def _output(*command: str) -> str | None:
    """None if the command fails."""
    answer = _call(*command)
    return answer.stdout if answer.returncode == 0 else None


def _start_scheduler(profile: SlurmProfile, security: Security) -> SpecCluster:
    where = {"interface": profile.interface} if profile.interface else {"host": profile.host or socket.gethostname()}
    options = {"protocol": "tls" if profile.tls else "tcp", "port": 0, "security": security, **where}
    scheduler = {"cls": Scheduler, "options": options | {"dashboard": False, "dashboard_address": LOCAL_PAGES}}
    try:
        return SpecCluster(scheduler=scheduler, security=security)
    except RuntimeError as error:
        raise RunError(
            f"Cannot listen for workers at {where} ({error}). Set `host` or `interface` in the profile."
        ) from error


@contextmanager
def _certificate_options(security: Security, shared: Path) -> Iterator[list[str]]:
    """Without TLS, anyone on the cluster could run code as the user. Only the user may read the keys' folder."""
    contents = security.get_tls_config_for_role("worker")
    with tempfile.TemporaryDirectory(prefix=".tls-", dir=shared) as folder:
        options = []
        for name in ("ca_file", "cert", "key"):
            Path(folder, name).write_text(contents[name])
            options += [f"--tls-{name.replace('_', '-')}", str(Path(folder, name))]
        yield options


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """By default SIGTERM ends Python with no clean-up, which would leave the jobs in the queue."""
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
