"""What is known of a fit's unknowns before the data: a prior for each, and a random walk along a schedule."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from epipipe.inference.likelihood import DISPERSIONS
from epipipe.runs.sweep.draws import CutDistribution, cut_distribution
from epipipe.spec.study import Array, Distribution, Study
from epipipe.spec.target import Target

DRIFT_SHAPE, DRIFT_SCALE = 2.0, 0.15  # a gamma prior with the mean 0.3, and no weight at 0 (Chung and others, 2013)
DRIFTS = (1e-4, 10.0)
SDS = (1e-6, 10.0)  # as multiples of a column's root mean square


def parameter_prior(study: Study, target: Target) -> CutDistribution:
    """Bounds are a uniform prior, in the logarithm with `scale: log`."""
    assert study.fit is not None
    span = study.fit.parameters[target]
    flat = Distribution("loguniform" if span.log else "uniform", (span.low, span.high), span.low, span.high)
    return cut_distribution(target, study.fit.priors.get(target, flat))


def sd_limits(observed: Array) -> tuple[float, float]:
    size = float(np.sqrt(np.mean(observed**2))) or 1.0
    return SDS[0] * size, SDS[1] * size


def sd_prior(observed: Array) -> CutDistribution:
    """Uniform in the logarithm, so that the data's unit does not matter."""
    from scipy import stats

    low, high = sd_limits(observed)
    return CutDistribution(stats.loguniform(low, high), low, high)


def dispersion_prior() -> CutDistribution:
    """1 / sqrt(dispersion), the noise of large counts relative to their mean, is half-normal with the scale 1."""
    from scipy import stats

    return CutDistribution(stats.levy(), *DISPERSIONS)


def drift_prior() -> CutDistribution:
    from scipy import stats

    return CutDistribution(stats.gamma(DRIFT_SHAPE, scale=DRIFT_SCALE), *DRIFTS)


def contrast_prior() -> CutDistribution:
    """For weekday factors: the logarithm of each differs from their mean by about 1."""
    from scipy import stats

    return CutDistribution(stats.norm(), -math.inf, math.inf)


@dataclass(frozen=True)
class Walk:
    """The logarithm of a schedule's value changes by a normal step, whose sd is the *drift*, cut to its bounds."""

    target: Target
    positions: slice  # of its values among the unknowns
    low: float
    high: float
    drift: float | None  # None: it is an unknown,
    drift_position: int | None = None  # and this one

    @property
    def drift_name(self) -> str:
        return f"drift of {self.target}"

    def steps(self, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.diff(np.log(rows[..., self.positions]), axis=-1)

    def log_density(self, rows: Array, drifts: Array) -> Array:
        """Of all values after the first, given it. They must lie within the bounds."""
        values, drifts = rows[:, self.positions], drifts[:, None]
        below, above = self._shares(values[:, :-1], drifts)
        with np.errstate(all="ignore"):
            scales = math.sqrt(2 * math.pi) * drifts * values[:, 1:] * (above - below)
            return -((self.steps(rows) / drifts) ** 2 / 2 + np.log(scales)).sum(axis=1)

    def continued(self, last: Array, drifts: Array, count: int, random: np.random.Generator) -> Array:
        """The next values after each of the `last`, in the shape (n, count)."""
        from scipy.special import ndtri

        values = np.empty((len(last), count))
        for period in range(count):
            below, above = self._shares(last, drifts)
            steps = drifts * ndtri(below + random.random(len(last)) * (above - below))
            last = values[:, period] = np.clip(last * np.exp(steps), self.low, self.high)
        return values

    def _shares(self, values: Array, drifts: Array) -> tuple[Array, Array]:
        """The chances that an uncut step from each value ends below the lower, and below the upper bound."""
        from scipy.special import ndtr

        with np.errstate(all="ignore"):
            return ndtr(np.log(self.low / values) / drifts), ndtr(np.log(self.high / values) / drifts)


def schedule_positions(study: Study) -> dict[Target, slice]:
    """Where each fitted schedule lies among the fitted inputs."""
    owners = [study.period_names.get(name) for name in study.fitted]
    targets = study.fit.drifts if study.fit else ()
    return {target: slice(owners.index(target), owners.index(target) + owners.count(target)) for target in targets}


def walks_of(study: Study) -> list[Walk]:
    """A distribution holds for the first value. The later ones keep only to its ends, and to the parameter's range."""
    assert study.fit is not None
    walks = []
    for target, positions in schedule_positions(study).items():
        drift, span, prior = study.fit.drifts[target], study.fit.parameters[target], study.fit.priors.get(target)
        low, high = span.low, span.high
        if prior and prior.by_moments and prior.kind != "beta":
            low, high = max(prior.low, 0.0), prior.high
        if drift != "none":
            walks.append(Walk(target, positions, low, high, None if drift == "estimated" else float(drift)))
    return walks
