"""A rough picture of a density: a few Gaussians, one for each mode or stretch of a curved ridge.

It only guides the sampler's moves. A poor picture costs time, and never changes what is sampled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epipipe.spec.study import Array

MOST_COMPONENTS = 32
EVEN_SHARE = 0.2  # of the weight is shared evenly, so that a mode which the chains have left is still offered
LEAST_DRAWS = 5  # effective ones, to move a component at all
MOST_SHRINKING = 0.02  # of a variance in one refit, since chains that are stuck look like a narrow density
EM_STEPS = 15
SPLIT_TRIALS = 3


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k has the covariance `factors[k] @ factors[k].T`, and its factor is lower triangular."""

    weights: Array  # (components,)
    means: Array  # (components, dimensions)
    factors: Array  # (components, dimensions, dimensions)

    @classmethod
    def of(cls, components: Sequence[tuple[float, Array, Array]]) -> Mixture:
        """From the weight, mean and covariance of each component."""
        weights, means, covariances = map(np.array, zip(*components, strict=True))
        weights = (1 - EVEN_SHARE) * weights / weights.sum() + EVEN_SHARE / len(weights)
        return cls(weights, means, np.linalg.cholesky(covariances))

    @property
    def dimensions(self) -> int:
        return self.means.shape[1]

    @property
    def freedom(self) -> int:
        """Of Student's t, which stands in for each Gaussian where tails matter. Far fewer would miss the bulk."""
        return self.dimensions + 4

    @cached_property
    def inverses(self) -> Array:
        return np.tril(np.linalg.inv(self.factors))

    @cached_property
    def _log_heights(self) -> Array:
        return np.log(self.weights) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)

    def squared_distances(self, points: Array) -> Array:
        """Mahalanobis, from (..., n, dimensions) to (..., components, n)."""
        standard = (points[..., None, :, :] - self.means[:, None, :]) @ self.inverses.mT
        return np.sum(standard**2, axis=-1)

    def log_terms(self, points: Array) -> Array:
        """The log of each component's weight times its t density, but for a constant: (..., components, n)."""
        decay = np.log1p(self.squared_distances(points) / self.freedom)
        return self._log_heights[:, None] - (self.freedom + self.dimensions) / 2 * decay

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.log_terms(points), axis=-2)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """From the density that `log_density` gives."""
        chosen = random.choice(len(self.weights), count, p=self.weights)
        points = random.standard_normal((count, self.dimensions))
        points *= np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1)))
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[chosen == k] = mean + points[chosen == k] @ factor.T
        return points

    def widened(self, factor: float) -> Mixture:
        return Mixture(self.weights, self.means, factor * self.factors)

    def refitted(self, draws: Array, worth: float, random: np.random.Generator, split: bool) -> Mixture:
        """Moved to the draws, each of which counts as `worth` independent ones. With `split`, it may gain parts."""
        nearest = np.argmax(self._log_heights[:, None] - self.squared_distances(draws) / 2, axis=0)
        components: list[tuple[float, Array, Array]] = []
        room = MOST_COMPONENTS - len(self.weights) if split else 0
        for k in np.argsort(-self.weights, kind="stable"):
            mean, factor = self.means[k], self.factors[k]
            own = (draws[nearest == k] - mean) @ self.inverses[k].T
            parts = _halves(own, worth, random) if room else None
            if parts:
                room -= 1
            for count, centre, covariance in parts or [_moments(own, worth)]:
                components.append((count, mean + factor @ centre, factor @ covariance @ factor.T))
        return Mixture.of(components)


def _moments(standard: Array, worth: float) -> tuple[float, Array, Array]:
    """The count, mean and covariance of draws that were expected to be standard normal.

    By chance alone, n draws in d dimensions give variances from (1 - sqrt(d / n))^2 to (1 + sqrt(d / n))^2 (Marchenko
    and Pastur). Those stay at 1: in 50 dimensions, believing them would spoil a good first guess.
    """
    count, dimensions = standard.shape
    if count * worth < LEAST_DRAWS:
        return count, np.zeros(dimensions), np.eye(dimensions)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(standard.T)))
    noise = math.sqrt(dimensions / (count * worth))
    by_chance = (variances < (1 + noise) ** 2) & ((noise >= 1) | (variances > (1 - noise) ** 2))
    variances = np.where(by_chance, 1, np.maximum(variances, MOST_SHRINKING))
    return count, standard.mean(axis=0), (axes * variances) @ axes.T


def _halves(points: Array, worth: float, random: np.random.Generator) -> list[tuple[float, Array, Array]] | None:
    """Two Gaussians, if by the Bayesian information criterion they describe the points better than one."""
    count, dimensions = points.shape
    numbers = (dimensions + 1) * (dimensions + 2) / 2  # that describe a component
    if count * worth < 4 * numbers:
        return None
    single, _ = _expectation_maximisation(points, np.ones((1, count)), 1)
    trials = []
    for direction in random.standard_normal((SPLIT_TRIALS, dimensions)):
        along = points @ direction
        above = along > np.median(along)
        trials.append(_expectation_maximisation(points, np.array([above, ~above], dtype=float), EM_STEPS))
    double, parts = max(trials, key=lambda trial: trial[0])
    if min(part[0] for part in parts) * worth < numbers:
        return None
    return parts if (double - single) * worth > numbers / 2 * math.log(count * worth) else None


def _expectation_maximisation(
    points: Array, shares: Array, steps: int
) -> tuple[float, list[tuple[float, Array, Array]]]:
    """The log likelihood and the components, starting from each component's share in each point."""
    for _ in range(steps):
        counts = shares.sum(axis=1) + 1e-9
        means = shares @ points / counts[:, None]
        offsets = points - means[:, None, :]
        covariances = (offsets.mT * shares[:, None, :]) @ offsets / counts[:, None, None]
        covariances += 1e-4 * np.eye(points.shape[1])
        mixture = Mixture(counts / len(points), means, np.linalg.cholesky(covariances))
        terms = mixture._log_heights[:, None] - mixture.squared_distances(points) / 2
        densities = np.logaddexp.reduce(terms, axis=0)
        shares = np.exp(terms - densities)
    return float(densities.sum()), list(zip(counts, means, covariances, strict=True))
