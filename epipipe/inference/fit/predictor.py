"""What the model says each observed column should hold, for many sets of parameters at once."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from epipipe.engine.integrator import Integrator
from epipipe.engine.status import Status
from epipipe.spec.expressions.expr import Expr, find, walk
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Study

BATCH_NUMBERS = 2**21  # sampled in one call of the engine


class Predictor:
    """Gives each observed quantity on its own days, side by side in one row for each set of parameters."""

    def __init__(self, study: Study, days: Sequence[Array], rtol: float | None = None) -> None:
        assert study.fit is not None
        lowering = Lowering(study, list(study.fit.parameters))
        self._quantities = [lowering.overall(observation.quantity.expr) for observation in study.fit.observations]
        self._sampled = _sampled_parts(self._quantities)
        self._times = np.unique(np.concatenate(days))
        self._positions = [np.searchsorted(self._times, own) for own in days]
        settings = study.solver
        if rtol is not None and settings.method != "rk4":
            settings = dataclasses.replace(settings, rtol=min(rtol, settings.rtol or rtol))
        self._integrator = Integrator(
            lowering.system,
            float(self._times[-1]) or study.end,  # what happens after the data can neither help nor hinder
            samples=self._sampled,
            times=self._times,
            settings=settings,
            sample_dtype=np.float64,
        )
        self.statuses: Counter[Status] = Counter()  # of every run so far

    def __call__(self, values: Array) -> Array:
        """From shape (n, parameters) to (n, cells). The row of a failed run is NaN."""
        size = max(16, BATCH_NUMBERS // (len(self._sampled) * len(self._times)))
        return np.concatenate([self._batch(values[first : first + size]) for first in range(0, len(values), size)])

    def _batch(self, values: Array) -> Array:
        solution = self._integrator(np.ascontiguousarray(values.T))
        results = evaluate(self._quantities, dict(zip(self._sampled, solution.samples, strict=True)))
        rows = np.concatenate([result[:, own] for result, own in zip(results, self._positions, strict=True)], axis=1)
        undefined = ~np.isfinite(rows).all(axis=1) & (solution.status == Status.SOLVED)
        statuses = np.where(undefined, Status.NOT_FINITE, solution.status)
        rows[statuses != Status.SOLVED] = np.nan
        for status, count in zip(*np.unique(statuses, return_counts=True), strict=True):
            self.statuses[Status(status)] += int(count)
        return rows


def _sampled_parts(quantities: Sequence[Expr]) -> list[Expr]:
    """What the engine samples: each `daily(x)`, and the largest parts without one. Arithmetic on them is done here."""

    def is_part(node: Expr) -> bool:
        return node.op == "daily" or not find([node], "daily")

    parts = [node for node in walk(quantities, stop=is_part) if is_part(node)]
    return [part for part in parts if part.op != "num" or part in quantities]
