"""Open the executor that was asked for: this machine's cores, a dask cluster or SLURM."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipipe.runs.executors.batch_map import Executor
from epipipe.runs.executors.resources import Execution
from epipipe.runs.executors.threads import LocalExecutor
from epipipe.runs.sweep.batch_solver import shared_solver
from epipipe.spec.study import Array, Study

__all__ = ["Execution", "Executor", "open_executor", "solve_many"]

POINTS_PER_TASK = (64, 2**15)  # at least, at most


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


def solve_many(executor: Executor, study: Study, inputs: Sequence[str], values: Array) -> dict[str, NDArray[Any]]:
    """Solve explicit points, one a column of `values`. The results are in the same order."""
    count = values.shape[1]
    size = int(np.clip(count // (8 * executor.threads), *POINTS_PER_TASK))
    tasks = ((start, values[:, start : start + size]) for start in range(0, max(count, 1), size))
    batches = executor.map(_PointSolver(study, tuple(inputs)), tasks)
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


@dataclass(frozen=True)
class _PointSolver:
    study: Study
    inputs: tuple[str, ...]

    def __call__(self, task: tuple[int, Array]) -> dict[str, NDArray[Any]]:
        return shared_solver(self.study, self.inputs)(np.ascontiguousarray(task[1], dtype=float))
