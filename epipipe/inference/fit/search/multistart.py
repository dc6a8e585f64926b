"""The best parameters within the bounds, without a first guess.

Thousands of starts are scored, and the promising ones descend by Levenberg-Marquardt. They do so in step, so that the
engine always gets a large batch. SciPy polishes the winner.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epipipe.inference.evaluator import Advance
from epipipe.inference.fit.search.objective import Candidates, Problem, sum_of_squares
from epipipe.runs.progress import progress
from epipipe.spec.study import Array

STARTS_PER_PARAMETER = 1024
LEAST_STARTS, MOST_STARTS = 2048, 16384
FINALISTS = 24
ROUNDS = 6  # of new starts around the finalists; the first round that finds nothing better is the last
BATCH_CELLS = 2**21
ON_BOUND = 1e-7
TRIALS = np.array([1 / 30, 1, 30])  # each step tries these multiples of the damping at once, and takes the best
LEAST_DAMPING = 1e-12
PATIENCE = 3  # steps in a row without a gain
BATCH_SLOPES = 2**21


@dataclass(frozen=True)
class Search:
    problem: Problem  # whose box gives the points their meaning
    best: Candidates  # one row
    finalists: Candidates  # the ends of the best descents
    starts: int
    failed_starts: int

    @property
    def values(self) -> Array:
        return self.problem.box.values(self.best.points[0])

    @cached_property
    def loss(self) -> float:
        return float(self.problem.losses(self.best)[0])

    @cached_property
    def noise(self) -> float:
        return self.problem.noise(self.best)


def search(problem: Problem, random: np.random.Generator) -> Search | None:
    """None if no start could be solved."""
    count = int(np.clip(STARTS_PER_PARAMETER * len(problem.model.inputs), LEAST_STARTS, MOST_STARTS))
    starts, failed = _promising(problem, problem.starts(count, random), count // 32)
    if not len(starts):
        return None
    finalists, losses = ranked(problem, _tournament(problem, starts))
    for _ in range(ROUNDS):
        starts, _ = _promising(problem, _offspring(problem, finalists.points, count // 4, random), count // 128)
        record = losses[0] - 0.01 * problem.noise(finalists[:1])
        finalists, losses = ranked(problem, _joined(finalists, _tournament(problem, starts)))
        if losses[0] >= record:
            break
    return Search(problem, polish(problem, finalists[:1]), finalists[np.isfinite(losses)], count, failed)


def _promising(problem: Problem, points: Array, count: int) -> tuple[Candidates, int]:
    """Starts worth a descent, and how many failed."""
    batches = np.array_split(points, -(-len(points) * len(problem.observed) // BATCH_CELLS))
    losses = np.concatenate([sum_of_squares(problem.residuals(problem.candidates(batch))) for batch in batches])
    solved = np.argsort(losses, kind="stable")[: np.isfinite(losses).sum()]
    # The very best may all lie on one plateau, such as that of no outbreak, so half come from further down the list.
    ranks = np.concatenate([np.arange(count // 2), np.geomspace(count // 2, len(points) // 2, count // 2).astype(int)])
    return problem.candidates(points[solved[np.unique(ranks[ranks < len(solved)])]]), len(points) - len(solved)


def _tournament(problem: Problem, starts: Candidates) -> Candidates:
    """A few steps for all, and as many as it takes for those that are then ahead."""
    if not len(starts):
        return starts
    finalists = min(len(starts), max(FINALISTS, len(starts) // 4))
    with progress(len(starts) + finalists, label="fit", unit="descents") as advance:
        ahead, _ = ranked(problem, descend(problem, starts, advance, steps=12, tolerance=1e-4, damping=1))
        return descend(problem, ahead[:finalists], advance, steps=100, tolerance=1e-7)


def ranked(problem: Problem, candidates: Candidates) -> tuple[Candidates, Array]:
    losses = problem.losses(candidates)
    order = np.argsort(losses, kind="stable")
    return candidates[order], losses[order]


def _joined(one: Candidates, other: Candidates) -> Candidates:
    pairs = (one.points, other.points), (one.observed, other.observed), (one.spreads, other.spreads)
    return Candidates(*map(np.concatenate, pairs))


def _offspring(problem: Problem, finalists: Array, count: int, random: np.random.Generator) -> Array:
    """Finalists with some parameters drawn anew, or nudged: this crosses the ledges that dates and triggers make."""
    parents = finalists[(len(finalists) * random.random(count) ** 3).astype(int)]
    nudges = random.normal(size=parents.shape) * 10 ** random.uniform(-2.5, -0.5, (count, 1))
    redrawn = random.random(parents.shape) < random.random((count, 1))
    return np.where(redrawn, problem.starts(count, random), np.clip(parents + nudges, 0, 1))


def polish(problem: Problem, best: Candidates) -> Candidates:
    """The optimum beside one candidate, to full accuracy."""
    for _ in range(3 if problem.has_dispersion else 1):
        polished = problem.with_likeliest_dispersions(best.at(_least_squares(problem, best)[None]))
        if problem.losses(polished)[0] <= problem.losses(best)[0]:
            best = polished
    return best


def _least_squares(problem: Problem, start: Candidates) -> Array:
    from scipy.optimize import least_squares

    unit = np.sqrt(problem.noise(start))

    def residuals(point: Array) -> Array:
        return np.nan_to_num(problem.residuals(start.at(point[None]))[0] / unit, nan=1e50)

    def jacobian(point: Array) -> Array:
        return problem.central_jacobian(start.at(point[None]))[0].T / unit

    with np.errstate(all="ignore"):
        limits = {"ftol": 1e-14, "xtol": 1e-10, "gtol": 1e-10, "max_nfev": 200}
        point = least_squares(residuals, start.points[0], jacobian, (0, 1), x_scale="jac", **limits).x
    # SciPy stays strictly inside the bounds.
    on_bound = (start.points[0] % 1 == 0) & (np.abs(point - start.points[0]) < ON_BOUND)
    return np.where(on_bound, start.points[0], point)


def descend(
    problem: Problem, start: Candidates, advance: Advance, steps: int, tolerance: float, damping: float = 1e-2
) -> Candidates:
    """Move each candidate downhill until its loss falls by less than the share `tolerance`, and refit dispersions."""
    size = max(1, BATCH_SLOPES // (len(problem.box) * len(problem.observed)))

    def once(start: Candidates, advance: Advance) -> Candidates:
        batches = [start[first : first + size] for first in range(0, len(start), size)]
        points = np.concatenate([_descend(problem, batch, advance, steps, tolerance, damping) for batch in batches])
        return problem.with_likeliest_dispersions(start.at(points))

    # The means and the dispersion of a negative binomial hardly affect each other's estimate, so they take turns.
    # The first turn does nearly all the work.
    ends = once(start, advance)
    return once(ends, lambda count: None) if problem.has_dispersion else ends


def _descend(
    problem: Problem, start: Candidates, advance: Advance, steps: int, tolerance: float, damping: float
) -> Array:
    points, residuals = start.points.copy(), problem.residuals(start)
    losses = sum_of_squares(residuals)
    dampings, stalls = np.full(len(start), float(damping)), np.where(np.isfinite(losses), 0, PATIENCE)
    unfinished = len(start)
    for _ in range(steps):
        going = np.flatnonzero(stalls < PATIENCE)
        advance(unfinished - len(going))
        unfinished = len(going)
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
    advance(unfinished)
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
