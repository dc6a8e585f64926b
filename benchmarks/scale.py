"""How a run's time and memory grow with its size, and what a task costs a cluster's scheduler."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

from benchmarks.cold import cold_run
from benchmarks.workload import document
from epipipe.runs.executors.executor import Execution, open_executor

CORES = 2
TASKS = 3000


def measure(sizes: Sequence[int]) -> dict[str, float]:
    """`seconds_N` and `peak_bytes_N` of a cold `epipipe run` of N scenarios, and `task_seconds`."""
    figures = {}
    for size in sizes:
        figures[f"seconds_{size}"], figures[f"peak_bytes_{size}"] = cold_run(sized(size), CORES, watch_memory=True)
    return figures | {"task_seconds": task_seconds()}


def sized(size: int) -> dict[str, Any]:
    """The `outcomes` study over the same ranges. A power of ten is met exactly."""
    study = document("outcomes")
    axes, left = {}, size
    for remaining, (name, axis) in zip(range(len(study["sweep"]), 0, -1), study["sweep"].items(), strict=True):
        count = left if remaining == 1 else 10 ** round(math.log10(left) / remaining)
        axes[name], left = axis | {"count": count}, left // count
    return study | {"sweep": axes}


def task_seconds(tasks: int = TASKS) -> float:
    """The CPU time that an empty task costs the scheduler and the run together. Under --slurm they share a process."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=32, silence_logs=logging.CRITICAL, **loopback) as cluster,
        open_executor(Execution(scheduler=cluster.scheduler_address)) as executor,
    ):
        begun = time.process_time()
        done = sum(1 for _ in executor.map(abs, range(tasks)))
        return (time.process_time() - begun) / done
