"""The fit of a study, from its bounds to estimates, intervals and warnings."""

from __future__ import annotations

import dataclasses

import numpy as np
from threadpoolctl import threadpool_limits

from epipipe.engine.status import Status
from epipipe.inference.fit import diagnostics
from epipipe.inference.fit.bootstrap import bootstrap
from epipipe.inference.fit.estimates import FitResult
from epipipe.inference.fit.identifiability import open_questions
from epipipe.inference.fit.search import spreads
from epipipe.inference.fit.search.multistart import Search, descend, polish, ranked
from epipipe.inference.fit.search.objective import Candidates, Problem
from epipipe.inference.fit.search.scales import search_every_scale
from epipipe.inference.fit.search.stagewise import search_in_stages
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.inference.fit.summary import fit_result
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.errors import StudyError
from epipipe.spec.fit_scope import as_fitted
from epipipe.spec.study import Array, Study

RIVAL_MARGIN = 2.0  # in -2 log likelihood: the usual gap below which two fits count as equally good
MOST_MODES = 12
MODE_MARGIN = 30.0  # likewise: a mode that is this much lower holds no weight, however wide it is
SAME_POINT = 1e-3  # in the box's coordinates


def point_estimate(study: Study) -> dict[str, float]:
    """The estimates of `fit` alone, without intervals or warnings."""
    found = _search(study, Problem(study))
    return dict(zip(study.fitted, found.values.tolist(), strict=False))


def mode(study: Study, executor: Executor | None = None) -> tuple[StatisticalModel, Array]:
    """The model, and rows of its unknowns: the point fit, then the ends of other good descents."""
    found = _search(study, Problem(study, executor))
    problem = found.problem
    near = found.finalists[problem.losses(found.finalists) <= found.loss + MODE_MARGIN * found.noise]
    return problem.model, problem.rows(problem.candidates(_distinct(np.vstack([found.best.points, near.points]))))


def fit(study: Study, executor: Executor | None = None) -> FitResult:
    """The study's `fit`. The executor changes no result."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be limited)

    with threadpool_limits(1, "blas"):  # threads only slow such small matrices down, and change their rounding
        return _fit(as_fitted(study), executor)


def _fit(study: Study, executor: Executor | None) -> FitResult:
    if study.fit and study.fit.method == "bayes":
        from epipipe.inference.bayes.posterior import fit_posterior

        return fit_posterior(study, mode(study)[1], executor)
    found = _search(study, Problem(study, executor))
    problem, best, rivals = found.problem, found.best, _rivals(found)
    random = np.random.default_rng([problem.fit.seed, 1])
    centre, refits = _with_spreads(problem, best, bootstrap(problem, best, rivals, random), random)
    result = fit_result(study, problem.model, centre, refits, starts=found.starts, with_sds=problem.weighs)
    warnings = [*diagnostics.bound_warnings(problem, best), *open_questions(problem, best, rivals)]
    for observation, column in zip(problem.fit.observations, result.columns, strict=True):
        warnings += diagnostics.column_warnings(study, observation, column.expected, column.residuals)
    warnings += diagnostics.failure_warnings(problem, found.failed_starts, found.starts, len(refits))
    return dataclasses.replace(result, warnings=warnings)


def _with_spreads(
    problem: Problem, best: Candidates, refits: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """The estimate and the refits, with the spreads that no refit estimates drawn from their own likelihood."""
    centre = problem.rows(best)[0]
    if not problem.has_dispersion:
        for position, profile in spreads.profiles(problem, best).items():
            refits[:, position] = profile.draws(len(refits), random)
            if not problem.weighs:
                centre[position] = profile.best
    return centre, refits


def _search(study: Study, problem: Problem) -> Search:
    search = search_in_stages if problem.fit.drifts else search_every_scale
    found = search(problem, np.random.default_rng([problem.fit.seed, 0]))
    if found is None:
        ((status, _),) = problem.predictor.statuses.most_common(1)
        message = f"the model could not be solved anywhere within these bounds ({status.meaning}). {status.remedy}"
        if status is Status.SOLVED:
            message = "the loss is too large to work out anywhere within these bounds. Check the units of the data."
        raise StudyError(message, study.place("fit", "parameters"))
    return _reweighed(found) if problem.weighs else found


def _reweighed(found: Search) -> Search:
    """With the spreads that suit the optimum, under which another of the finalists may be the best."""
    problem, best = spreads.settled(found.problem, found.best)
    starts = problem.candidates(_distinct(np.vstack([best.points, found.finalists.points])))
    finalists, losses = ranked(problem, descend(problem, starts, lambda count: None, steps=50, tolerance=1e-6))
    problem, best = spreads.settled(problem, finalists[:1])
    finalists = problem.candidates(finalists.points[np.isfinite(losses)])
    return dataclasses.replace(found, problem=problem, best=polish(problem, best), finalists=finalists)


def _distinct(points: Array) -> Array:
    """The first few that differ from all before them."""
    kept = points[:1]
    for point in points[1:]:
        if np.abs(kept - point).max(axis=1).min() > SAME_POINT:
            kept = np.vstack([kept, point])
    return kept[:MOST_MODES]


def _rivals(found: Search) -> Array:
    """The best point, and the ends of other descents that fit about as well."""
    limit = found.loss + RIVAL_MARGIN * found.noise
    return np.vstack([found.best.points, found.finalists.points[found.problem.losses(found.finalists) <= limit]])
