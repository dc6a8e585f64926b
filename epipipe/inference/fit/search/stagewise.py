"""The search for a fit with schedules, which has too many unknowns for random starts.

A value of a schedule changes nothing before its period. So the data are fitted up to a *horizon*, which moves on in
stages: at each, only a few values are new, and they start from the one before. The misfit is meanwhile taken on a log
scale, on which an epidemic's curve is nearly linear in its rates. The real loss takes over at the end.
"""

from __future__ import annotations

import numpy as np

from epipipe.inference.fit.priors import schedule_positions
from epipipe.inference.fit.search.multistart import Search, descend, polish, ranked
from epipipe.inference.fit.search.objective import Candidates, Problem, sum_of_squares
from epipipe.inference.fit.search.spreads import settled
from epipipe.runs.progress import progress
from epipipe.spec.study import Array

STARTS = 2048
FIRST_KEPT, LAST_KEPT = 48, 8  # candidates, from the first stage to the last
MOST_STAGES = 16
STEPS = 5  # of descent in each stage
FACTORS = np.array([1, 0.3, 0.55, 0.75, 1.35, 1.8, 3])  # by which the new values are tried first
ROUGH_NOISE, ROUGH_DRIFT = 0.2, 0.5  # on the log scale


class _Rough(Problem):
    """The data up to a horizon, on a log scale, with every schedule kept smooth."""

    def __init__(self, problem: Problem, horizon: float) -> None:
        vars(self).update(vars(problem))
        self._seen = self.days <= horizon
        self._schedules = schedule_positions(self.model.study).values()
        self._knees = np.concatenate([np.full(len(own), _knee(self.observed[own])) for own in self.columns])

    @property
    def has_dispersion(self) -> bool:
        return False

    def residuals_at(self, candidates: Candidates, values: Array, expected: Array) -> Array:
        misses = np.arcsinh(self.observed / self._knees) - np.arcsinh(expected / self._knees)
        parts = [misses * self._seen / ROUGH_NOISE, self.penalties(values, np.full(len(self.drifts), np.inf))]
        for positions in self._schedules:
            low, high = self.box.low[positions.stop - 1], self.box.high[positions.stop - 1]
            knee = low if low > 0 else 0.01 * (high - low)
            parts.append(np.diff(np.arcsinh(values[..., positions] / knee), axis=-1) / ROUGH_DRIFT)
        return np.concatenate(parts, axis=-1)


def _knee(observed: Array) -> float:
    """Below this, a difference counts as it is and not as a ratio."""
    sizes = np.abs(observed[observed != 0])
    return float(max(sizes.min(), 1e-4 * sizes.max())) if len(sizes) else 1.0


def search_in_stages(problem: Problem, random: np.random.Generator) -> Search | None:
    """None if no start could be solved."""
    study = problem.model.study
    periods = max(own.stop - own.start for own in schedule_positions(study).values())
    stages = int(np.clip(periods, 2, MOST_STAGES))
    horizons = np.quantile(np.unique(problem.days), np.linspace(0, 1, stages + 1)[1:])
    starts = problem.candidates(_held_from(problem, problem.starts(STARTS, random), 0))
    losses = sum_of_squares(_Rough(problem, horizons[0]).residuals(starts))
    solved = int(np.isfinite(losses).sum())
    if not solved:
        return None
    ahead = starts[np.argsort(losses, kind="stable")[:solved]]
    kept = np.geomspace(FIRST_KEPT, LAST_KEPT, stages).astype(int)
    with progress(stages + 2, label="fit", unit="stages") as advance:
        for stage, horizon in enumerate(horizons):
            rough, ahead = _Rough(problem, horizon), ahead[: kept[stage]]
            if stage:
                ahead = _extended(rough, ahead, horizons[stage - 1])
            steps = STEPS if 0 < stage < stages - 1 else 4 * STEPS
            ahead, _ = ranked(rough, descend(rough, ahead, lambda count: None, steps, tolerance=1e-3))
            advance(1)
        if problem.weighs:
            problem, _ = settled(problem, ahead[:1])
        advance(1)
        ends = descend(problem, problem.candidates(ahead.points), lambda count: None, steps=100, tolerance=1e-6)
        finalists, losses = ranked(problem, ends)
        advance(1)
    return Search(problem, polish(problem, finalists[:1]), finalists[np.isfinite(losses)], STARTS, STARTS - solved)


def _held_from(problem: Problem, points: Array, day: float, factor: float = 1.0) -> Array:
    """The points with each schedule's values after this day at a multiple of its value then."""
    study, values = problem.model.study, problem.box.values(points)
    for target, positions in schedule_positions(study).items():
        last = min(positions.start + int(day / study.schedules[target].every), positions.stop - 1)
        values[:, last + 1 : positions.stop] = factor * values[:, last : last + 1]
    return problem.box.points(values)


def _extended(rough: _Rough, candidates: Candidates, horizon: float) -> Candidates:
    """Each candidate with the best of several guesses at the values past the horizon so far, or as it is."""
    guesses = np.array([candidates.points, *(_held_from(rough, candidates.points, horizon, f) for f in FACTORS)])
    choices = sum_of_squares(rough.residuals(candidates.at(guesses))).argmin(axis=0)
    return candidates.at(guesses[choices, np.arange(len(candidates))])
