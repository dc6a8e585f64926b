"""Seeded draws from a study's distributions, by scrambled Sobol points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from epipipe.spec.errors import StudyError
from epipipe.spec.study import Array, Distribution, Sampling
from epipipe.spec.target import Target

SOBOL_BITS = 30


def drawn_targets(sampling: Sampling) -> tuple[str, ...]:
    """The keys of `draws`, without drawing."""
    return tuple({**sampling.fit_draws, **sampling.parameters})


def draws(sampling: Sampling) -> dict[str, Array]:
    """`samples` values for each target. Draw i is the same for every policy, and for any larger `samples`."""
    if not sampling.parameters:
        return dict(sampling.fit_draws)
    points = sobol_points(len(sampling.parameters), sampling.samples, sampling.seed)
    return {**sampling.fit_draws, **quantiles(sampling.parameters, points)}


def sobol_points(dimensions: int, count: int, seed: int | np.random.SeedSequence) -> Array:
    """The first points of one scrambled sequence, strictly inside the unit cube: shape (dimensions, count)."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=True, bits=SOBOL_BITS, rng=np.random.default_rng(seed))
    corners = sequence.random_base2((count - 1).bit_length())[:count]  # SciPy warns at any count but a power of 2
    return corners.T + 0.5 ** (SOBOL_BITS + 1)  # the middle of each cell: a quantile at 0 may be infinite


def quantiles(distributions: Mapping[Target, Distribution], shares: Array) -> dict[str, Array]:
    """Each distribution at its row of `shares`. Rows go by sorted name, so the order in the file changes nothing."""
    rows = dict(zip(sorted(distributions), shares, strict=True))
    return {target: cut_distribution(target, item).ppf(rows[target]) for target, item in distributions.items()}


class CutDistribution:
    """A SciPy distribution within a range. The mass outside is shared out, and none piles up on a bound."""

    def __init__(self, whole: Any, low: float, high: float) -> None:
        ends = whole.support()
        self._whole, self.low, self.high = whole, max(low, float(ends[0])), min(high, float(ends[1]))
        # In the upper tail the cdf rounds to 1, where the survival function keeps its digits.
        share_at, self._inverse = (whole.sf, whole.isf) if whole.cdf(low) > 0.5 else (whole.cdf, whole.ppf)
        self._first, self._last = share_at(low), share_at(high)
        self.mass = abs(self._last - self._first)

    def ppf(self, shares: Array) -> Array:
        values = self._inverse(self._first + shares * (self._last - self._first))
        return np.clip(values, self.low, self.high)  # only rounding can stray

    def logpdf(self, values: Array) -> Array:
        inside = (self.low <= values) & (values <= self.high)
        with np.errstate(all="ignore"):
            return np.where(inside, self._log_shape(values) + self._log_constant, -np.inf)

    def _log_shape(self, values: Array) -> Array:
        """The log density but for a constant. SciPy's checks of arguments would cost a sampler more than its solves."""
        whole = self._whole
        match whole.dist.name, whole.args, whole.kwds:
            case "uniform", _, _:
                return np.zeros(np.shape(values))
            case "loguniform", _, _:
                return -np.log(values)
            case "norm", (mean, sd), _:
                return -(((values - mean) / sd) ** 2) / 2
            case "lognorm", (sd,), {"scale": median}:
                return np.where(values > 0, -np.log(values) - (np.log(values / median) / sd) ** 2 / 2, -np.inf)
            case "gamma", (shape,), {"scale": scale} if shape != 1:
                return (shape - 1) * np.log(values) - values / scale
            case "levy", (), options if not options:
                return np.where(values > 0, -1.5 * np.log(values) - 0.5 / values, -np.inf)
        return whole.logpdf(values)

    @cached_property
    def _log_constant(self) -> float:
        median = self.ppf(np.array(0.5))
        return float(self._whole.logpdf(median) - self._log_shape(median)) - math.log(self.mass)


def cut_distribution(target: str, distribution: Distribution) -> CutDistribution:
    low, high = distribution.low, distribution.high
    cut = CutDistribution(_uncut(distribution), low, high)
    if not cut.mass > 1e-290:
        raise StudyError(
            f"The {distribution.kind} distribution of '{target}' has no weight within its range [{low:g}, {high:g}]. "
            "Move the distribution, or widen the parameter's `range`."
        )
    return cut


def _uncut(distribution: Distribution) -> Any:
    from scipy import stats

    match distribution.kind, distribution.arguments:
        case "uniform", (low, high):
            return stats.uniform(low, high - low)
        case "loguniform", (low, high):
            return stats.loguniform(low, high)
        case "triangular", (low, mode, high):
            return stats.triang((mode - low) / (high - low), low, high - low)
        case "normal", (mean, sd):
            return stats.norm(mean, sd)
        case "lognormal", (mean, sd):
            log_variance = math.log1p((sd / mean) ** 2)
            return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))
        case "gamma", (mean, sd):
            return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
        case "beta", (mean, sd):
            concentration = mean * (1 - mean) / sd**2 - 1
            return stats.beta(mean * concentration, (1 - mean) * concentration)
    raise ValueError(f"unknown distribution {distribution}")
