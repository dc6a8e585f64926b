"""Refits of simulated data sets, whose spread gives the intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.inference.fit.search.multistart import descend
from epipipe.inference.fit.search.objective import Candidates, Problem, sum_of_squares
from epipipe.runs.progress import progress
from epipipe.spec.study import Array

BATCH_CELLS = 2**20
MOST_LEVERAGE = 0.9
CHORD_STEPS = 8


def bootstrap(problem: Problem, best: Candidates, rivals: Array, random: np.random.Generator) -> Array:
    """A row of the model's unknowns for each replicate that could be refitted.

    Refits start in turn from the `rivals`, the points that fit about as well as the best. From the best alone they
    would never move along a ridge, and parameters that the data cannot tell apart would get narrow intervals.
    """
    rows = [np.empty((0, len(problem.model.names)))]
    # A loose tolerance stops refits early in a long, curved valley, and makes the intervals too narrow.
    # Refits of a walk are dear, and its steps keep the valley short.
    tolerance = (0.1 if problem.model.walks else 1e-5) / len(problem.observed)
    with progress(problem.fit.bootstrap, label="bootstrap", unit="refits") as advance:
        for observed in _replicates(problem, best, random):
            starts = rivals[(sum(map(len, rows)) + np.arange(len(observed))) % len(rivals)]
            replicates = Candidates(starts, observed, best.spreads.repeat(len(observed), axis=0))
            if problem.model.walks:
                replicates = _nearer(problem, best, replicates)
            refits = descend(problem, replicates, advance, steps=200, tolerance=tolerance, damping=1e-5)
            rows.append(problem.rows(refits[np.isfinite(problem.losses(refits))]))
    return np.concatenate(rows)


def _nearer(problem: Problem, best: Candidates, replicates: Candidates) -> Candidates:
    """After steps that all use the slopes at the best fit. Each costs one run, where a descent's costs one a value."""
    inverse = np.linalg.pinv(problem.central_jacobian(best)[0], rcond=1e-6)
    points, residuals = replicates.points.copy(), problem.residuals(replicates)
    lengths = np.ones((len(points), 1))
    for _ in range(CHORD_STEPS):
        trials = np.clip(points - lengths * np.nan_to_num(residuals @ inverse), 0, 1)
        found = problem.residuals(replicates.at(trials))
        better = sum_of_squares(found) < sum_of_squares(residuals)
        points[better], residuals[better] = trials[better], found[better]
        lengths = np.where(better[:, None], np.minimum(2 * lengths, 1), lengths / 3)
    return replicates.at(points)


def _replicates(problem: Problem, best: Candidates, random: np.random.Generator) -> Iterator[Array]:
    """A prior is simulated as the data are, so that what it leaves open stays open (Oliver, He and Reynolds, 1996)."""
    expected, cells = problem.expected(best.points), problem.model.noise.cells
    terms = problem.residuals(best)[:, len(problem.observed) :]
    size = max(1, BATCH_CELLS // expected.size)
    for first in range(0, problem.fit.bootstrap, size):
        means = expected.repeat(min(size, problem.fit.bootstrap - first), axis=0)
        observed = means.copy() if list(cells) == ["least_squares"] else _counts(problem, best, means, random)
        if (own := cells.get("least_squares")) is not None:
            observed[:, own] = (means + _wild_errors(problem, best, len(means), random))[:, own]
        yield np.hstack([observed, terms + random.normal(size=(len(means), terms.size))])


def _counts(problem: Problem, best: Candidates, means: Array, random: np.random.Generator) -> Array:
    spreads = best.spreads
    if problem.has_dispersion:
        # Like any variance by maximum likelihood, the fitted one is too small by the parameters' share of the cells.
        spreads = spreads * max(1 - len(problem.box) / len(problem.observed), 0.5)
    return problem.model.noise.simulate(means, spreads, random)


def _wild_errors(problem: Problem, best: Candidates, count: int, random: np.random.Generator) -> Array:
    """The wild bootstrap: each residual stays on its day, times a random number, since errors grow with the counts.

    A fit bends towards its most influential cells, so their residuals are enlarged (HC3 in MacKinnon and White, 1985).
    With a schedule every cell is influential, and the milder HC2 is right. The columns of a day share their random
    number, which keeps any correlation between them.
    """
    residuals = problem.observed - problem.expected(best.points)[0]
    left = 1 - np.minimum(problem.leverages(best)[: len(residuals)], MOST_LEVERAGE)
    days, day_of_cell = np.unique(problem.days, return_inverse=True)
    enlarged = residuals / (np.sqrt(left) if problem.fit.drifts else left)
    return enlarged * random.normal(size=(count, len(days)))[:, day_of_cell]
