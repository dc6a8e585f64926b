"""A change of variables that follows the bend of a posterior's ridge, to second order.

Data fix some combinations of the unknowns tightly, such as the sum of a schedule's growth rates, and those are not
linear in the unknowns. Take axes y along which the Gauss-Newton Gaussian is standard, ordered from the one that the
data fix least to the one that they fix most. With residuals r and their Jacobian J, each of the last axes is shifted by

    -1/2 sum_{a, b < i} (J' d2r/dy_a dy_b)_i y_a y_b

which undoes what the looser axes do to the residuals. A shift reads only earlier axes, so volumes are kept.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epipipe.spec.study import Array

MOST_BENT = 12  # axes
DIFFERENCE = 0.3  # in standard deviations


@dataclass(frozen=True, eq=False)
class Bend:
    """It acts on offsets from the mode, in the shape (n, unknowns)."""

    to_axes: Array  # (unknowns, unknowns)
    forms: Array  # (unknowns, bent axes * unknowns): the quadratic form of each shift
    bent_axes: Array  # (bent axes, unknowns)

    @classmethod
    def measured(cls, residuals: Callable[[Array], Array], axes: Array) -> Bend:
        """`residuals` takes offsets. The rows of `axes` are offsets of one standard deviation, and uncorrelated."""
        size = len(axes)
        jacobian = (residuals(DIFFERENCE * axes) - residuals(-DIFFERENCE * axes)) / (2 * DIFFERENCE)
        turn = np.linalg.eigh(np.nan_to_num(jacobian @ jacobian.T))[1].T
        axes, bent = turn @ axes, np.arange(max(size - MOST_BENT, 0), size)
        tight = (turn @ jacobian)[bent].T

        steps = DIFFERENCE * np.vstack([np.zeros(size), axes])
        values = np.array([residuals(step + steps) @ tight for step in steps])
        second = (values[1:, 1:] - values[1:, :1] - values[:1, 1:] + values[0, 0]) / DIFFERENCE**2
        is_earlier = np.maximum.outer(np.arange(size), np.arange(size))[:, :, None] < bent
        forms = np.where(is_earlier & np.isfinite(second), -second / 2, 0)
        return cls(np.linalg.inv(axes), forms.transpose(0, 2, 1).reshape(size, -1), axes[bent])

    def applied(self, offsets: Array) -> Array:
        # Row by row, since the rounding of a product of matrices depends on their number of rows.
        y = offsets[:, None, :] @ self.to_axes
        shifts = (y @ self.forms).reshape(len(y), len(self.bent_axes), -1) @ y.mT
        return offsets + (shifts.mT @ self.bent_axes)[:, 0]

    def undone(self, bent: Array) -> Array:
        """Each pass makes one more axis exact."""
        offsets = bent
        for _ in self.bent_axes:
            offsets = offsets + (bent - self.applied(offsets))
        return offsets
