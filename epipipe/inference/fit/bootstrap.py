"""Refits of simulated data sets, whose spread gives the intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.inference.fit.multistart import descend
from epipipe.inference.fit.objective import Candidates, Problem
from epipipe.runs.progress import progress
from epipipe.spec.study import Array

BATCH_CELLS = 2**20
MOST_LEVERAGE = 0.9
LARGEST_POISSON_MEAN = 1e15  # NumPy draws none much larger


def bootstrap(problem: Problem, best: Candidates, rivals: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """The refitted parameter values and dispersions, one row for each replicate that could be refitted.

    Refits start in turn from the `rivals`, the points that fit about as well as the best. From the best alone they
    would never move along a ridge, and parameters that the data cannot tell apart would get narrow intervals.
    """
    values, dispersions = [np.empty((0, len(problem.box)))], [np.empty((0, len(problem.columns)))]
    with progress(problem.fit.bootstrap, label="bootstrap", unit="refits") as advance:
        for observed in _replicates(problem, best, random):
            starts = rivals[(sum(map(len, values)) + np.arange(len(observed))) % len(rivals)]
            replicates = Candidates(starts, observed, best.dispersions.repeat(len(observed), axis=0))
            # A looser tolerance stops refits early in a long, curved valley, and makes the intervals too narrow.
            refits = descend(
                problem, replicates, advance, steps=200, tolerance=1e-5 / len(problem.observed), damping=1e-5
            )
            refits = refits[np.isfinite(problem.losses(refits))]
            values.append(problem.box.values(refits.points))
            dispersions.append(refits.dispersions)
    return np.concatenate(values), np.concatenate(dispersions)


def _replicates(problem: Problem, best: Candidates, random: np.random.Generator) -> Iterator[Array]:
    expected = problem.expected(best.points)
    size = max(1, BATCH_CELLS // expected.size)
    for first in range(0, problem.fit.bootstrap, size):
        means = expected.repeat(min(size, problem.fit.bootstrap - first), axis=0)
        if problem.fit.loss == "least_squares":
            yield means + _wild_errors(problem, best, len(means), random)
        else:
            yield _counts(problem, best, means, random)


def _counts(problem: Problem, best: Candidates, means: Array, random: np.random.Generator) -> Array:
    means = np.maximum(means, 0)
    if problem.has_dispersion:
        # Like any variance by maximum likelihood, the fitted one is too small by the parameters' share of the cells.
        dispersions = problem.cell_dispersions(best) * max(1 - len(problem.box) / len(problem.observed), 0.5)
        means = means * random.standard_gamma(dispersions, means.shape) / dispersions
    huge = means > LARGEST_POISSON_MEAN
    return np.where(huge, means, random.poisson(np.where(huge, 0, means)))


def _wild_errors(problem: Problem, best: Candidates, count: int, random: np.random.Generator) -> Array:
    """The wild bootstrap: each residual stays on its day, times a random number, since errors grow with the counts.

    A fit bends towards its most influential cells, so their residuals are enlarged (HC3 in MacKinnon and White, 1985).
    The columns of a day share their random number, which keeps any correlation between them.
    """
    residuals = problem.observed - problem.expected(best.points)[0]
    slopes = problem.central_jacobian(best)[0]
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    _, strengths, directions = np.linalg.svd(slopes / np.where(lengths > 0, lengths, 1), full_matrices=False)
    leverage = np.minimum((directions[strengths > 1e-4] ** 2).sum(axis=0), MOST_LEVERAGE)
    days, day_of_cell = np.unique(problem.days, return_inverse=True)
    return residuals / (1 - leverage) * random.normal(size=(count, len(days)))[:, day_of_cell]
