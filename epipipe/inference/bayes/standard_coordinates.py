"""Coordinates in which a fit's posterior is close to a standard normal density.

First each unknown is made unbounded, by a log or a logit. Then, given the *spreads* s (the noise's sd, the dispersions
and the drifts), the fit is a weighted least-squares problem. Gauss-Newton makes the other unknowns u Gaussian, with

    precision  P(s) = H_0 + sum_j w_j(s_j) H_j = L L'      mean  m(s) = u_0 + P(s)^-1 (g_0 + sum_j w_j(s_j) g_j)

where term j is the column of data or the walk whose weight the spread j sets. A *point* is (s, z), with
u = m(s) + L'^-1 z. As a drift shrinks, the same z gives a smoother schedule, so the funnel between the two is gone.
Last comes the bend of `ridge_bend`. All this is only a change of variables: the density stays exact.
"""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, log_expit

from epipipe.inference.bayes.gaussian_mixture import Mixture
from epipipe.inference.bayes.ridge_bend import Bend
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.spec.study import Array

DIFFERENCE = 1e-5  # of an unbounded unknown
PRIOR_DIFFERENCE = 1e-3
LEAST_CURVATURE = 0.1  # of a log prior, which is straight in the tails of a logit
SPREAD_GRID = np.linspace(-12, 12, 97)  # around each spread, where its weight is tabulated
SPREAD_MOVES = np.array([0, -0.1, 0.1, -0.3, 0.3, -0.7, 0.7, -1.5, 1.5])
STEP_SHARES = 0.5 ** np.arange(12)
LONGEST_STEP = 3.0
CENTRING_STEPS = 40
LEAST_GAIN = 0.05  # in the log density
NEGLIGIBLE = 20.0  # the log of how many times less mass than the best makes a mode not worth a visit
TRIAL_DRAWS, LEAST_BEND_GAIN = 200, 0.2
MODE_DRAWS = 40  # for each dimension, to carry a mode's shape into the best one's coordinates


class Unbounded:
    """The posterior of a model's unknowns, after a logit between two bounds or a log above one."""

    def __init__(self, model: StatisticalModel) -> None:
        self.model = model
        self._between = np.flatnonzero(np.isfinite(model.low) & np.isfinite(model.high))
        self._one_sided = np.flatnonzero(np.isfinite(model.low) != np.isfinite(model.high))
        self._origin = np.where(np.isfinite(model.low), model.low, np.where(np.isfinite(model.high), model.high, 0))
        self._scale = np.where(np.isfinite(model.low), 1.0, -1.0)
        self._scale[self._between] = (model.high - model.low)[self._between]
        for i in np.flatnonzero(np.isinf(model.low) & np.isinf(model.high)).tolist():
            self._scale[i] = np.diff(self._quantiles(i, [0.16, 0.84]))[0] / 2

    def rows(self, u: Array) -> Array:
        shares = u.copy()
        shares[:, self._between] = expit(u[:, self._between])
        shares[:, self._one_sided] = np.exp(u[:, self._one_sided])
        return self._origin + self._scale * shares

    def of_row(self, row: Array) -> Array:
        """A value that lies on a bound is moved a little inside."""
        row = row.copy()
        for bound, share in ((self.model.low, 0.001), (self.model.high, 0.999)):
            for i in np.flatnonzero(np.isclose(row, bound, rtol=1e-9, atol=0)).tolist():
                row[i] = self._quantiles(i, [share])[0]
        u = (row - self._origin) / self._scale
        u[self._between] = np.log(u[self._between] / (1 - u[self._between]))
        u[self._one_sided] = np.log(u[self._one_sided])
        return u

    def log_slopes(self, u: Array) -> Array:
        """Of each unknown with respect to its coordinate."""
        slopes = np.zeros_like(u)
        slopes[:, self._between] = 2 * log_expit(u[:, self._between]) - u[:, self._between]
        slopes[:, self._one_sided] = u[:, self._one_sided]
        return slopes + np.log(np.abs(self._scale))

    def log_density(self, u: Array) -> Array:
        rows = self.rows(u)
        values = self.model.log_prior(rows) + self.log_slopes(u).sum(axis=1)
        possible = np.isfinite(values)
        if possible.any():
            rows = rows[possible]
            cells = self.model.cell_log_likelihoods(rows, self.model.expected(rows))
            values[possible] += np.ascontiguousarray(cells).sum(axis=1)  # so a row adds up alike, alone or among others
        return np.where(np.isfinite(values), values, -np.inf)

    def _quantiles(self, position: int, shares: list[float]) -> Array:
        """Of an unknown's prior, or of the prior of its walk's first value."""
        first = max(each for each in self.model.priors if each <= position)
        return self.model.priors[first].ppf(np.array(shares))


@dataclass(frozen=True, eq=False)
class Standardised:
    """The posterior as a density of points (s, z), by the Gauss-Newton approximation at `centre`."""

    unbounded: Unbounded
    centre: Array  # unbounded: u_0, then the spreads
    precisions: Array  # H_0, then H_j for each spread
    pulls: Array  # g_0, then g_j
    log_weights: Array  # (spreads, grid)
    bend: Bend | None = None

    @classmethod
    def at(cls, unbounded: Unbounded, centre: Array) -> Standardised:
        terms = _Terms(unbounded, centre)
        return cls(unbounded, centre, terms.precisions, terms.pulls, terms.log_weights)

    @property
    def spreads(self) -> int:
        return len(self.log_weights)

    @property
    def origin(self) -> Array:
        """The point with the centre's spreads, and the mean that they give."""
        size = self.pulls.shape[1]
        return np.concatenate([self.centre[size:], np.zeros(size)])

    def __call__(self, points: Array) -> Array:
        u, log_jacobians = self.to_unbounded(points)
        return self.unbounded.log_density(u) + log_jacobians

    def rows(self, points: Array) -> Array:
        return self.unbounded.rows(self.to_unbounded(points)[0])

    def to_unbounded(self, points: Array) -> tuple[Array, Array]:
        """Also the log of each point's Jacobian."""
        size, spreads = self.pulls.shape[1], points[:, : self.spreads]
        # The lanes of a gradient mostly share their spreads, and so one factorisation.
        is_new = np.concatenate([[True], np.any(spreads[1:] != spreads[:-1], axis=1)])
        weights, edges = self._weights(spreads[is_new]), [*np.flatnonzero(is_new), len(points)]
        u, log_jacobians = np.hstack([points[:, self.spreads :], spreads]), np.empty(len(points))
        for weight, (first, last) in zip(weights, itertools.pairwise(edges), strict=True):
            inverse, offset = self._conditional(weight)
            # Row by row, since the rounding of a product of matrices depends on their number of rows.
            u[first:last, :size] = ((u[first:last, None, :size] + offset) @ inverse)[:, 0]
            log_jacobians[first:last] = np.log(inverse.diagonal()).sum()
        u[:, :size] = self.centre[:size] + (self.bend.applied(u[:, :size]) if self.bend else u[:, :size])
        return u, log_jacobians

    def from_unbounded(self, u: Array) -> Array:
        size = self.pulls.shape[1]
        offsets = u[:, :size] - self.centre[:size]
        points = np.hstack([u[:, size:], self.bend.undone(offsets) if self.bend else offsets])
        for point, weight in zip(points, self._weights(u[:, size:]), strict=True):
            inverse, offset = self._conditional(weight)
            point[self.spreads :] = np.linalg.solve(inverse.T, point[self.spreads :]) - offset
        return points

    def bent(self, least_gain: float = LEAST_BEND_GAIN) -> Standardised:
        """With the ridge's bend, if that brings the density closer to a standard normal one."""
        model, size = self.unbounded.model, self.pulls.shape[1]

        def residuals(offsets: Array) -> Array:
            rows = self.unbounded.rows(self.centre + np.pad(offsets, ((0, 0), (0, self.spreads))))
            return model.residuals(rows, model.expected(rows))

        axes, _ = self._conditional(np.ones(1 + self.spreads))
        other = dataclasses.replace(self, bend=Bend.measured(residuals, axes))
        z = np.random.default_rng(0).standard_normal((TRIAL_DRAWS, size))
        points = self.origin + np.pad(z, ((0, 0), (self.spreads, 0)))
        # The lower quantiles of the importance weights tell how far draws stray from the ridge.
        before, after = (np.quantile(each(points) + np.sum(z**2, axis=1) / 2, 0.1) for each in (self, other))
        return other if after > before + least_gain else self

    def _weights(self, spreads: Array) -> Array:
        offsets = spreads - self.centre[self.pulls.shape[1] :]
        logs = [np.interp(offsets[:, j], SPREAD_GRID, table) for j, table in enumerate(self.log_weights)]
        return np.exp(np.column_stack([np.zeros(len(spreads)), *logs]))

    def _conditional(self, weights: Array) -> tuple[Array, Array]:
        """L^-1 and L^-1 g. They are NaN where a spread is so extreme that rounding leaves no factor."""
        precision = (weights @ self.precisions.reshape(len(weights), -1)).reshape(self.precisions.shape[1:])
        factor, failed = lapack.dpotrf(precision, lower=True)
        inverse = np.full_like(factor, np.nan) if failed else lapack.dtrtri(factor, lower=True)[0]
        return inverse, inverse @ (weights @ self.pulls)


class _Terms:
    """The Gauss-Newton precision and the gradient of the priors, of each column of data and of each walk."""

    def __init__(self, unbounded: Unbounded, centre: Array) -> None:
        self._unbounded, self._model, self._centre = unbounded, unbounded.model, centre
        self._size = size = self._model.curve_size
        spreads = len(centre) - size
        self.precisions, self.pulls = np.zeros((1 + spreads, size, size)), np.zeros((1 + spreads, size))
        self.log_weights = np.zeros((spreads, len(SPREAD_GRID)))
        self._shifted = unbounded.rows(centre + np.outer(SPREAD_GRID, np.arange(len(centre)) >= size))
        self._add_priors()
        self._add_data()
        self._add_walks()
        # Keeps the factorisation clear of rounding along a ridge that the data pin down very finely.
        self.precisions *= 1 + 1e-13 * np.eye(size)

    def _add(self, spread: int | None, jacobian: Array, residuals: Array, weights: Array) -> None:
        """A sum of squares, with its weight on the grid of the unknown at the position `spread`."""
        term = 0 if spread is None else 1 + spread - self._size
        self.precisions[term] += jacobian.T @ jacobian
        self.pulls[term] -= jacobian.T @ residuals
        if term and np.all(weights > 0):
            self.log_weights[term - 1] = np.log(weights / weights[len(weights) // 2])

    def _add_priors(self) -> None:
        u = self._centre + PRIOR_DIFFERENCE * np.array([[-1], [0], [1]])
        rows, values = self._unbounded.rows(u), self._unbounded.log_slopes(u)
        for position, prior in self._model.priors.items():
            values[:, position] += prior.logpdf(rows[:, position])
        for walk in self._model.walks:  # a walk is a density of the logs
            later = slice(walk.positions.start + 1, walk.positions.stop)
            values[:, later] -= np.log(rows[:, later])
        before, here, after = np.where(np.isfinite(values).all(axis=0), values, 0)[:, : self._size]
        self.pulls[0] += (after - before) / (2 * PRIOR_DIFFERENCE)
        self.precisions[0] += np.diag(np.maximum((2 * here - before - after) / PRIOR_DIFFERENCE**2, LEAST_CURVATURE))

    def _add_data(self) -> None:
        model = self._model
        rows = self._unbounded.rows(self._centre + DIFFERENCE * np.eye(self._size + 1, len(self._centre), k=-1))
        expected = model.expected(rows)
        residuals = model.residuals(rows, expected)
        jacobian = np.nan_to_num((residuals[1:] - residuals[0]).T / DIFFERENCE)
        curves = np.tile(expected[0], (len(SPREAD_GRID), 1))
        slopes = model.residuals(self._shifted, curves * 1.001) - model.residuals(self._shifted, curves)
        for number, cells in enumerate(model.columns):
            spread = model.noise_positions.get(number)
            self._add(spread, jacobian[cells], residuals[0, cells], np.sum(slopes[:, cells] ** 2, axis=1))

    def _add_walks(self) -> None:
        """Steps are taken as differences of the coordinates, so that no drift means a flat schedule, exactly."""
        centre = self._centre[None]
        row, slopes = self._unbounded.rows(centre)[0], np.exp(self._unbounded.log_slopes(centre)[0])
        for walk in self._model.walks:
            own, position = walk.positions, walk.drift_position
            drifts = np.full(len(SPREAD_GRID), walk.drift) if position is None else self._shifted[:, position]
            of_logs = slopes[own] / row[own]
            scales = (of_logs[1:] + of_logs[:-1]) / 2 / drifts[len(drifts) // 2]
            jacobian = scales[:, None] * np.diff(np.eye(self._size)[own], axis=0)
            self._add(position, jacobian, jacobian @ self._centre[: self._size], drifts**-2.0)


def standardise(model: StatisticalModel, starts: Array) -> tuple[Standardised, Mixture]:
    """Coordinates around the mode with the most mass, and in them a Gaussian for each mode that a row leads to."""
    unbounded = Unbounded(model)
    modes: list[_Mode] = []
    with np.errstate(all="ignore"):
        for start in map(unbounded.of_row, starts):
            if not any(mode.holds(start) for mode in modes):
                found = _Mode(_centred(unbounded, start))
                if not any(mode.holds(found.density.centre) for mode in modes):
                    modes.append(found)
        best, *others = sorted(modes, key=lambda mode: -mode.log_mass)
        others = [other for other in others if other.log_mass > best.log_mass - NEGLIGIBLE]
        density = best.density if others else best.density.bent()  # one mode's bend would warp the others
        components = [(1.0, density.origin, np.diag(best.sds**2))]
        for other in others:
            points = density.from_unbounded(other.draws())
            covariance = np.atleast_2d(np.cov(points.T))
            components.append((np.exp(other.log_mass - best.log_mass), points.mean(axis=0), covariance))
    return density, Mixture.of(components)


class _Mode:
    """Laplace's approximation."""

    def __init__(self, density: Standardised) -> None:
        self.density = density
        self.sds = np.ones(len(density.centre))
        for j in range(density.spreads):
            here, before, after = density(_spread_moves(density.origin, j)[:3])
            curvature = (2 * here - before - after) / SPREAD_MOVES[2] ** 2
            if 1 < curvature < np.inf:
                self.sds[j] = curvature**-0.5
        self.log_mass = float(density(density.origin[None])[0] + np.log(self.sds).sum())

    def holds(self, u: Array) -> bool:
        """Whether u is no further out than a typical draw."""
        offsets = (self.density.from_unbounded(u[None])[0] - self.density.origin) / self.sds
        return bool(offsets @ offsets < len(u))

    def draws(self) -> Array:
        normal = np.random.default_rng(0).standard_normal((MODE_DRAWS * len(self.sds), len(self.sds)))
        return self.density.to_unbounded(self.density.origin + self.sds * normal)[0]


def _centred(unbounded: Unbounded, centre: Array) -> Standardised:
    """Climb by turns: Gauss-Newton steps, and moves of each spread with the other unknowns integrated out."""
    for _ in range(CENTRING_STEPS):
        density = Standardised.at(unbounded, centre)
        step = density.to_unbounded(density.origin[None])[0][0] - centre
        step *= LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)
        trials = centre + np.outer([0, *STEP_SHARES], step)
        values = unbounded.log_density(trials)
        if values.max() > values[0] + LEAST_GAIN:
            centre = trials[np.argmax(values)]
            continue
        point, gain = density.origin, 0.0
        for j in range(density.spreads):
            trials = _spread_moves(point, j)
            values = density(trials)
            point, gain = trials[np.argmax(values)], gain + values.max() - values[0]
        if not LEAST_GAIN < gain < np.inf:
            break
        centre = density.to_unbounded(point[None])[0][0]
    return density


def _spread_moves(point: Array, spread: int) -> Array:
    return point + np.outer(SPREAD_MOVES, np.arange(len(point)) == spread)
