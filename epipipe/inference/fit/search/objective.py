"""A fit as a problem in least squares: residuals at points of the box, many points at a time."""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from epipipe.inference import likelihood
from epipipe.inference.fit.search.penalties import Penalties
from epipipe.inference.fit.search.search_box import Box
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.study import Array, Observation, Study

FINE_RTOL = 1e-9  # the solver's error must be far below what a finite difference measures
DIFFERENCE = 1e-5  # of a parameter's own size
FIRST_DISPERSION, FIRST_DRIFT = 5.0, 0.3
FIRST_SD = 0.1  # of a column's root mean square


@dataclass(frozen=True)
class Candidates:
    """Points, each with the data that it is to fit: the file's, or a bootstrap replicate's. One row for each."""

    points: Array  # (n, parameters)
    observed: Array  # (n, cells + terms): after the data, the value that each term of the penalties is to have
    spreads: Array  # (n, columns): each one's sd or dispersion

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Candidates:
        return Candidates(self.points[rows], self.observed[rows], self.spreads[rows])

    def at(self, points: Array) -> Candidates:
        return dataclasses.replace(self, points=points)


class Problem:
    """The residuals are those of the model's cells, then the terms of its penalties.

    Where the data are all that there is to fit, least squares needs no sd, and each candidate has its own dispersions.
    Otherwise the problem *weighs* data against priors, or one kind of column against another, by spreads of its own.
    """

    def __init__(self, study: Study, executor: Executor | None = None) -> None:
        self.model = model = StatisticalModel(study, executor, FINE_RTOL)
        self.fit, self.predictor, self.penalties = model.fit, model.predictor, Penalties(model)
        self.observed, self.days, self.columns, self.weights = model.observed, model.days, model.columns, model.weights
        self.box = Box(self.penalties.spans)
        kinds = model.noise.cells
        mixed = "least_squares" in kinds and len(kinds) > 1
        self.weighs = bool(self.penalties.guided.any()) or mixed or self.fit.method == "bayes"
        self.spreads = np.array([self._first_spread(each) for each in self.fit.observations])
        self.drifts = np.array([walk.drift or FIRST_DRIFT for walk in model.walks])

    def _first_spread(self, observation: Observation) -> float:
        if observation.loss != "least_squares":
            return FIRST_DISPERSION
        return FIRST_SD * (float(np.sqrt(np.mean(observation.values**2))) or 1.0) if self.weighs else 1.0

    def with_spreads(self, row: Array) -> Problem:
        """The same problem with the spreads in this row of the model's unknowns."""
        other = copy.copy(self)
        other.spreads = self.model.column_spreads(row[None])[0]
        other.drifts = np.array([self.model.drifts(walk, row[None])[0] for walk in self.model.walks])
        return other

    def rows(self, candidates: Candidates) -> Array:
        """The candidates as rows of the model's unknowns."""
        noise = candidates.spreads[:, list(self.model.noise_positions)]
        drifts = self.drifts[[walk.drift is None for walk in self.model.walks]]
        return np.hstack([self.box.values(candidates.points), noise, np.tile(drifts, (len(candidates), 1))])

    def within(self, box: Box) -> Problem:
        """The same problem in other coordinates."""
        other = copy.copy(self)
        other.box = box
        return other

    @property
    def has_dispersion(self) -> bool:
        """Whether each candidate has dispersions of its own."""
        return "negative_binomial" in self.model.noise.cells and not self.weighs

    def starts(self, count: int, random: np.random.Generator) -> Array:
        """Points all over the box, but with every weekday factor at 1: the factors have no second optimum."""
        points, inputs = self.box.starts(count, random), len(self.model.inputs)
        points[:, inputs:] = self.box.points(np.maximum(self.box.low, 0))[inputs:]
        return points

    def candidates(self, points: Array) -> Candidates:
        """These points, with the file's data."""
        observed = np.concatenate([self.observed, np.zeros(self.penalties.size)])
        spreads = np.tile(self.spreads, (len(points), 1))
        return Candidates(points, np.broadcast_to(observed, (len(points), len(observed))), spreads)

    def expected(self, points: Array) -> Array:
        """From shape (..., parameters) to (..., cells)."""
        return self.model.expected(self.box.values(points.reshape(-1, len(self.box)))).reshape(*points.shape[:-1], -1)

    def residuals(self, candidates: Candidates) -> Array:
        """Weighted, and NaN where a run failed. The points may have the shape (trials, n, parameters)."""
        return self.residuals_at(candidates, self.box.values(candidates.points), self.expected(candidates.points))

    def residuals_at(self, candidates: Candidates, values: Array, expected: Array) -> Array:
        observed, wanted = np.hsplit(candidates.observed, [len(self.observed)])
        cells = self.model.noise.residuals(observed, expected, candidates.spreads) * np.sqrt(self.weights)
        if not self.penalties.size:
            return cells
        return np.concatenate([cells, self.penalties(values, self.drifts) - wanted], axis=-1)

    def losses(self, candidates: Candidates) -> Array:
        """Infinite where a run failed. Candidates with different dispersions can be compared."""
        total = sum_of_squares(self.residuals(candidates))
        if self.has_dispersion:
            total += (self.weights * self.model.noise.remainders(candidates.observed, candidates.spreads)).sum(axis=1)
        return total

    def rises(self, best: Candidates, parameter: int, values: Array) -> Array:
        """How much the loss rises if one parameter takes each value, in or out of the box. Infinite if a run fails."""
        rows = self.box.values(best.points).repeat(1 + len(values), axis=0)
        rows[1:, parameter] = values
        losses = sum_of_squares(self.residuals_at(best, rows, self.model.expected(rows)))
        return losses[1:] - losses[0]

    def with_likeliest_dispersions(self, candidates: Candidates) -> Candidates:
        if not self.has_dispersion:
            return candidates
        expected = np.nan_to_num(self.expected(candidates.points))
        each = [likelihood.likeliest_dispersion(candidates.observed[:, own], expected[:, own]) for own in self.columns]
        return dataclasses.replace(candidates, spreads=np.stack(each, axis=1))

    def leverages(self, best: Candidates) -> Array:
        """The share of each residual that the fit absorbs. They add up to the number of unknowns that matter."""
        slopes = self.central_jacobian(best)[0]
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        _, strengths, directions = np.linalg.svd(slopes / np.where(lengths > 0, lengths, 1), full_matrices=False)
        return (directions[strengths > (1e-7 if self.weighs else 1e-4)] ** 2).sum(axis=0)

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
        freedom = max(len(self.observed) + self.penalties.size - len(self.box), 1)
        variance = float(sum_of_squares(self.residuals(best))[0]) / freedom
        if self.weighs or "least_squares" not in self.model.noise.cells:
            return max(variance, 1.0)
        # Data without noise still leave the solver's error, and their own rounding.
        return max(variance, 1e-8 * float(np.mean(self.weights * self.observed**2)), 1e-300)


def sum_of_squares(residuals: Array) -> Array:
    total = np.einsum("...i,...i->...", residuals, residuals)
    return np.where(np.isfinite(total), total, np.inf)


def _slopes(changes: Array, moves: Array) -> Array:
    slopes = changes / moves.sum(axis=2, keepdims=True)
    return np.where(np.isfinite(slopes), slopes, 0).transpose(1, 0, 2)  # 0 where a run failed
