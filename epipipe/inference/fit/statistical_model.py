"""A fit as a statistical model: its unknowns, their prior, and the likelihood of the data.

A *row* holds a value for every unknown, and a *cell* is one observed value. The unknowns are, in this order:

1. the inputs of the engine: parameters, and each value of a schedule;
2. the contrasts between weekday factors;
3. the *spreads*: each column's sd or dispersion, and each drift that is estimated.

The first two kinds shape the fitted curves. The point fit and the sampler both work on this model.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from epipipe.inference.fit import priors
from epipipe.inference.fit.predictor import Predictor
from epipipe.inference.fit.priors import Walk
from epipipe.inference.fit.weekday_factors import Weekdays
from epipipe.inference.likelihood import Noise
from epipipe.runs.executors.batch_map import Executor
from epipipe.runs.sweep.draws import CutDistribution
from epipipe.spec.study import Array, Study

SPREAD_NAMES = {"least_squares": "sd", "negative_binomial": "dispersion"}


class StatisticalModel:
    """Methods take rows in the shape (n, unknowns), and give cells in the shape (n, cells), columns side by side."""

    def __init__(self, study: Study, executor: Executor | None = None, rtol: float | None = None) -> None:
        assert study.fit is not None
        self.study, self.fit, self.executor, self._rtol = study, study.fit, executor, rtol
        observations = study.fit.observations
        self.observed = np.concatenate([each.values for each in observations])
        self.days = np.concatenate([each.days for each in observations])
        self.noise = Noise([each.loss for each in observations], [len(each.days) for each in observations])
        self.columns = self.noise.columns
        weights = np.array([each.weight for each in observations])
        self.weights = (weights / weights.max())[self.noise.column_of]  # the power of each cell's likelihood

        self.inputs = list(study.fitted)
        self.names = list(self.inputs)
        self.weekdays: dict[int, Weekdays] = {}  # by the number of the column
        for number, observation in enumerate(observations):
            if observation.weekday:
                self.weekdays[number] = Weekdays(study, observation, len(self.names))
                self.names += self.weekdays[number].contrast_names
        self.curve_size = len(self.names)
        self.noise_positions: dict[int, int] = {}  # by the number of the column
        for number, observation in enumerate(observations):
            if observation.loss in SPREAD_NAMES:
                self.noise_positions[number] = len(self.names)
                self.names.append(f"{SPREAD_NAMES[observation.loss]} of {observation.column}")
        self.walks = priors.walks_of(study)
        for number, walk in enumerate(self.walks):
            if walk.drift is None:
                self.walks[number] = dataclasses.replace(walk, drift_position=len(self.names))
                self.names.append(walk.drift_name)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.study, [each.days for each in self.fit.observations], self._rtol, self.executor)

    @cached_property
    def priors(self) -> dict[int, CutDistribution]:
        """By position, for every unknown but the later values of a walk."""
        study, found = self.study, {}
        later = {i for walk in self.walks for i in range(walk.positions.start + 1, walk.positions.stop)}
        by_target = {target: priors.parameter_prior(study, target) for target in self.fit.parameters}
        for position, name in enumerate(self.inputs):
            if position not in later:
                found[position] = by_target[study.period_names.get(name) or study.target(name)]
        for position in range(len(self.inputs), self.curve_size):
            found[position] = priors.contrast_prior()
        for number, position in self.noise_positions.items():
            column = self.fit.observations[number]
            is_sd = column.loss == "least_squares"
            found[position] = priors.sd_prior(column.values) if is_sd else priors.dispersion_prior()
        for walk in self.walks:
            if walk.drift_position is not None:
                found[walk.drift_position] = priors.drift_prior()
        return found

    @property
    def low(self) -> Array:
        return self._support[0]

    @property
    def high(self) -> Array:
        return self._support[1]

    @cached_property
    def _support(self) -> Array:
        ends = np.empty((2, len(self.names)))
        for walk in self.walks:
            ends[:, walk.positions] = [[walk.low], [walk.high]]
        for position, prior in self.priors.items():
            ends[:, position] = prior.low, prior.high
        return ends

    def drifts(self, walk: Walk, rows: Array) -> Array:
        return np.full(len(rows), walk.drift) if walk.drift_position is None else rows[:, walk.drift_position]

    def column_spreads(self, rows: Array) -> Array:
        """Each column's sd or dispersion, in the shape (n, columns). A Poisson column has none, and gets 1."""
        spreads = np.ones((len(rows), len(self.columns)))
        spreads[:, list(self.noise_positions)] = rows[:, list(self.noise_positions.values())]
        return spreads

    def log_prior(self, rows: Array) -> Array:
        total = np.zeros(len(rows))
        with np.errstate(invalid="ignore"):
            for position, prior in self.priors.items():
                total += prior.logpdf(rows[:, position])
            for walk in self.walks:
                total += walk.log_density(rows, self.drifts(walk, rows))
        inside = ((self.low <= rows) & (rows <= self.high)).all(axis=1)
        return np.where(inside & ~np.isnan(total), total, -np.inf)

    def draw_prior(self, count: int, random: np.random.Generator) -> Array:
        rows = np.empty((count, len(self.names)))
        for position, prior in self.priors.items():
            rows[:, position] = prior.ppf(random.random(count))
        for walk in self.walks:
            first, stop = walk.positions.start, walk.positions.stop
            rows[:, first + 1 : stop] = walk.continued(
                rows[:, first], self.drifts(walk, rows), stop - first - 1, random
            )
        return rows

    def expected(self, rows: Array) -> Array:
        """NaN where a run failed. It reads only the first `curve_size` unknowns."""
        inputs = rows[:, : len(self.inputs)]
        if not self.weekdays:
            return self.predictor(inputs)
        distinct, places = np.unique(inputs, axis=0, return_inverse=True)  # many rows differ only in their factors
        cells = self.predictor(distinct)[places]
        for number, weekdays in self.weekdays.items():
            cells[:, self.columns[number]] *= weekdays.on(self.fit.observations[number].days, rows)
        return cells

    def by_column(self, cells: Array, days: Sequence[Array], rows: Array) -> list[Array]:
        """What a predictor for other days gave, with the weekday factors: one array for each column."""
        columns = np.hsplit(cells, np.cumsum([len(own) for own in days])[:-1])
        for number, weekdays in self.weekdays.items():
            columns[number] = columns[number] * weekdays.on(days[number], rows)
        return columns

    def residuals(self, rows: Array, expected: Array, observed: Array | None = None) -> Array:
        """Standardised and weighted: their squares add up to -2 log likelihood, but for terms in the spreads."""
        observed = self.observed if observed is None else observed
        return self.noise.residuals(observed, expected, self.column_spreads(rows)) * np.sqrt(self.weights)

    def cell_log_likelihoods(self, rows: Array, expected: Array, observed: Array | None = None) -> Array:
        observed = self.observed if observed is None else observed
        with np.errstate(all="ignore"):
            remainders = self.weights * self.noise.remainders(observed, self.column_spreads(rows))
            cells = -(self.residuals(rows, expected, observed) ** 2 + remainders) / 2
        return np.where(np.isnan(cells), -np.inf, cells)

    def log_likelihood(self, rows: Array, expected: Array, observed: Array | None = None) -> Array:
        """-inf where a run failed. `observed` replaces the study's data, in the shape (cells,) or (n, cells)."""
        return self.cell_log_likelihoods(rows, expected, observed).sum(axis=1)

    def simulate(self, rows: Array, expected: Array, random: np.random.Generator) -> Array:
        """Data as the model would make them."""
        return self.noise.simulate(expected, self.column_spreads(rows), random)

    def reported(self, rows: Array) -> dict[str, Array]:
        """The unknowns by name, with the weekday factors in place of their contrasts."""
        named = dict(zip(self.inputs, rows.T, strict=False))
        for weekdays in self.weekdays.values():
            named |= weekdays.by_name(rows)
        return named | dict(zip(self.names[self.curve_size :], rows.T[self.curve_size :], strict=True))
