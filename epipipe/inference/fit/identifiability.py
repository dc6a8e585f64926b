"""Which parameters the data leave open, judged by the curvature of the loss and by rival optima."""

from __future__ import annotations

import numpy as np

from epipipe.inference.fit.search.objective import Candidates, Problem
from epipipe.spec.phrases.words import listed
from epipipe.spec.study import Array

LOOSE = 0.5  # a standard error of half a parameter's size: its 95% interval is about ±100%
UNINFORMED = 0.25  # a standard error of a quarter of the distance between its bounds
FLAT = 1e3  # the standard error, in a parameter's own sizes, that stands for no information at all


def open_questions(problem: Problem, best: Candidates, rivals: Array) -> list[str]:
    """Warnings that name the parameters."""
    targets = np.array(problem.box.targets)
    sizes = problem.box.sizes(best.points, least=0.01)[0]
    slopes = problem.central_jacobian(best)[0] * sizes[:, None] / np.sqrt(problem.noise(best))
    covariance = _covariance(slopes)
    errors = np.sqrt(np.diag(covariance))
    alone = 1 / np.sqrt((slopes**2).sum(axis=1) + FLAT**-2)  # with all the others held fixed
    idle = alone * sizes > UNINFORMED
    idle |= alone > FLAT / 2
    guided = problem.penalties.guided  # a prior's width is meant, and is no fault
    loose = (errors > LOOSE) & (errors > 3 * alone) & ~idle & ~guided
    tangles = _tangles(np.abs(covariance / np.outer(errors, errors)), loose, idle | guided)
    warnings = [
        f"The data say next to nothing about {name}: near the estimate, its value hardly changes the fit. "
        "Give it a value from elsewhere, or observe something that depends on it."
        for name in targets[idle & ~guided]
    ]
    warnings += [
        f"The data cannot tell {listed(targets[tangle])} apart: a change in one is made up for by the "
        f"{'others' if len(tangle) > 2 else 'other'}, so their estimates mean little one by one. "
        "Fix one at a value from elsewhere, or observe another column."
        for tangle in tangles
    ]
    elsewhere = np.abs(rivals - best.points) / sizes > np.maximum(5 * errors, 0.02)
    elsewhere[:, [i for tangle in tangles for i in tangle]] = False
    return warnings + _second_optimum(problem, rivals, elsewhere & ~idle)


def _covariance(slopes: Array) -> Array:
    """The inverse of J'J, by way of J's singular values: the product would drown a flat direction in rounding."""
    padded = np.hstack([slopes, np.eye(len(slopes)) / FLAT])
    directions, strengths, _ = np.linalg.svd(padded, full_matrices=False)
    # Finite differences are good to about a millionth of each slope, so anything weaker is flat.
    noise = 1e-6 * np.abs(directions).T @ np.linalg.norm(slopes, axis=1)
    return (directions / np.where(strengths > noise, strengths, 1 / FLAT) ** 2) @ directions.T


def _tangles(correlations: Array, loose: np.ndarray, idle: np.ndarray) -> list[list[int]]:
    """Sets of parameters that move together, each with at least one that is loose."""
    linked = ((correlations > 0.2) & np.outer(loose, loose)) | ((correlations > 0.9) & np.outer(loose, ~idle))
    for i in np.flatnonzero(loose & (linked.sum(axis=1) < 2)):
        others = np.where(idle | (np.arange(len(loose)) == i), 0, correlations[i])
        linked[i] |= (others >= 0.7 * others.max()) & (others > 0)
    sets: list[set[int]] = []
    for i in np.flatnonzero(loose):
        members = set(np.flatnonzero(linked[i]).tolist())
        sets = [*(one for one in sets if not one & members), members.union(*(one for one in sets if one & members))]
    return sorted(sorted(members) for members in sets if len(members) > 1)


def _second_optimum(problem: Problem, rivals: Array, elsewhere: np.ndarray) -> list[str]:
    if not elsewhere.any():
        return []
    row = int(elsewhere.sum(axis=1).argmax())
    names = np.array(problem.box.targets)[elsewhere[row]]
    values = problem.box.values(rivals[row])[elsewhere[row]]
    other = listed([f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True)])
    return [
        f"The data cannot tell the estimate apart from a second solution that fits about as well, with {other}. "
        "The intervals span both. Narrow the bounds to the one that makes sense."
    ]
