"""The three losses. Each is a sum of squared residuals, so that one optimiser serves them all.

For counts these are deviance residuals, whose squares add up to -2 log likelihood but for a constant (McCullagh and
Nelder, Generalized Linear Models, 1989). A negative binomial count of mean m has the variance m + m^2 / dispersion.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epipipe.spec.study import Array, Loss

LEAST_MEAN = 1e-10  # keeps the loss finite where the model expects nobody and the data hold somebody
DISPERSIONS = (1e-3, 1e7)  # at the upper end the counts are as good as Poisson
HALVINGS = 12
LARGEST_POISSON_MEAN = 1e15  # NumPy draws none much larger


class Noise:
    """How observed values scatter around the expected ones, for columns that lie side by side.

    `spreads` has the shape (n, columns): the sd under least squares, and the negative binomial's dispersion. `observed`
    has the shape (cells,) or (n, cells), and `expected` (..., n, cells).
    """

    def __init__(self, losses: Sequence[Loss], lengths: Sequence[int]) -> None:
        self.column_of = np.repeat(np.arange(len(lengths)), lengths)
        self.columns = [np.flatnonzero(self.column_of == number) for number in range(len(lengths))]
        cell_losses = np.repeat(losses, lengths)
        self.cells = {loss: np.flatnonzero(cell_losses == loss) for loss in dict.fromkeys(losses)}

    def residuals(self, observed: Array, expected: Array, spreads: Array) -> Array:
        spreads = spreads[:, self.column_of]
        if len(self.cells) == 1:  # the usual case needs no copies
            return _residuals(next(iter(self.cells)), observed, expected, spreads)
        residuals = np.empty(np.broadcast_shapes(observed.shape, expected.shape, spreads.shape))
        for loss, own in self.cells.items():
            residuals[..., own] = _residuals(loss, observed[..., own], expected[..., own], spreads[:, own])
        return residuals

    def remainders(self, observed: Array, spreads: Array) -> Array:
        """The part of each cell's -2 log likelihood that the square of its residual leaves out."""
        from scipy.special import gammaln, xlogy

        spreads = spreads[:, self.column_of]
        remainders = np.empty(np.broadcast_shapes(observed.shape, spreads.shape))
        for loss, own in self.cells.items():
            values = observed[..., own]
            if loss == "least_squares":
                remainders[:, own] = np.log(2 * np.pi * spreads[:, own] ** 2)
            elif loss == "poisson":
                remainders[:, own] = 2 * (values - xlogy(values, values) + gammaln(values + 1))
            else:
                remainders[:, own] = saturated_loss(values, spreads[:, own])
        return remainders

    def simulate(self, expected: Array, spreads: Array, random: np.random.Generator) -> Array:
        """Observed values, in the shape (n, cells). NaN where the expected one is."""
        spreads, values = spreads[:, self.column_of], np.empty(expected.shape)
        for loss, own in self.cells.items():
            means = expected[:, own]
            if loss == "least_squares":
                values[:, own] = means + spreads[:, own] * random.normal(size=means.shape)
                continue
            means = np.maximum(means, 0)
            if loss == "negative_binomial":
                means = means * random.standard_gamma(spreads[:, own], means.shape) / spreads[:, own]
            usual = means <= LARGEST_POISSON_MEAN
            values[:, own] = np.where(usual, random.poisson(np.where(usual, means, 0)), means)
        return values


def _residuals(loss: Loss, observed: Array, expected: Array, spreads: Array) -> Array:
    if loss == "least_squares":
        return least_squares_residuals(observed, expected) / spreads
    if loss == "poisson":
        return poisson_residuals(observed, expected)
    return negative_binomial_residuals(observed, expected, spreads)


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
