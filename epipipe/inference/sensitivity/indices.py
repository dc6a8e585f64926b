"""Sobol indices and partial rank correlations from replicated samples, with 95% intervals.

The points of one Sobol sequence are not independent, so resampling them gives intervals that are far too wide.
Independent scrambles of it are, so the intervals come from a jackknife that leaves out one scramble at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epipipe.runs.sweep.draws import sobol_points
from epipipe.spec.study import Array

SCRAMBLES = 16
STUDENT_T = 2.131449545559776  # the 97.5% quantile at SCRAMBLES - 1 degrees of freedom
ROUNDING = 1e-14


class Estimate(NamedTuple):
    """One entry for each parameter."""

    value: Array
    low: Array
    high: Array

    @classmethod
    def undefined(cls, parameters: int) -> Estimate:
        return cls(*np.full((3, parameters), np.nan))


class Design(NamedTuple):
    """Two independent sets of points in the unit cube, each of shape (parameters, rows)."""

    a: Array
    b: Array
    scramble: NDArray[np.int64]  # which one each row comes from


def design(parameters: int, samples: int, seed: int) -> Design:
    """`samples` rows, rounded up to the same number from each scramble."""
    each = -(-samples // SCRAMBLES)
    seeds = np.random.SeedSequence(seed).spawn(SCRAMBLES)
    points = np.hstack([sobol_points(2 * parameters, each, child) for child in seeds])
    return Design(points[:parameters], points[parameters:], np.repeat(np.arange(SCRAMBLES), each))


def crossed(a: Array, b: Array, parameter: int) -> Array:
    """A, with one parameter taken from B."""
    mixed = a.copy()
    mixed[parameter] = b[parameter]
    return mixed


def sobol_indices(results: Array, scramble: NDArray[np.int64]) -> tuple[Estimate, Estimate]:
    """First-order and total indices from the results at A, at B, and at A crossed by each parameter in turn.

    The estimators are those that Saltelli et al. recommend (Comput. Phys. Commun. 181, 2010).
    """
    centred = results - results[:2].mean()  # an offset would add variance to the first-order estimator
    centred /= np.abs(centred).max() or 1  # so that the squares neither underflow nor overflow
    at_a, at_b, change = centred[0], centred[1], centred[2:] - centred[0]
    variance = np.bincount(scramble, (at_a**2 + at_b**2) / 2, SCRAMBLES)

    def share_of_variance(terms: Array) -> Estimate:
        sums = np.array([np.bincount(scramble, row, SCRAMBLES) for row in terms])
        return _jackknife(lambda kept: sums[:, kept].sum(axis=1) / variance[kept].sum())

    return share_of_variance(at_b * change), share_of_variance(change**2 / 2)


def partial_rank_correlations(points: Array, results: Array, scramble: NDArray[np.int64]) -> Estimate:
    """Each parameter's rank correlation with the results, once the linear effect of the others' ranks is removed."""
    levels = np.array([np.unique(row, return_inverse=True)[1] for row in (*points, results)])
    estimate = _jackknife(lambda kept: _partial_correlations(_centred_ranks(levels[:, kept[scramble]])))
    return Estimate(*np.clip(estimate, -1, 1))


def _centred_ranks(levels: NDArray[np.int64]) -> Array:
    """Ties share their mean rank. Counting spares the jackknife a sort for each scramble."""
    ranks = np.empty(levels.shape)
    for row, level in zip(ranks, levels, strict=True):
        counts = np.bincount(level)
        row[:] = (np.cumsum(counts) - counts / 2 - len(level) / 2)[level]
    return ranks


def _partial_correlations(centred: Array) -> Array:
    """Of the last row with each other row, from their joint regression, which also works where the fit is exact."""
    products = np.einsum("in,jn->ij", centred, centred)  # not BLAS, whose sums depend on its number of threads
    among, with_result, total = products[:-1, :-1], products[-1, :-1], products[-1, -1]
    if centred.shape[1] < len(centred) + 2 or np.linalg.matrix_rank(among) < len(among):
        return np.full(len(among), np.nan)
    inverse = np.linalg.inv(among)
    slopes = (inverse * with_result).sum(axis=1)
    unexplained = max(total - (slopes * with_result).sum(), ROUNDING * total)
    return slopes / np.sqrt(slopes**2 + unexplained * np.diag(inverse))


def _jackknife(statistic: Callable[[NDArray[np.bool_]], Array]) -> Estimate:
    """`statistic` is told which scrambles to use."""
    with np.errstate(all="ignore"):
        value = statistic(np.ones(SCRAMBLES, dtype=bool))
        without_one = np.array([statistic(kept) for kept in ~np.eye(SCRAMBLES, dtype=bool)])
        margin = STUDENT_T * np.sqrt((SCRAMBLES - 1) * without_one.var(axis=0))
        return Estimate(value, value - margin, value + margin)
