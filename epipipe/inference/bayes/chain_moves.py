"""The two moves of a Markov chain. Each leaves the density exactly as it is, and each is made of large batches.

A *jump* picks among the chain's point and fresh draws from the mixture, in proportion to their importance weights
(iterated sampling importance resampling). It crosses between modes, and where the mixture is good it gives independent
draws.

A *trajectory* is Hamiltonian Monte Carlo, which still works where the mixture is poor. Motion under the nearby Gaussian
is a rotation, and is solved exactly; only the rest of the force is applied in kicks. So a density that is nearly
Gaussian takes one or two gradients for a draw, in any dimension. A gradient is a batch of forward differences, and its
error can only lower the rate of acceptance.

Chains move side by side to fill the engine's lanes, but none reads another's point or random numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epipipe.inference.bayes.gaussian_mixture import Mixture
from epipipe.spec.study import Array

LogDensity = Callable[[Array], Array]
"""From points (n, dimensions) to (n,), with -inf where there is no density. No point's value may depend on another."""

OFFERS = 8  # in a jump
DIFFERENCE = 1e-3  # in standard deviations of the nearby Gaussian
QUARTER_TURN = math.pi / 2  # the time after which a Gaussian's trajectory has forgotten its start
ACCEPTANCE = 0.8  # that tuning aims at
CAREFUL_EVERY, CAREFUL_SPLIT = 10, 4  # every tenth trajectory cuts its steps in four, to enter and leave narrow places
LARGEST_KICK = 10.0  # so that a trajectory that has gone astray asks for no absurd parameters


@dataclass(frozen=True, eq=False)
class Leg:
    """Some iterations of some chains: one task for an executor."""

    seeds: list[tuple[int, ...]]  # one for each chain
    points: Array  # (chains, dimensions)
    step_sizes: Array  # (chains,)
    mixture: Mixture
    steps: int  # in a trajectory
    jumps: int  # for each trajectory. An iteration is one jump, and the trajectory that may follow it.
    iterations: int
    tune: bool  # whether the step sizes adapt, which makes the draws unfit to keep
    power: float = 1.0  # of the density. Below 1, chains go further into the tails.


@dataclass(frozen=True)
class Mover:
    """Runs a leg, and gives its draws (chains, iterations, dimensions), the last step sizes and which jumps moved."""

    log_density: LogDensity

    def __call__(self, leg: Leg) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            return _Chains(self.log_density, leg).run()


class _Chains:
    def __init__(self, log_density: LogDensity, leg: Leg) -> None:
        self._log_density, self._leg, self._mixture = log_density, leg, leg.mixture
        self._randoms = [np.random.default_rng(seed) for seed in leg.seeds]
        self._points = leg.points
        self._densities = self._density(leg.points)

    def run(self) -> tuple[Array, Array, Array]:
        leg = self._leg
        # Offers do not depend on where a chain is, so those of the whole leg are one batch.
        offers = self._each(lambda random: self._mixture.draw(leg.iterations * OFFERS, random))
        densities = self._density(offers)
        weights = densities - self._mixture.log_density(offers)
        draws, moved, sizes = [], [], leg.step_sizes
        # Where jumps cover the bulk, trajectories are there for the tails, which want smaller steps than tuning finds.
        least = 0.7 if leg.tune else 0.7 / math.sqrt(leg.jumps)
        for i in range(leg.iterations):
            own = slice(i * OFFERS, (i + 1) * OFFERS)
            moved.append(self._jump(offers[:, own], densities[:, own], weights[:, own]))
            if i % leg.jumps == 0:
                jittered = sizes * np.exp(self._each(lambda random: random.uniform(*np.log([least, 1.3]))))
                split = CAREFUL_SPLIT if i // leg.jumps % CAREFUL_EVERY == 1 else 1
                acceptance = self._trajectory(jittered / split, leg.steps * split)
                if leg.tune and split == 1:
                    longest = min(QUARTER_TURN, 2 * QUARTER_TURN / leg.steps)
                    sizes = np.minimum(sizes * np.exp(0.5 * (acceptance - ACCEPTANCE)), longest)
            draws.append(self._points)
        return np.stack(draws, axis=1), sizes, np.stack(moved, axis=1)

    def _jump(self, offers: Array, densities: Array, weights: Array) -> NDArray[np.bool_]:
        """Move, and return whether each chain did."""
        here = self._points[:, None, :]
        own_weight = self._densities[:, None] - self._mixture.log_density(here)
        chosen = np.arange(len(offers)), self._choose(np.hstack([own_weight, weights]))
        self._points = np.hstack([here, offers])[chosen]
        self._densities = np.hstack([self._densities[:, None], densities])[chosen]
        return chosen[1] > 0

    def _trajectory(self, sizes: Array, steps: int) -> Array:
        """Move, and return the chance of acceptance that the error in energy alone would give."""
        mixture, chains = self._mixture, np.arange(len(sizes))
        shares = self._log_shares(self._points)
        nearby = self._choose(shares)
        means, axes = mixture.means[nearby, None, :], mixture.factors[nearby].mT
        position = (self._points[:, None, :] - means) @ mixture.inverses[nearby].mT
        momentum = self._each(lambda random: random.standard_normal((1, mixture.dimensions)))
        energy = np.sum(momentum[:, 0] ** 2, axis=1) / 2 - self._densities

        size = sizes[:, None, None]
        cos, sin = np.cos(size / 2), np.sin(size / 2)
        for _ in range(steps):
            position, momentum = cos * position + sin * momentum, cos * momentum - sin * position
            force = self._slopes(means + position @ axes, axes) + position
            momentum = momentum + np.clip(size * force, -LARGEST_KICK, LARGEST_KICK)
            position, momentum = cos * position + sin * momentum, cos * momentum - sin * position

        ends = (means + position @ axes)[:, 0]
        densities = self._density(ends)
        gain = np.nan_to_num(energy - np.sum(momentum[:, 0] ** 2, axis=1) / 2 + densities, nan=-np.inf)
        # The way back must choose the same Gaussian.
        log_ratio = gain + self._log_shares(ends)[chains, nearby] - shares[chains, nearby]
        accepted = -self._each(lambda random: random.exponential()) < log_ratio
        self._points = np.where(accepted[:, None], ends, self._points)
        self._densities = np.where(accepted, densities, self._densities)
        return np.exp(np.minimum(gain, 0))

    def _slopes(self, points: Array, axes: Array) -> Array:
        """Of the log density along each axis, and 0 where it has none."""
        values = self._density(np.hstack([points, points + DIFFERENCE * axes]))
        slopes = (values[:, None, 1:] - values[:, None, :1]) / DIFFERENCE
        return np.where(np.isfinite(slopes), slopes, 0)

    def _log_shares(self, points: Array) -> Array:
        """Each component's share of the mixture's density at each chain's point."""
        terms = self._mixture.log_terms(points[:, None, :])[:, :, 0]
        return terms - np.logaddexp.reduce(terms, axis=1, keepdims=True)

    def _density(self, points: Array) -> Array:
        """NaN counts as no density, since a jump would take it for the largest weight."""
        # The layout in memory decides the order of sums, and must not depend on how many chains share a task.
        rows = np.ascontiguousarray(points).reshape(-1, points.shape[-1])
        values = self._log_density(rows).reshape(points.shape[:-1])
        return self._leg.power * np.where(np.isnan(values), -np.inf, values)

    def _choose(self, log_weights: Array) -> NDArray[np.intp]:
        """A column for each chain, in proportion to the weights (the Gumbel-max trick)."""
        return np.argmax(log_weights + self._each(lambda random: random.gumbel(size=log_weights.shape[1])), axis=1)

    def _each(self, draw: Callable[[np.random.Generator], Array | float]) -> Array:
        return np.array([draw(random) for random in self._randoms])
