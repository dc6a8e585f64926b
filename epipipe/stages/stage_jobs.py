"""The commands that the workflow's rules call."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place
from epipipe.stages.folder_locks import stage_lock
from epipipe.stages.results_folder import ResultsFolder
from epipipe.stages.stopping import logged, logger, stop_on_signals, stop_with_parent


def stage_job(stage: str, study: Path, out: Path, key: str, execution: str, cores: int | None, force: bool) -> None:
    from epipipe.stages.plan import Plan
    from epipipe.stages.stage_table import run_stage
    from epipipe.stages.workflow_config import execution_from_json

    plan = Plan.read(study, out)
    if plan.keys.get(stage) != key:
        message = "the study or one of its files has changed since the run began. Run it again: finished work is kept."
        raise RunError(message, Place(str(study)))
    plan.folder.claim()
    with stage_lock(plan.folder, stage):
        run_stage(plan, stage, execution_from_json(execution, cores), force=force)


def publish_job(path: Path, key: str) -> None:
    from epipipe.stages.publish import publish, summary

    folder = ResultsFolder(path)
    folder.claim()
    with stage_lock(folder, "publish"):
        publish(folder, key)
    logger.info("%s", summary(folder))


@contextmanager
def as_job(log: Path | None, directory: Path = Path()) -> Iterator[None]:
    """Keep a log, work from the folder where the run was started, and stop when the run does."""
    stop_on_signals()
    stop_with_parent()
    with logged(log):
        os.chdir(directory)
        yield
