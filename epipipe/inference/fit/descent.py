"""Levenberg-Marquardt inside the box, for many candidates in step, so that the engine always gets a large batch."""

from __future__ import annotations

import dataclasses

import numpy as np

from epipipe.inference.fit.problem import Candidates, Problem, sum_of_squares
from epipipe.spec.study import Array

TRIALS = np.array([1 / 30, 1, 30])  # each step tries these multiples of the damping at once, and takes the best
LEAST_DAMPING = 1e-12
PATIENCE = 3  # steps in a row without a gain
BATCH_SLOPES = 2**21


def descend(problem: Problem, start: Candidates, steps: int, tolerance: float, damping: float = 1e-2) -> Candidates:
    """Move each candidate downhill until its loss falls by less than the share `tolerance`, and refit dispersions."""
    # The means and the dispersion of a negative binomial hardly affect each other's estimate, so they take turns.
    for _ in range(2 if problem.has_dispersion else 1):
        size = max(1, BATCH_SLOPES // (len(problem.box) * len(problem.observed)))
        batches = [start[first : first + size] for first in range(0, len(start), size)]
        points = np.concatenate([_descend(problem, batch, steps, tolerance, damping) for batch in batches])
        start = problem.with_likeliest_dispersions(dataclasses.replace(start, points=points))
    return start


def _descend(problem: Problem, start: Candidates, steps: int, tolerance: float, damping: float) -> Array:
    points, residuals = start.points.copy(), problem.residuals(start)
    losses = sum_of_squares(residuals)
    dampings, stalls = np.full(len(start), float(damping)), np.where(np.isfinite(losses), 0, PATIENCE)
    for _ in range(steps):
        going = np.flatnonzero(stalls < PATIENCE)
        if not len(going):
            break
        here = start[going].at(points[going])
        trials, promised = _trials(problem, here, residuals[going], dampings[going])
        trial_residuals = problem.residuals(here.at(trials))
        trial_losses = sum_of_squares(trial_residuals)
        choice = trial_losses.argmin(axis=0), np.arange(len(going))
        gain, enough = losses[going] - trial_losses[choice], tolerance * losses[going]
        better = gain > 0
        moved = going[better]
        points[moved], losses[moved] = trials[choice][better], trial_losses[choice][better]
        residuals[moved] = trial_residuals[choice][better]
        factors = np.where(better, TRIALS[choice[0]] / 3, TRIALS[-1] ** 3)
        dampings[going] = np.maximum(dampings[going] * factors, LEAST_DAMPING / TRIALS[0])
        stalls[going] = np.where(promised <= enough, PATIENCE, np.where(gain > enough, 0, stalls[going] + 1))
    return points


def _trials(problem: Problem, here: Candidates, residuals: Array, dampings: Array) -> tuple[Array, Array]:
    """Points to try, in the shape (trials, n, parameters), and the gain that an undamped step promises."""
    jacobian = problem.jacobian(here, residuals)
    gradient = np.einsum("npc,nc->np", jacobian, residuals)
    free = ~(((here.points <= 0) & (gradient > 0)) | ((here.points >= 1) & (gradient < 0)))
    curvature = np.einsum("npc,nqc->npq", jacobian, jacobian) * free[:, None, :] * free[:, :, None]
    size = np.maximum(np.einsum("npp->n", curvature), 1e-150)[:, None]
    curvature, gradient = curvature / size[:, None], gradient * free / size
    # Between Levenberg's damping, which is slow where scales differ, and Marquardt's, which throws a parameter that
    # has little effect so far onto a bound.
    scales = np.sqrt(np.einsum("npp->np", curvature) + 1e-12)[:, None, :] * np.eye(len(problem.box))
    amounts = np.vstack([np.outer(TRIALS, dampings), np.full(len(here), LEAST_DAMPING)])
    with np.errstate(all="ignore"):
        moves = np.linalg.solve(curvature + amounts[:, :, None, None] * scales, -gradient[None, :, :, None])[..., 0]
        promised = -size[:, 0] * (gradient * moves[-1]).sum(axis=1)
    return np.clip(here.points + np.nan_to_num(moves[:-1]), 0, 1), promised
