"""Open the executor that was asked for: this machine's cores, a dask cluster or SLURM."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epipipe.runs.executors.batch_map import Executor
from epipipe.runs.executors.resources import Execution
from epipipe.runs.executors.threads import LocalExecutor

__all__ = ["Execution", "Executor", "open_executor"]


@contextmanager
def open_executor(execution: Execution, folder: Path | None = None) -> Iterator[Executor]:
    """Start what is needed, and stop it on leaving. SLURM's logs go under the results folder, if one is given."""
    if execution.slurm:
        from epipipe.runs.executors.slurm import slurm_executor

        with slurm_executor(execution.slurm, (folder or Path()) / "logs" / "slurm", execution.wait) as executor:
            yield executor
    elif execution.scheduler:
        from epipipe.runs.executors.dask_cluster import scheduler_executor

        with scheduler_executor(execution.scheduler, execution.wait) as executor:
            yield executor
    else:
        yield LocalExecutor(execution.threads)
