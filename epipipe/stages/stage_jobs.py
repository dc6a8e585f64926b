"""The commands that the workflow's rules call."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place
from epipipe.stages.folder_locks import stage_lock
from epipipe.stages.publish import publish, summary
from epipipe.stages.results_folder import ResultsFolder
from epipipe.stages.stage_table import STAGES, Job
from epipipe.stages.stopping import RUN_VARIABLE, stop_on_signals, stop_with_process_in
from epipipe.stages.terminal import logged, logger

if TYPE_CHECKING:
    from epipipe.runs.executors.resources import Execution
    from epipipe.stages.plan import Plan


def stage_job(stage: str, study: Path, out: Path, key: str, execution: Execution, force: bool) -> None:
    from epipipe.stages.plan import Plan  # here, so that publishing does not wait for the reader of studies

    plan = Plan.read(study, out)
    if plan.keys.get(stage) != key:
        message = "the study or one of its files has changed since the run began. Run it again: finished work is kept."
        raise RunError(message, Place(str(study)))
    plan.folder.claim()
    with stage_lock(plan.folder, stage):
        if force:
            plan.folder.ask_again(stage)
        run_stage(plan, stage, execution)


def run_stage(plan: Plan, stage: str, execution: Execution) -> None:
    """Make the stage's result, unless it is there already. The report is cheap to redo, and follows its inputs."""
    folder, entry = plan.folder, STAGES[stage]
    if entry.last or not plan.is_done(stage):
        folder.require_replaceable(stage)  # now, not only after hours of work
        sources = plan.sources(stage)
        staging = folder.begin(stage, resume=entry.resumes)
        items = entry.work(Job(plan.study, plan.keys, sources, staging, folder.path.absolute(), execution))
        folder.finish(stage, plan.keys[stage], items)
    if folder.pending(stage).key == plan.keys[stage]:
        folder.require_room(stage)
        # With no earlier result to keep whole, a finished store need not wait for the report.
        if not entry.last and not folder.published("report").key:
            folder.publish(stage)


def publish_job(path: Path, key: str) -> None:
    folder = ResultsFolder(path)
    folder.claim()
    with stage_lock(folder, "publish"):
        publish(folder, key)
    logger.info("%s", summary(folder))


@contextmanager
def as_job(log: Path | None, directory: Path = Path()) -> Iterator[None]:
    """Keep a log, work from the folder where the run was started, and stop when the run does."""
    stop_on_signals()
    stop_with_process_in(RUN_VARIABLE)
    with logged(log):
        os.chdir(directory)
        yield
