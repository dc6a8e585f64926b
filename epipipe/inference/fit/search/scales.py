"""Optima too close to 0, or to a bound, for the box to resolve: 8e-9 between 0 and 1, or 40 between 0 and 1e15.

An ordinary search cannot reach them, and ends on a bound, on a plateau or with a poor fit. After such an end the search
is repeated in boxes that are magnified at 0 and at the bounds. Whichever wins, the fit goes on in a box that is
magnified only where the estimate needs it, since a refit cannot leave the plateau that a needless logarithm makes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epipipe.inference.fit.search.multistart import Search, polish, search
from epipipe.inference.fit.search.objective import Problem
from epipipe.inference.fit.search.search_box import Box
from epipipe.spec.study import Array

NEAR = 1e-3  # in a parameter's own sizes: within a hundred of the steps that finite differences take
RUNGS_PER_DECADE = 2
# In variances of a residual, by which the loss rises at one standard error from the best:
GAIN, RISE, FLAT = 0.01, 9.0, 16.0
POOR_FIT = 0.5  # the share of a column's variance that is left unexplained


def search_every_scale(problem: Problem, random: np.random.Generator) -> Search | None:
    """None if no start could be solved."""
    found = search(problem, random)
    if found is not None and not _in_doubt(found):
        return found
    for anchors in _anchors_to_try(problem.box, found):
        closer = search(problem.within(problem.box.magnified(anchors)), random)
        if closer is not None and (found is None or closer.loss < found.loss - GAIN * closer.noise):
            found = closer
    return found and _settled(problem, found)


def _anchors(box: Box) -> list[Array]:
    """For each parameter: 0, its lower bound and its upper bound. NaN for a 0 outside the bounds, and a bound of 0."""
    zero = np.where((box.low <= 0) & (box.high >= 0), 0.0, np.nan)
    return [zero, np.where(box.low == 0, np.nan, box.low), np.where(box.high == 0, np.nan, box.high)]


def _anchors_to_try(box: Box, found: Search | None) -> Iterator[Array]:
    """0 for all parameters at once, since one far too large misleads the others. The bounds for the suspects alone."""
    zero, low, high = _anchors(box)
    if not np.isnan(zero).all():
        yield zero
    suspects = np.ones(len(box), dtype=bool) if found is None else _suspects(found)
    for bound in (low, high):
        if (suspects & ~np.isnan(bound)).any():
            yield np.where(suspects, bound, np.nan)


def _in_doubt(found: Search) -> bool:
    problem = found.problem
    misses = problem.observed - problem.expected(found.best.points)[0]
    poor = any(np.mean(misses[own] ** 2) > POOR_FIT * np.var(problem.observed[own]) for own in problem.columns)
    return poor or bool(_suspects(found).any())


def _suspects(found: Search) -> NDArray[np.bool_]:
    """The parameters that lie at an anchor, have next to no effect, or do better at some distance from an anchor."""
    problem, values = found.problem, found.values
    suspects = (problem.central_jacobian(found.best)[0] ** 2).sum(axis=1) < FLAT * found.noise
    for anchors in _anchors(problem.box):
        suspects |= np.abs(values - anchors) < _reach(problem.box, anchors)
        for i in np.flatnonzero(~np.isnan(anchors) & ~suspects).tolist():
            _, rises = _ladder(problem.box, found, i, anchors)
            suspects[i] = (rises < -GAIN * found.noise).any()
    return suspects


def _reach(box: Box, anchors: Array) -> Array:
    """The distance from each anchor within which the plain box is too coarse."""
    return NEAR * box.own_sizes(np.where(np.isnan(anchors), box.low, anchors), least=0.01)


def _ladder(box: Box, found: Search, i: int, anchors: Array) -> tuple[Array, Array]:
    """Distances of one parameter from its anchor, up to the reach, and how much the loss rises at each."""
    nearest, furthest = box.finest(anchors)[i], _reach(box, anchors)[i]
    distances = np.geomspace(nearest, furthest, 2 + int(RUNGS_PER_DECADE * abs(np.log10(furthest / nearest))))
    rungs = anchors[i] + np.concatenate([distances, -distances])
    rungs = rungs[(box.low[i] <= rungs) & (rungs <= box.high[i])]
    return np.abs(rungs - anchors[i]), found.problem.rises(found.best, i, rungs)


def _settled(problem: Problem, found: Search) -> Search:
    """In a box that is linear over the distance at which the loss begins to tell a parameter from its anchor."""
    box, values = problem.box, found.values
    chosen, knees = np.full(len(box), np.nan), np.ones(len(box))
    for anchors in _anchors(box):
        offsets = np.abs(values - anchors)
        for i in np.flatnonzero((offsets < _reach(box, anchors)) & np.isnan(chosen)).tolist():
            distances, rises = _ladder(box, found, i, anchors)
            telling = distances[(distances >= offsets[i]) & (rises > RISE * found.noise)]
            if len(telling):
                chosen[i], knees[i] = anchors[i], telling.min()
            elif found.problem.rises(found.best, i, anchors[i : i + 1])[0] > GAIN * found.noise:
                chosen[i], knees[i] = anchors[i], offsets[i]
    if found.problem is problem and np.isnan(chosen).all():
        return found
    final = problem.within(box.magnified(chosen, knees))
    best, finalists = (
        each.at(final.box.points(found.problem.box.values(each.points))) for each in (found.best, found.finalists)
    )
    return replace(found, problem=final, best=polish(final, best), finalists=finalists)
