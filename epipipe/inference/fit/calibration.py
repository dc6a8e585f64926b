"""The fit of a study, from its bounds to estimates, intervals and warnings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.engine.status import Status
from epipipe.inference.fit import diagnostics
from epipipe.inference.fit.bootstrap import bootstrap
from epipipe.inference.fit.estimates import ENDS, Estimate, FitResult, FittedColumn, interval
from epipipe.inference.fit.identifiability import open_questions
from epipipe.inference.fit.multistart import Search
from epipipe.inference.fit.objective import Candidates, Problem
from epipipe.inference.fit.predictor import Predictor
from epipipe.inference.fit.scales import search_every_scale
from epipipe.inference.likelihood import LEAST_MEAN
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.errors import StudyError
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Study

RIVAL_MARGIN = 2.0  # in -2 log likelihood: the usual gap below which two fits count as equally good
CURVE_POINTS = 300
BAND_CURVES = 600


def point_estimate(study: Study) -> dict[str, float]:
    """The estimates of `fit` alone, without intervals or warnings."""
    found = _search(study, Problem(study))
    return dict(zip(found.problem.box.targets, found.values.tolist(), strict=True))


def fit(study: Study, executor: Executor | None = None) -> FitResult:
    """The study's `fit`. The executor changes no result."""
    found = _search(study, Problem(study, executor))
    problem, best, rivals = found.problem, found.best, _rivals(found)
    replicates, dispersions = bootstrap(problem, best, rivals, np.random.default_rng([problem.fit.seed, 1]))
    values = np.vstack([problem.box.values(best.points), replicates])  # from here on, row 0 is the estimate
    columns = list(_columns(study, problem, best, values, np.vstack([best.dispersions, dispersions])))
    warnings = [*diagnostics.bound_warnings(problem, best), *open_questions(problem, best, rivals)]
    for observation, column in zip(problem.fit.observations, columns, strict=True):
        warnings += diagnostics.column_warnings(study, observation, column.expected, column.residuals)
    warnings += diagnostics.failure_warnings(problem, found.failed_starts, found.starts, len(replicates))
    r0 = Reproduction(Lowering(study, problem.box.targets)).r0(np.ascontiguousarray(values.T))
    estimates: dict[str, Estimate] = dict(zip(problem.box.targets, map(_estimate, values.T), strict=True))
    return FitResult(estimates, replicates, _estimate(r0), columns, found.starts, warnings)


def _search(study: Study, problem: Problem) -> Search:
    found = search_every_scale(problem, np.random.default_rng([problem.fit.seed, 0]))
    if found is None:
        ((status, _),) = problem.predictor.statuses.most_common(1)
        message = f"the model could not be solved anywhere within these bounds ({status.meaning}). {status.remedy}"
        if status is Status.SOLVED:
            message = "the loss is too large to work out anywhere within these bounds. Check the units of the data."
        raise StudyError(message, study.place("fit", "parameters"))
    return found


def _rivals(found: Search) -> Array:
    """The best point, and the ends of other descents that fit about as well."""
    limit = found.loss + RIVAL_MARGIN * found.noise
    return np.vstack([found.best.points, found.finalists.points[found.problem.losses(found.finalists) <= limit]])


def _estimate(values: Array) -> Estimate:
    return Estimate(float(values[0]), *interval(values[1:]).tolist())


def _columns(
    study: Study, problem: Problem, best: Candidates, values: Array, dispersions: Array
) -> Iterator[FittedColumn]:
    expected = problem.expected(best.points)
    residuals = problem.residuals(best, expected)[0] / np.sqrt(problem.weights)
    days = [np.linspace(each.days[0], each.days[-1], CURVE_POINTS) for each in problem.fit.observations]
    all_curves = np.hsplit(Predictor(study, days)(values[:BAND_CURVES]), len(days))
    for i, (observation, own, curves) in enumerate(
        zip(problem.fit.observations, problem.columns, all_curves, strict=True)
    ):
        yield FittedColumn(
            name=observation.column,
            days=observation.days,
            observed=observation.values,
            expected=expected[0, own],
            residuals=residuals[own],
            autocorrelation=diagnostics.autocorrelation(residuals[own]),
            dispersion=_estimate(dispersions[:, i]) if problem.has_dispersion else None,
            curve_days=days[i],
            curve=curves[0],
            band=interval(curves[1:][np.isfinite(curves[1:, 0])]),
            count_band=_count_band(problem.fit.loss, curves[0], dispersions[0, i]),
        )


def _count_band(loss: str, curve: Array, dispersion: float) -> Array | None:
    if loss == "least_squares":
        return None
    from scipy import stats

    shares, means = np.array(ENDS)[:, None], np.maximum(curve, LEAST_MEAN)
    if loss == "poisson":
        return stats.poisson.ppf(shares, means)
    return stats.nbinom.ppf(shares, dispersion, dispersion / (dispersion + means))
