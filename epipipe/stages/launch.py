"""The whole workflow for one study: `epipipe run`, with Snakemake in this process, and the same for Python."""

from __future__ import annotations

import codecs
import dataclasses
import json
import logging
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study
from epipipe.spec.study import Study
from epipipe.stages.folder_locks import release_run_lock, take_run_lock, wait_for_jobs
from epipipe.stages.pipeline import PACKAGE
from epipipe.stages.plan import Plan
from epipipe.stages.publish import summary
from epipipe.stages.results_folder import ResultsFolder, remove
from epipipe.stages.stopping import CALLER_VARIABLE, WATCH_INTERVAL, Stopped, stop_on_signals, stop_with_process_in
from epipipe.stages.study_inputs import input_files, study_file, write_inputs
from epipipe.stages.terminal import (
    BAD_INPUT,
    ERROR_VARIABLE,
    ON_WINDOWS,
    as_run_error,
    error_left_in,
    logger,
    user_path,
)
from epipipe.stages.workflow_config import execution_settings

CACHE_VARIABLE = "XDG_CACHE_HOME"
_TAIL = 4000  # characters of a run's output to show, where it ends with no message of ours


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    out: str | os.PathLike[str] = "results",
    execution: Execution | None = None,
    *,
    name: str | None = None,
    quiet: bool = False,
) -> Path:
    """Run a study through to its report, or carry on where a run stopped, and return its results folder.

    Snakemake changes the working folder, the environment and the logging of its process, so it gets one of its own,
    which ends with the caller's. Its messages go to `sys.stderr`, unless `quiet`. `name` takes the place of the study
    file's stem, or of "study" for a dict. Bad input raises StudyError, and a run that cannot finish, RunError.
    """
    if name is not None and (name != Path(name).name or not name.strip(".") or "\0" in name):
        raise StudyError(f"{name!r} cannot name a results folder. Give a plain name, and put the path in `out`.")
    try:
        with tempfile.TemporaryDirectory(prefix="epipipe-") as temporary:
            scratch = Path(temporary)
            plan = Plan.read(_as_file(study, name, scratch), user_path(out))
            options = [f"--out={user_path(out)}", *_options(execution or Execution(), scratch)]
            _run_apart(["run", *options, "--", str(plan.source)], scratch / "error.json", quiet)
    except OSError as error:
        raise as_run_error(error) from error
    return plan.folder.path


def run(source: Path, out: Path, execution: Execution) -> int:
    """`epipipe run`. Returns the exit status; a job that fails prints its own message."""
    stop_on_signals()
    stop_with_process_in(CALLER_VARIABLE)
    plan = Plan.read(source, out)
    folder = ResultsFolder(plan.folder.path.absolute())  # Snakemake changes the working folder
    take_run_lock(plan.folder)
    try:
        if not plan.is_finished():
            return _run_jobs(plan, out, execution)
        plan.require_whole_store()
        logger.info("Nothing to be done: %s is up to date.\n%s", plan.study.name, summary(plan.folder))
        return 0
    finally:
        release_run_lock(folder)


def snakefile() -> Path:
    """The path of epipipe's Snakefile, for a `module` in a Snakefile of your own.

    It is inside the package when that comes from a wheel, and beside it in a checkout.

    Example:
        >>> epipipe.snakefile().is_file()
        True
    """
    shipped = PACKAGE / "workflow" / "Snakefile"
    return shipped if shipped.exists() else PACKAGE.parent / "workflow" / "Snakefile"


def _as_file(study: Any, name: str | None, scratch: Path) -> Path:
    """Each job reads the study for itself, so one that is not on disk as it stands is written to the scratch folder."""
    if isinstance(study, str | os.PathLike):
        study = study_file(user_path(study))
        if name is None:
            return study
    if not isinstance(study, Study):
        study = load_study(study)
    study = dataclasses.replace(study, name=name or study.name)
    own = next((file.path for file in study.files if not file.key), None)
    unchanged = all(file.path.is_file() and file.path.read_bytes() == file.content for file in study.files)
    if own and own.stem == study.name and unchanged:
        return own
    write_inputs(scratch / "inputs", *input_files(study), pins="")
    return scratch / "inputs"


def _options(execution: Execution, scratch: Path) -> list[str]:
    options = [f"--cores={execution.threads}", f"--wait={execution.wait}"]
    if execution.scheduler:
        options.append(f"--scheduler={execution.scheduler}")
    if execution.slurm:
        profile = scratch / "slurm.yaml"
        profile.write_text(json.dumps(dataclasses.asdict(execution.slurm), ensure_ascii=False), encoding="utf-8")
        options.append(f"--slurm={profile}")
    return options


def _run_apart(arguments: list[str], error_file: Path, quiet: bool) -> None:
    """Run an epipipe command in a new process, pass on what it prints, and raise its error."""
    variables = {CALLER_VARIABLE: str(os.getpid()), ERROR_VARIABLE: str(error_file), "PYTHONIOENCODING": "utf-8"}
    decoder, tail = codecs.getincrementaldecoder("utf-8")("replace"), ""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "epipipe", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**os.environ, **variables},
        bufsize=0,
    ) as process:
        assert process.stdout is not None
        try:
            while piece := process.stdout.read(4096):
                text = decoder.decode(piece)
                tail = (tail + text)[-_TAIL:]
                if not quiet:
                    print(text, end="", file=sys.stderr, flush=True)
        except BaseException:
            process.terminate()
            process.communicate()  # it stops its jobs first
            raise
    if process.returncode:
        unexplained = RunError(f"The run ended with status {process.returncode}. Its last words were:\n{tail.rstrip()}")
        raise error_left_in(error_file) or unexplained


def _run_jobs(plan: Plan, out: Path, execution: Execution) -> int:
    settings = {"studies": [str(plan.source)], "out": str(out), "directory": str(Path.cwd())}
    workdir = plan.folder.private.resolve()
    outcome: futures.Future[int] = futures.Future()

    def execute() -> None:
        try:
            outcome.set_result(_snakemake({**settings, **execution_settings(execution)}, workdir, execution.threads))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        # Off the main thread Snakemake leaves signals to us; on SIGTERM it would wait for a sweep to end.
        threading.Thread(target=execute, daemon=True).start()
        while not outcome.done():
            futures.wait([outcome], WATCH_INTERVAL)  # on Windows, Ctrl-C cannot end a wait that has no limit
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

    # On Windows a job is the child of a shell, which would end alone.
    for job in psutil.Process().children(recursive=ON_WINDOWS):
        with suppress(psutil.NoSuchProcess):
            job.terminate()
    wait_for_jobs(ResultsFolder(private.parent), quietly=True)
