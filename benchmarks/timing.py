"""`epipipe.sweep` against the clock, each time in a new process, so that nothing compiled is left from before."""

from __future__ import annotations

import gc
import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import epipipe
from epipipe.runs.sweep.layout import Layout
from epipipe.spec.load import load_study
from tests.reference import worst_errors

REPEATS, TURNS = 3, 5
# It imports what a sweep of several batches needs, and shares no compiled code with a workload.
WARM_UP = {"model": "sir", "time": {"end": 1}, "sweep": {"beta": {"from": 0, "to": 1, "count": 5000}}}


@dataclass(frozen=True)
class Timing:
    seconds: float
    scenarios: int
    failed: int
    least: dict[str, float]  # each outcome's smallest value
    error: float  # the worst at the checked scenarios, as a share of what the promise allows

    @property
    def rate(self) -> float:
        return self.scenarios / self.seconds


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def pinned(cores: int) -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on so many cores. Only Linux can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def timed_sweep(document: dict[str, Any], quick: bool, cores: int = 1, checked: Sequence[int] = ()) -> Timing:
    """The best wall time of some runs. Reading the study and compiling count; starting Python and importing do not."""
    return in_turns(document, quick, lambda _: 0.0, cores, checked, REPEATS)[0]


def in_turns(
    document: dict[str, Any],
    quick: bool,
    rival: Callable[[float], float],
    cores: int = 1,
    checked: Sequence[int] = (),
    turns: int = TURNS,
) -> tuple[Timing, float]:
    """Our best run and a rival's best rate. They take turns, so that a slow spell of the machine meets both.

    The rival is told to run for as long as we did: the shorter a run, the likelier that one falls into a fast spell.
    """
    runs, rates = [], []
    for turn in range(1 if quick else turns):
        runs.append(one_sweep(document, cores, () if turn else checked))
        rates.append(rival(runs[-1].seconds))
    return replace(runs[0], seconds=min(run.seconds for run in runs)), max(rates)


def one_sweep(document: dict[str, Any], cores: int = 1, checked: Sequence[int] = ()) -> Timing:
    with pinned(cores), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, document, cores, checked).result()


def _timed(document: dict[str, Any], cores: int, checked: Sequence[int]) -> Timing:
    warnings.simplefilter("ignore", UserWarning)  # advice on the study; failed scenarios are counted below
    epipipe.sweep(WARM_UP, cores=cores)
    study = load_study(document)
    # A virtual machine's first use of a page can cost seconds a gigabyte. The baselines reuse theirs, so we do too.
    np.ones(Layout(study).bytes, np.int8)
    gc.collect()  # the imports leave a full collection due, which would fall into the sweep
    begun = time.perf_counter()
    dataset = epipipe.sweep(document, cores=cores)
    seconds = time.perf_counter() - begun
    errors = worst_errors(study, dataset, checked, method="LSODA")
    least = {name: float(dataset[name].min()) for name in study.outcomes}
    status = dataset["status"].values
    return Timing(seconds, status.size, int(np.count_nonzero(status)), least, max(errors.values(), default=np.nan))
