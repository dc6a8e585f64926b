"""A fit as a problem in least squares: residuals at points of the box, many points at a time."""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from epipipe.inference import likelihood
from epipipe.inference.fit.predictor import Predictor
from epipipe.inference.fit.search_box import Box
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.study import Array, Study

FINE_RTOL = 1e-9  # the solver's error must be far below what a finite difference measures
DIFFERENCE = 1e-5  # of a parameter's own size
FIRST_DISPERSION = 5.0


@dataclass(frozen=True)
class Candidates:
    """Points, each with the data that it is to fit: the file's, or a bootstrap replicate's. One row for each."""

    points: Array  # (n, parameters)
    observed: Array  # (n, cells)
    dispersions: Array  # (n, columns); only the negative binomial loss reads them

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Candidates:
        return Candidates(self.points[rows], self.observed[rows], self.dispersions[rows])

    def at(self, points: Array) -> Candidates:
        return dataclasses.replace(self, points=points)


class Problem:
    """A *cell* is one observed value. The cells of all columns lie side by side."""

    def __init__(self, study: Study, executor: Executor | None = None) -> None:
        assert study.fit is not None
        self.fit = study.fit
        self.box = Box(study.fit.parameters)
        observations = study.fit.observations
        self.observed = np.concatenate([observation.values for observation in observations])
        self.days = np.concatenate([observation.days for observation in observations])
        self._column = np.repeat(np.arange(len(observations)), [len(each.days) for each in observations])
        self.columns = [np.flatnonzero(self._column == i) for i in range(len(observations))]
        weights = np.array([observation.weight for observation in observations])
        self.weights = (weights / weights.max())[self._column]
        self.predictor = Predictor(study, [observation.days for observation in observations], FINE_RTOL, executor)

    def within(self, box: Box) -> Problem:
        """The same problem in other coordinates."""
        other = copy.copy(self)
        other.box = box
        return other

    @property
    def has_dispersion(self) -> bool:
        return self.fit.loss == "negative_binomial"

    def candidates(self, points: Array) -> Candidates:
        """These points, with the file's data."""
        observed = np.broadcast_to(self.observed, (len(points), len(self.observed)))
        return Candidates(points, observed, np.full((len(points), len(self.columns)), FIRST_DISPERSION))

    def expected(self, points: Array) -> Array:
        """From shape (..., parameters) to (..., cells)."""
        return self.predictor(self.box.values(points.reshape(-1, len(self.box)))).reshape(*points.shape[:-1], -1)

    def cell_dispersions(self, candidates: Candidates) -> Array:
        return candidates.dispersions[:, self._column]

    def residuals(self, candidates: Candidates, expected: Array | None = None) -> Array:
        """Weighted, and NaN where a run failed. The points may have the shape (trials, n, parameters)."""
        expected = self.expected(candidates.points) if expected is None else expected
        if self.has_dispersion:
            plain = likelihood.negative_binomial_residuals(
                candidates.observed, expected, self.cell_dispersions(candidates)
            )
        elif self.fit.loss == "poisson":
            plain = likelihood.poisson_residuals(candidates.observed, expected)
        else:
            plain = likelihood.least_squares_residuals(candidates.observed, expected)
        return plain * np.sqrt(self.weights)

    def losses(self, candidates: Candidates) -> Array:
        """Infinite where a run failed. Candidates with different dispersions can be compared."""
        total = sum_of_squares(self.residuals(candidates))
        if self.has_dispersion:
            saturated = likelihood.saturated_loss(candidates.observed, self.cell_dispersions(candidates))
            total += (self.weights * saturated).sum(axis=1)
        return total

    def rises(self, best: Candidates, parameter: int, values: Array) -> Array:
        """How much the loss rises if one parameter takes each value, in or out of the box. Infinite if a run fails."""
        rows = self.box.values(best.points).repeat(1 + len(values), axis=0)
        rows[1:, parameter] = values
        losses = sum_of_squares(self.residuals(best, self.predictor(rows)))
        return losses[1:] - losses[0]

    def with_likeliest_dispersions(self, candidates: Candidates) -> Candidates:
        if not self.has_dispersion:
            return candidates
        expected = np.nan_to_num(self.expected(candidates.points))
        each = [likelihood.likeliest_dispersion(candidates.observed[:, own], expected[:, own]) for own in self.columns]
        return dataclasses.replace(candidates, dispersions=np.stack(each, axis=1))

    def jacobian(self, candidates: Candidates, residuals: Array) -> Array:
        """Shape (n, parameters, cells), by forward differences in one call of the engine."""
        moves = self._moves(candidates.points)
        return _slopes(self.residuals(candidates.at(candidates.points + moves)) - residuals, moves)

    def central_jacobian(self, candidates: Candidates) -> Array:
        moves = self._moves(candidates.points)
        ends = np.clip([candidates.points + moves, candidates.points - moves], 0, 1)
        ahead, behind = self.residuals(candidates.at(ends))
        return _slopes(ahead - behind, ends[0] - ends[1])

    def _moves(self, points: Array) -> Array:
        """For each parameter, a small move of every point along it, towards the inside of the box."""
        steps = DIFFERENCE * self.box.sizes(points, least=1e-3)
        return np.eye(len(self.box))[:, None, :] * np.where(points + steps > 1, -steps, steps)

    def noise(self, best: Candidates) -> float:
        """The variance of a residual, which is the rise in the loss one standard error from the best."""
        freedom = max(len(self.observed) - len(self.box), 1)
        variance = float(sum_of_squares(self.residuals(best))[0]) / freedom
        if self.fit.loss != "least_squares":
            return max(variance, 1.0)
        # Data without noise still leave the solver's error, and their own rounding.
        return max(variance, 1e-8 * float(np.mean(self.weights * self.observed**2)), 1e-300)


def sum_of_squares(residuals: Array) -> Array:
    total = np.einsum("...i,...i->...", residuals, residuals)
    return np.where(np.isfinite(total), total, np.inf)


def _slopes(changes: Array, moves: Array) -> Array:
    slopes = changes / moves.sum(axis=2, keepdims=True)
    return np.where(np.isfinite(slopes), slopes, 0).transpose(1, 0, 2)  # 0 where a run failed
