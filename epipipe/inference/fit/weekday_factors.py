"""A factor for each day of the week, by which a column is reported above or below the model's value."""

from __future__ import annotations

import numpy as np

from epipipe.spec.clock import weekdays_of
from epipipe.spec.study import Array, Observation, Study

NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Weekdays:
    """The factors average 1, so the unknowns are one fewer: orthonormal *contrasts* between their logarithms.

    A day of the week on which the column has no row keeps the factor 1.
    """

    def __init__(self, study: Study, observation: Observation, first: int) -> None:
        """`first` is the position of its first contrast among the unknowns."""
        from scipy.linalg import helmert

        self._unit = study.time_unit
        self._present = np.unique(weekdays_of(observation.days, self._unit))
        self._basis = helmert(len(self._present))
        self.positions = slice(first, first + len(self._basis))
        self.contrast_names = [f"weekday contrast {i + 1} of {observation.column}" for i in range(len(self._basis))]
        days = [f"day {day} of the week" for day in range(7)]
        if study.start:
            days = [NAMES[(study.start.weekday() + day) % 7] for day in range(7)]
        self._names = {int(day): f"factor of {observation.column} on {days[day]}" for day in self._present}

    def on(self, days: Array, rows: Array) -> Array:
        """The factor on each of these days, for each row of unknowns."""
        return self._factors(rows)[:, weekdays_of(days, self._unit)]

    def by_name(self, rows: Array) -> dict[str, Array]:
        factors = self._factors(rows)
        return {name: factors[:, day] for day, name in self._names.items()}

    def _factors(self, rows: Array) -> Array:
        # Not a matrix product, whose rounding may depend on the number of rows.
        logarithms = (rows[:, self.positions, None] * self._basis).sum(axis=1)
        sizes = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
        factors = np.ones((len(rows), 7))
        factors[:, self._present] = sizes / sizes.mean(axis=1, keepdims=True)
        return factors
