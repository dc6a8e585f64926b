"""`epipipe run`: the workflow for one study, with Snakemake in this process."""

from __future__ import annotations

import logging
import os
import re
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.stages.folder_locks import release_run_lock, take_run_lock, wait_for_jobs
from epipipe.stages.plan import Plan
from epipipe.stages.publish import summary
from epipipe.stages.results_folder import ResultsFolder, remove
from epipipe.stages.standby import Command, standing_by
from epipipe.stages.stopping import Stopped, logger, stop_on_signals
from epipipe.stages.terminal import BAD_INPUT
from epipipe.stages.workflow_config import execution_settings

PACKAGE = Path(__file__).resolve().parent.parent
CACHE_VARIABLE = "XDG_CACHE_HOME"


def run(source: Path, out: Path, execution: Execution, command: Command) -> int:
    """The exit status. A job that fails prints its own message."""
    stop_on_signals()
    plan = Plan.read(source, out)
    take_run_lock(plan.folder)
    if plan.is_finished():
        plan.require_whole_store()
        logger.info("Nothing to be done: %s is up to date.\n%s", plan.study.name, summary(plan.folder))
        status = 0
    else:
        status = _run_jobs(plan, out, execution, command)
    release_run_lock(plan.folder)
    return status


def snakefile() -> Path:
    """Inside the package when that comes from a wheel, and beside it in a checkout."""
    shipped = PACKAGE / "workflow" / "Snakefile"
    return shipped if shipped.exists() else PACKAGE.parent / "workflow" / "Snakefile"


def _run_jobs(plan: Plan, out: Path, execution: Execution, command: Command) -> int:
    settings = {"studies": [str(plan.source)], "out": str(out), "directory": str(Path.cwd())}
    waiting = [stage for stage in plan.keys if stage == "report" or not plan.is_done(stage)]
    workdir = plan.folder.private.resolve()
    outcome: Future[int] = Future()

    def execute() -> None:
        try:
            outcome.set_result(_snakemake({**settings, **execution_settings(execution)}, workdir, execution.threads))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        # On one core there is nothing to gain, and no second core may be used.
        with standing_by(waiting if execution.threads > 1 else [], command):
            # Off the main thread Snakemake leaves signals to us; on SIGTERM it would wait for a sweep to end.
            threading.Thread(target=execute, daemon=True).start()
            return outcome.result()
    except Stopped:
        _stop_jobs(workdir)
        raise


def _snakemake(config: dict[str, Any], workdir: Path, cores: int) -> int:
    from snakemake.api import SnakemakeApi
    from snakemake.logging import logger as snakemake_logger
    from snakemake.scheduling.greedy import SchedulerSettings
    from snakemake.settings import types as settings
    from snakemake_interface_common.exceptions import WorkflowError

    errors = _Errors()
    with SnakemakeApi(settings.OutputSettings(enable_file_logging=False)) as api:
        snakemake_logger.handlers, snakemake_logger.propagate = [errors], False
        resources, given = settings.ResourceSettings(cores=cores), settings.ConfigSettings(config)
        with _cache_in(workdir / "cache"):
            workflow = api.workflow(resources, given, snakefile=snakefile(), workdir=workdir)
            dag = workflow.dag(settings.DAGSettings(rerun_triggers=frozenset()))
        try:
            # The stamps and our own locks say all there is to say, so nothing of Snakemake's can go stale.
            dag.execute_workflow(
                execution_settings=settings.ExecutionSettings(lock=False, ignore_incomplete=True, keep_metadata=False),
                scheduling_settings=settings.SchedulingSettings(scheduler="greedy"),
                scheduler_settings=SchedulerSettings(),
            )
        except WorkflowError as error:
            return errors.status(error)
    return 0


@contextmanager
def _cache_in(folder: Path) -> Iterator[None]:
    """Snakemake's cache is in the home folder, which a container may not have. The jobs keep the usual one."""
    remove(folder)
    usual = os.environ.get(CACHE_VARIABLE)
    os.environ[CACHE_VARIABLE] = str(folder)
    try:
        yield
    finally:
        del os.environ[CACHE_VARIABLE]
        if usual is not None:
            os.environ[CACHE_VARIABLE] = usual


class _Errors(logging.Handler):
    """Snakemake's errors, which are the only place where it tells how a job ended."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text += f"{record.msg}\n"

    def status(self, error: Exception) -> int:
        if ended := re.search(r"returned non-zero exit status (\d+)", self.text):
            status = int(ended[1])
            if status <= BAD_INPUT:
                return status
        elif "died with" not in self.text:
            raise RunError(f"Snakemake could not run the workflow.\n{self.text}{error}") from error
        raise RunError("A job was killed, perhaps for lack of memory. Run the same command to carry on.")


def _stop_jobs(private: Path) -> None:
    """And wait for them, so that their cluster jobs are cancelled before the prompt is back."""
    import psutil

    for job in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            job.terminate()
    wait_for_jobs(ResultsFolder(private.parent), quietly=True)
