"""The three losses. Each is a sum of squared residuals, so that one optimiser serves them all.

For counts these are deviance residuals, whose squares add up to -2 log likelihood but for a constant (McCullagh and
Nelder, Generalized Linear Models, 1989). A negative binomial count of mean m has the variance m + m^2 / dispersion.
"""

from __future__ import annotations

import numpy as np

from epipipe.spec.study import Array

LEAST_MEAN = 1e-10  # keeps the loss finite where the model expects nobody and the data hold somebody
DISPERSIONS = (1e-3, 1e7)  # at the upper end the counts are as good as Poisson
HALVINGS = 12


def least_squares_residuals(observed: Array, expected: Array) -> Array:
    return observed - expected


def poisson_residuals(observed: Array, expected: Array) -> Array:
    mean = np.maximum(expected, LEAST_MEAN)
    return _signed_root(observed - mean, _half_deviance(observed, mean))


def negative_binomial_residuals(observed: Array, expected: Array, dispersion: Array) -> Array:
    mean = np.maximum(expected, LEAST_MEAN)
    half = _half_deviance(observed, mean) - _half_deviance(observed + dispersion, mean + dispersion)
    return _signed_root(observed - mean, half)


def _half_deviance(count: Array, mean: Array) -> Array:
    """count * log(count / mean) - count + mean, without the cancellation that would spoil finite differences."""
    size = np.where(count > 0, count, 1)
    excess = (mean - size) / size
    logarithm = np.log1p(np.maximum(excess, -0.5))
    np.log(mean / size, out=logarithm, where=excess < -0.5)
    return np.where(count > 0, size * (excess - logarithm), mean)


def _signed_root(sign: Array, half_deviance: Array) -> Array:
    return np.copysign(np.sqrt(2 * np.maximum(half_deviance, 0)), sign)


def saturated_loss(observed: Array, dispersion: Array) -> Array:
    """The part of the negative binomial's -2 log likelihood that its deviance leaves out."""
    from scipy.special import gammaln, xlogy

    choices = gammaln(observed + dispersion) - gammaln(dispersion) - gammaln(observed + 1)
    chances = xlogy(observed, observed / (observed + dispersion)) - dispersion * np.log1p(observed / dispersion)
    return -2 * (choices + chances)


def likeliest_dispersion(observed: Array, expected: Array) -> Array:
    """For each row, the dispersion at which the likelihood stops rising: by bisection, then a straight line."""
    from scipy.special import digamma

    mean = np.maximum(expected, LEAST_MEAN)

    def slope(logarithm: Array) -> Array:
        k = np.exp(logarithm)[:, None]
        return (digamma(observed + k) - digamma(k) - np.log1p(mean / k) + (mean - observed) / (k + mean)).sum(axis=1)

    low, high = (np.full(len(mean), np.log(end)) for end in DISPERSIONS)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        rising = slope(middle) > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    left, right = slope(low), slope(high)
    share = np.where(right > 0, 1.0, 0.0)
    np.divide(left, left - right, out=share, where=(left > 0) & (right <= 0))
    return np.clip(np.exp(low + share * (high - low)), *DISPERSIONS)
