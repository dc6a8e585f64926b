"""Draws from any log density that can be worked out in batches: warm up, then run until the chains have converged.

Warm-up fits the mixture and the step size to the draws of all the chains, and those draws are thrown away. Then the
tuning is frozen. No chain ever takes the point of another, so R-hat compares independent chains.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.inference.bayes.chain_moves import OFFERS, QUARTER_TURN, Leg, LogDensity, Mover
from epipipe.inference.bayes.convergence import LEAST_ESS, Convergence
from epipipe.inference.bayes.gaussian_mixture import Mixture
from epipipe.runs.executors.batch_map import Executor
from epipipe.runs.progress import progress
from epipipe.spec.study import Array

log = logging.getLogger(__name__)

CHAINS = 8
WARM_UP = (10, 20, 40, 60)  # iterations between one tuning and the next
EASY_STEPS = 3  # a density whose trajectories need no more has no ridge to trace
MOST_TRACED = 12  # dimensions
SCOUTS = 6  # for each chain
TRACING_ROUNDS, SCOUT_ITERATIONS, SCOUT_STEPS = 6, 20, 12
FIRST_DRAWS = 240  # of each chain, before the first check
MOST_JUMPS = 6  # for each trajectory
CALL_COST = 16  # of a trajectory's calls, in solves for each chain
LEG = 60  # iterations in a task
MOST_STEPS = 48  # in a trajectory
MOST_GRADIENTS = 30_000  # for each chain. A limit in seconds would make the result depend on the machine.
MOST_DRAWS = 6000  # of each chain
RETUNE_BEYOND = 6  # times the draws so far: if it would take longer, better tuning is likely to be quicker
LEAST_LANES = 48  # in a task's gradients: with fewer, threads only wait for Python's lock


@dataclass(frozen=True, eq=False)
class Sample:
    points: Array  # (chains, draws, dimensions)
    convergence: Convergence
    gradients: int  # of each chain, with the warm-up's


def sample(
    log_density: LogDensity,
    guess: Mixture,
    seed: int,
    executor: Executor | None = None,
    quantities: Callable[[Array], Array] = lambda points: points,
    least_ess: float = LEAST_ESS,
) -> Sample:
    """Sample until every quantity has converged, or the allowance of work is spent. The executor changes no result.

    Args:
        log_density: Of unbounded coordinates.
        guess: A Gaussian at each known mode. The density must be finite at their means.
        seed: Of all the random numbers.
        executor: Where the chains run, if not in the calling thread.
        quantities: From points (n, dimensions) to what is judged, (n, quantities).
        least_ess: The effective sample size to reach.
    """
    run = _Run(log_density, guess, seed, executor)
    run.warm_up(WARM_UP[:-1])
    run.trace_ridges()
    run.warm_up(WARM_UP[-1:])

    points = np.empty((CHAINS, 0, guess.dimensions))
    more = min(FIRST_DRAWS, MOST_DRAWS)
    while True:
        with progress(more * CHAINS, label="posterior", unit="draws") as advance:
            points = np.hstack([points, run.draw(more, advance)])
        count = points.shape[1]
        draws = quantities(points.reshape(CHAINS * count, -1)).reshape(CHAINS, count, -1)
        found = Convergence.of(draws)
        shortfall = float(found.shortfalls(least_ess).max())
        log.info(
            "  %s draws: effective sample size %.0f or more, R-hat %.3f or less.",
            f"{CHAINS * count:,}",
            found.ess.min(),
            found.r_hat.max(),
        )
        allowed = min(run.iterations_left, MOST_DRAWS - count)
        if shortfall <= 1 or allowed <= 0:
            return Sample(points, found, run.gradients)
        if shortfall > RETUNE_BEYOND and allowed > 6 * count:
            run.retune(points)
            run.trace_ridges()
            run.warm_up(WARM_UP[-1:])
            points, more = points[:, :0], max(FIRST_DRAWS, min(2 * count, run.iterations_left))
        else:
            more = min(math.ceil(count * np.clip(1.05 * shortfall - 1, 0.2, 1)), allowed)


class _Run:
    """The chains and their tuning."""

    def __init__(self, log_density: LogDensity, guess: Mixture, seed: int, executor: Executor | None) -> None:
        self._mover, self._mixture, self._seed, self._executor = Mover(log_density), guess, seed, executor
        self._random = np.random.default_rng([seed, 0])
        self._points = _starts(log_density, guess, self._random)
        self._steps, self._jumps, self._jump_rate = 2, 1, 0.0
        self._step_sizes = np.full(CHAINS, QUARTER_TURN / 4)
        self._iterations = self.gradients = 0

    @property
    def iterations_left(self) -> int:
        return (MOST_GRADIENTS - self.gradients) * self._jumps // self._steps

    def warm_up(self, rounds: Sequence[int]) -> None:
        with progress(sum(rounds) * CHAINS, label="warm-up", unit="draws") as advance:
            for iterations in rounds:
                self.retune(self.draw(iterations, advance, tune=True))

    def trace_ridges(self) -> None:
        """Where one Gaussian will not do, lay more along the ridges, out to beyond their ends.

        Chains would all miss the end of a ridge that the mixture does not reach, and so agree on a wrong answer. A
        crowd of scouts on a flattened density finds it. Many dimensions would need too many draws for each Gaussian.
        """
        dimensions = self._mixture.dimensions
        if self._steps <= EASY_STEPS or dimensions > MOST_TRACED:
            return
        last = max(1 / 3, dimensions / (dimensions + 6))
        powers = [*np.geomspace(last**2, last, TRACING_ROUNDS), 1.0]
        self._points, self._step_sizes = np.tile(self._points, (SCOUTS, 1)), np.tile(self._step_sizes, SCOUTS)
        with progress(len(powers), label="warm-up", unit="rounds") as advance:
            for before, power in itertools.pairwise([1.0, *powers]):
                self._mixture = self._mixture.widened(math.sqrt(before / power))
                self._steps, self._jumps = min(self._steps, SCOUT_STEPS), 1
                self.retune(self._leg(SCOUT_ITERATIONS, tune=True, power=power), split=True)
                advance(1)
        self._points, self._step_sizes = self._points[:CHAINS], self._step_sizes[:CHAINS]

    def draw(self, iterations: int, advance: Callable[[int], object], tune: bool = False) -> Array:
        """The chains' next points: (chains, iterations, dimensions)."""
        legs = []
        for done in range(0, iterations, LEG):
            legs.append(self._leg(min(LEG, iterations - done), tune))
            advance(CHAINS * legs[-1].shape[1])
        return np.hstack(legs)

    def _leg(self, iterations: int, tune: bool, power: float = 1.0) -> Array:
        chains = len(self._points)
        worth_sharing = chains * (self._mixture.dimensions + 1) // LEAST_LANES
        tasks = max(1, min(self._executor.threads if self._executor else 1, chains, worth_sharing))
        legs = []
        for own in np.array_split(np.arange(chains), tasks):
            seeds: list[tuple[int, ...]] = [(self._seed, 1 + chain, self._iterations) for chain in own]
            points, sizes = self._points[own], self._step_sizes[own]
            legs.append(Leg(seeds, points, sizes, self._mixture, self._steps, self._jumps, iterations, tune, power))
        results = self._executor.map(self._mover, legs) if self._executor else map(self._mover, legs)
        draws, self._step_sizes, moved = map(np.concatenate, zip(*results, strict=True))
        self._points, self._jump_rate = draws[:, -1], moved.mean()
        self._iterations += iterations
        self.gradients += math.ceil(iterations / self._jumps) * self._steps
        return draws

    def retune(self, draws: Array, split: bool = False) -> None:
        """Move the mixture to the draws, and take as many steps as make a quarter turn, at a size that suits most."""
        settled = draws[:, draws.shape[1] // 4 :]
        moved = np.any(np.diff(settled, axis=1) != 0, axis=2).mean()
        self._mixture = self._mixture.refitted(settled.reshape(-1, settled.shape[2]), moved / 2, self._random, split)
        size = float(np.quantile(self._step_sizes, 0.4))
        self._steps = min(math.ceil(QUARTER_TURN / size - 0.2), MOST_STEPS)
        self._step_sizes = np.full(len(draws), min(size, QUARTER_TURN / self._steps))
        # Where jumps work, the two moves get about as many solves each. Where they seldom do, trajectories get most.
        even = (self._steps * (self._mixture.dimensions + 1) + CALL_COST) / OFFERS
        self._jumps = int(np.clip(even * min(2 * self._jump_rate, 1) ** 2, 1, MOST_JUMPS))


def _starts(log_density: LogDensity, guess: Mixture, random: np.random.Generator) -> Array:
    """A point for each chain, scattered over every mode, and drawn in towards it where there is next to no density."""
    components = np.arange(CHAINS) % len(guess.weights)
    means = guess.means[components]
    offsets = (guess.factors[components] @ random.standard_normal((CHAINS, guess.dimensions, 1)))[:, :, 0]
    with np.errstate(all="ignore"):
        floor = log_density(means) - 10 - 2 * guess.dimensions
        for _ in range(30):
            hopeless = ~(log_density(means + offsets) > floor)
            if not hopeless.any():
                break
            offsets[hopeless] *= 0.7
    return means + offsets
