"""How far the data scatter and a schedule drifts, where the point fit must weigh the one against the other.

Maximum likelihood fails here: fifty values bend to the data, so the noise comes out too small, and a drift of 0 has an
infinite density. So the other unknowns are integrated out, in Laplace's approximation (Wood and Fasiolo, 2017). A
residual then counts only for the share that the fit does not absorb, which is 1 less its *leverage*.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epipipe.inference.fit import priors
from epipipe.inference.fit.search.multistart import descend
from epipipe.inference.fit.search.objective import Candidates, Problem
from epipipe.inference.likelihood import DISPERSIONS, LEAST_MEAN, Noise
from epipipe.spec.study import Array

ROUNDS = 40
SETTLED = 0.01  # the largest change in the logarithm of a spread
GRID = np.exp(np.linspace(-8, 8, 321))  # multiples of the spread so far
LEAST_SD = 100  # times its prior's lower end: what is left below is the solver's error


@dataclass(frozen=True)
class Profile:
    """-2 log density of a spread's logarithm, on an even grid of it."""

    logarithms: Array
    misfits: Array

    @property
    def best(self) -> float:
        i = int(self.misfits.argmin())
        if not 0 < i < len(self.misfits) - 1:
            return float(np.exp(self.logarithms[i]))
        before, here, after = self.misfits[i - 1 : i + 2]
        shift = (before - after) / (2 * (before - 2 * here + after))  # to the lowest point of a parabola
        return float(np.exp(np.interp(i + shift, np.arange(len(self.logarithms)), self.logarithms)))

    def draws(self, count: int, random: np.random.Generator) -> Array:
        weights = np.exp((self.misfits.min() - self.misfits) / 2)
        shares = np.concatenate([[0], np.cumsum(weights[1:] + weights[:-1])])
        return np.exp(np.interp(random.random(count) * shares[-1], shares, self.logarithms))


def settled(problem: Problem, best: Candidates) -> tuple[Problem, Candidates]:
    """The problem with the likeliest spreads, and its optimum. The two take turns."""
    for _ in range(ROUNDS):
        best = descend(problem, best, lambda count: None, steps=30, tolerance=1e-6)
        row = problem.rows(best)[0]
        new = row.copy()
        for position, profile in profiles(problem, best).items():
            new[position] = profile.best
        problem = problem.with_spreads(new)
        best = problem.candidates(best.points)
        spreads = slice(problem.model.curve_size, None)
        if np.all(np.abs(np.log(new[spreads] / row[spreads])) < SETTLED):
            break
    return problem, best


def profiles(problem: Problem, best: Candidates) -> dict[int, Profile]:
    """For each spread, by its position among the unknowns."""
    model, found = problem.model, {}
    row, expected, leverage = problem.rows(best)[0], problem.expected(best.points)[0], problem.leverages(best)
    for number, position in model.noise_positions.items():
        own = model.columns[number]
        observed, weight = model.observed[own], model.weights[own[0]]
        if model.fit.observations[number].loss == "least_squares":
            squares, (low, high) = np.sum((observed - expected[own]) ** 2), priors.sd_limits(observed)
            grid = _grid(np.sqrt(squares / len(own)), LEAST_SD * low, high)
            freedom = max(weight * len(own) - leverage[own].sum(), 0)
            misfits = weight * squares / grid**2 + 2 * freedom * np.log(grid)
        else:
            grid = _grid(row[position], *DISPERSIONS)
            misfits = _dispersion_misfits(observed, expected[own], weight, leverage[own], grid)
        found[position] = Profile(np.log(grid), misfits)
    for walk, terms in zip(model.walks, problem.penalties.steps, strict=True):
        if walk.drift_position is not None:
            grid = _grid(row[walk.drift_position], *priors.DRIFTS)
            freedom = np.sum(1 - leverage[len(model.observed) :][terms])
            misfits = np.sum(walk.steps(row) ** 2) / grid**2 + 2 * freedom * np.log(grid)
            misfits -= 2 * (priors.DRIFT_SHAPE * np.log(grid) - grid / priors.DRIFT_SCALE)
            found[walk.drift_position] = Profile(np.log(grid), misfits)
    return found


def _grid(around: float, low: float, high: float) -> Array:
    around = np.clip(around, low, high)
    return np.geomspace(max(around * GRID[0], low), min(around * GRID[-1], high), len(GRID))


def _dispersion_misfits(observed: Array, expected: Array, weight: float, leverage: Array, grid: Array) -> Array:
    noise, spreads = Noise(["negative_binomial"], [len(observed)]), grid[:, None]
    cells = noise.residuals(observed, expected, spreads) ** 2 + noise.remainders(observed, spreads)
    absorbed = leverage * np.log1p(np.maximum(expected, LEAST_MEAN) / spreads)
    prior = np.log(grid) + 1 / grid  # `priors.dispersion_prior`, as a density of the logarithm
    return (weight * cells - absorbed).sum(axis=1) + prior
