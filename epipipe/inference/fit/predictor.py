"""What the model says each observed column should hold, for many sets of parameters at once."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from epipipe.engine.status import Status
from epipipe.inference.evaluator import Evaluator
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.expressions.expr import INTERVALS, Expr, find, make, walk
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Observation, Study

BATCH_NUMBERS = 2**21  # sampled in one call of the engine
INTEGRALS = (*INTERVALS, "total")


class Predictor:
    """Gives each observed quantity on its own days, side by side in one row for each set of parameters.

    The parameters are the fitted ones in the first scenario, unless a `lowering` names others. `since` gives the days
    on which the intervals of `since_last` begin, if they are not those of the data.
    """

    def __init__(
        self,
        study: Study,
        days: Sequence[Array],
        rtol: float | None = None,
        executor: Executor | None = None,
        lowering: Lowering | None = None,
        since: Sequence[Array] | None = None,
    ) -> None:
        assert study.fit is not None
        lowering = lowering or Lowering(study, list(study.fitted))
        self._quantities = [lowering.overall(observation.quantity.expr) for observation in study.fit.observations]
        self._parts = [_parts(quantity) for quantity in self._quantities]
        self._sampled = list(dict.fromkeys(_sample_for(part) for parts in self._parts for part in parts))
        if since is None:
            since = [_interval_starts(each, own) for each, own in zip(study.fit.observations, days, strict=True)]
        self._times = np.unique(np.concatenate([*days, *since]))
        self._ends = [np.searchsorted(self._times, own) for own in days]
        self._starts = [np.searchsorted(self._times, own) for own in since]
        settings = study.solver
        if rtol is not None and settings.method != "rk4":
            settings = dataclasses.replace(settings, rtol=min(rtol, settings.rtol or rtol))
        self._evaluator = Evaluator(
            lowering,
            samples=self._sampled,
            times=self._times,
            end=float(self._times[-1]) or study.end,  # what happens after the data can neither help nor hinder
            solver=settings,
            executor=executor,
            batches_per_thread=1,
        )
        self.statuses: Counter[Status] = Counter()  # of every run so far

    def __call__(self, values: Array) -> Array:
        """From shape (n, parameters) to (n, cells). The row of a failed run is NaN."""
        size = max(16, BATCH_NUMBERS // (len(self._sampled) * len(self._times)))
        return np.concatenate([self._batch(values[first : first + size]) for first in range(0, len(values), size)])

    def _batch(self, values: Array) -> Array:
        solution = self._evaluator(values.T)
        samples = dict(zip(self._sampled, solution.samples, strict=True))
        rows = np.concatenate([self._column(i, samples) for i in range(len(self._quantities))], axis=1)
        undefined = ~np.isfinite(rows).all(axis=1) & (solution.status == Status.SOLVED)
        statuses = np.where(undefined, Status.NOT_FINITE, solution.status)
        rows[statuses != Status.SOLVED] = np.nan
        for status, count in zip(*np.unique(statuses, return_counts=True), strict=True):
            self.statuses[Status(status)] += int(count)
        return rows

    def _column(self, index: int, samples: Mapping[Expr, Array]) -> Array:
        """One observed quantity, from the samples at all times."""
        values = {}
        for part in self._parts[index]:
            sampled = samples[_sample_for(part)]
            values[part] = sampled[:, self._ends[index]]
            if part.op == "since_last":
                values[part] = values[part] - sampled[:, self._starts[index]]
        return evaluate([self._quantities[index]], values)[0]


def _parts(quantity: Expr) -> list[Expr]:
    """Each integral, and the largest parts without one. The engine gives these; arithmetic on them is done here."""

    def is_part(node: Expr) -> bool:
        return node.op in INTEGRALS or not find([node], *INTEGRALS)

    parts = [node for node in walk([quantity], stop=is_part) if is_part(node)]
    return [part for part in parts if part.op != "num" or part is quantity]


def _sample_for(part: Expr) -> Expr:
    """`since_last(x)` is the difference of `total(x)` between the two ends of its interval."""
    return make("total", *part.args) if part.op == "since_last" else part


def _interval_starts(observation: Observation, days: Array) -> Array:
    """Between two rows, where a fitted curve is drawn, the interval slides from the one row's to the other's."""
    return days if observation.since is None else np.interp(days, observation.days, observation.since)
