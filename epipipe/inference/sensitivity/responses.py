"""The sensitivity stage: how R0 and each outcome respond to the parameters, in the first scenario."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.status import Status
from epipipe.inference.evaluator import Evaluator
from epipipe.inference.sensitivity.elasticity import elasticities
from epipipe.inference.sensitivity.indices import (
    SCRAMBLES,
    Estimate,
    crossed,
    design,
    partial_rank_correlations,
    sobol_indices,
)
from epipipe.inference.stored_results import is_first_time
from epipipe.runs.atomic_files import write_json
from epipipe.runs.progress import progress
from epipipe.runs.sweep.draws import quantiles
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Sampling, SolverSettings, Study

if TYPE_CHECKING:
    import pandas

    from epipipe.runs.executors.executor import Executor

FILE_NAME = "sensitivity.json"
METHODS = ("elasticity", "prcc", "sobol_first", "sobol_total")
TIGHT_RTOL = 1e-10
VALUES_PER_CALL = 2**24
NOISE_RUNS = 128  # solved again at the tight tolerance, to measure the solver's noise
NOISE_FACTOR = 3  # a result that varies by less than this many times the noise is constant
RELATIVE_NOISE = 1e-9  # what R0 may carry, which no tolerance changes


@dataclass(frozen=True)
class Response:
    """How one result responds."""

    estimates: Mapping[str, Estimate]  # by method
    base: float  # at the base parameters
    constant: bool
    missing: int  # runs without a finite value
    never: int  # solved runs in which the event never happened; they count as the last day
    rows_used: int  # by the Sobol indices, which need all the runs of a row


@dataclass(frozen=True)
class Failure:
    status: int
    runs: int
    example: Mapping[str, float]


@dataclass(frozen=True)
class Sensitivity:
    parameters: Sequence[str]
    rows: int
    responses: Mapping[str, Response]  # R0, then the outcomes
    at_zero: Sequence[str]  # parameters whose base value is 0
    failures: Sequence[Failure]

    @property
    def runs(self) -> int:
        return self.rows * (len(self.parameters) + 2)

    def table(self) -> pandas.DataFrame:
        """Every index with its 95% interval, as in tables/sensitivity.csv."""
        import pandas

        rows = [
            (name, parameter, method, *(float(column[i]) for column in response.estimates[method]))
            for name, response in self.responses.items()
            for i, parameter in enumerate(self.parameters)
            for method in METHODS
        ]
        return pandas.DataFrame(rows, columns=["outcome", "parameter", "method", "value", "low", "high"])

    def save(self, folder: Path) -> None:
        write_json(folder / FILE_NAME, self)

    @classmethod
    def load(cls, folder: Path) -> Sensitivity:
        saved = json.loads((folder / FILE_NAME).read_text(encoding="utf-8"))
        responses = {name: _loaded_response(**fields) for name, fields in saved.pop("responses").items()}
        failures = [Failure(**fields) for fields in saved.pop("failures")]
        return cls(responses=responses, failures=failures, **saved)


def _loaded_response(estimates: Mapping[str, list[list[float]]], **others: Any) -> Response:
    return Response({method: Estimate(*np.array(rows)) for method, rows in estimates.items()}, **others)


def sensitivity(study: Study, executor: Executor | None = None) -> Sensitivity:
    """The study's `sensitivity`. The executor changes no result."""
    sampling = study.sensitivity
    assert sampling
    names, targets = ["R0", *study.outcomes], list(sampling.parameters)

    @cache
    def evaluator(inputs: tuple[str, ...], solver: SolverSettings) -> Evaluator:
        return Evaluator(Lowering(study, inputs), names, solver=solver, executor=executor)

    def solve_with(solver: SolverSettings, inputs: Sequence[str], values: Array) -> dict[str, NDArray[Any]]:
        evaluation = evaluator(tuple(inputs), solver)(values)
        return {**evaluation.results, "status": evaluation.status}

    solve, solve_tightly = partial(solve_with, study.solver), partial(solve_with, _tightened(study.solver))
    local = elasticities(study, targets, names, solve, solve_tightly)
    sample = _Sample(study, sampling, evaluator(tuple(targets), study.solver))
    checked = sample.runs_to_check(names)
    closer = solve_tightly(targets, sample.points_of(checked))
    responses = {}
    for name in names:
        constant = _is_constant(sample.values(name), checked, _with_last_day(study, name, closer))
        responses[name] = sample.response(name, constant, local.values[name], local.base_results[name])
    return Sensitivity(targets, len(sample.scramble), responses, local.at_zero, sample.failures())


def _tightened(solver: SolverSettings) -> SolverSettings:
    steps = solver.max_steps
    if solver.method == "rk4":
        assert solver.step
        return dataclasses.replace(solver, step=solver.step / 4, max_steps=steps and 4 * steps)
    rtol = min(solver.rtol or 1, TIGHT_RTOL)
    return dataclasses.replace(solver, rtol=rtol, atol=None, max_steps=steps and 100 * steps)


def _with_last_day(study: Study, name: str, results: Mapping[str, NDArray[Any]]) -> Array:
    """A result, with the last day for an event that never happened."""
    never = np.isnan(results[name]) & (results["status"] == Status.SOLVED) & is_first_time(study, name)
    return np.where(never, study.end, results[name])


def _is_constant(values: Array, checked: NDArray[np.intp], closer: Array) -> bool:
    """Whether only the solver's error varies. `closer` holds the checked runs at the tight tolerance."""
    finite, usual = values[np.isfinite(values)], values.ravel()[checked]
    if len(finite) < 2:
        return False
    # Error may be rare, and so small on average. Then it shows as extremes that the tight tolerance takes away.
    shrinks = np.isfinite(closer).all() and NOISE_FACTOR * np.ptp(closer) < np.ptp(finite)
    noise = max(NOISE_FACTOR * _spread(usual - closer), RELATIVE_NOISE * np.abs(finite).max())
    return bool(shrinks or _spread(finite) <= noise)


def _spread(values: Array) -> float:
    """The standard deviation of the finite values, however small or large they are."""
    finite = values[np.isfinite(values)]
    scale = np.abs(finite).max(initial=0)
    return float(scale * (finite / scale).std()) if scale else 0.0


class _Sample:
    """The results at A, at B, and at A crossed by each parameter: arrays of shape (parameters + 2, rows)."""

    def __init__(self, study: Study, sampling: Sampling, evaluator: Evaluator) -> None:
        self.study, self.targets = study, list(sampling.parameters)
        *shares, self.scramble = design(len(self.targets), sampling.samples, sampling.seed)
        self.a, self.b = (np.array(list(quantiles(sampling.parameters, part).values())) for part in shares)
        sets, per_call = range(len(self.targets) + 2), max(1, VALUES_PER_CALL // self.a.size)
        parts = []
        with progress(len(sets) * len(self.scramble), label="sensitivity", unit="runs") as advance:
            for first in sets[::per_call]:
                evaluation = evaluator(np.hstack([self.points(i) for i in sets[first : first + per_call]]), advance)
                parts.append({**evaluation.results, "status": evaluation.status})
        self.results: dict[str, NDArray[Any]] = {
            name: np.concatenate([part[name] for part in parts]).reshape(len(sets), -1) for name in parts[0]
        }

    def points(self, number: int) -> Array:
        return (self.a, self.b)[number] if number < 2 else crossed(self.a, self.b, number - 2)

    def points_of(self, runs: NDArray[np.intp]) -> Array:
        """Runs are numbered through the sets, and given in ascending order."""
        numbers, rows = np.divmod(runs, len(self.scramble))
        return np.hstack([self.points(number)[:, rows[numbers == number]] for number in np.unique(numbers)])

    def values(self, name: str) -> Array:
        return _with_last_day(self.study, name, self.results)

    def runs_to_check(self, names: Sequence[str]) -> NDArray[np.intp]:
        """Some solved runs of A, and those in which a result is lowest or highest."""
        solved = np.flatnonzero(self.results["status"][0] == Status.SOLVED)
        runs = [*solved[:: len(solved) // NOISE_RUNS + 1]]
        for values in map(self.values, names):
            if not np.isnan(values).all():
                runs += [np.nanargmin(values), np.nanargmax(values)]
        return np.unique(runs or [0])

    def response(self, name: str, constant: bool, elasticity: Array, base: float) -> Response:
        values = self.values(name)
        never, present = np.isnan(self.results[name]) & ~np.isnan(values), np.isfinite(values)
        none = Estimate.undefined(len(self.targets))
        sampled = (none, none, none) if constant else (self._correlations(values), *self._shares(values))
        estimates = dict(zip(METHODS, (none._replace(value=elasticity), *sampled), strict=True))
        return Response(estimates, base, constant, int((~present).sum()), int(never.sum()), int(present.all(0).sum()))

    def _correlations(self, values: Array) -> Estimate:
        results = values[:2].ravel()
        kept = np.isfinite(results)
        return partial_rank_correlations(
            np.hstack([self.a, self.b])[:, kept], results[kept], np.tile(self.scramble, 2)[kept]
        )

    def _shares(self, values: Array) -> tuple[Estimate, Estimate]:
        whole = np.isfinite(values).all(axis=0)
        if whole.sum() < SCRAMBLES:
            return (Estimate.undefined(len(self.targets)),) * 2
        return sobol_indices(values[:, whole], self.scramble[whole])

    def failures(self) -> list[Failure]:
        status = self.results["status"]
        found = []
        for code, first, count in zip(*np.unique(status, return_index=True, return_counts=True), strict=True):
            if code != Status.SOLVED:
                example = dict(zip(self.targets, self.points_of(np.array([first]))[:, 0].tolist(), strict=True))
                found.append(Failure(int(code), int(count), example))
        return found
