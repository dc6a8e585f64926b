"""The endemic equilibrium of highest prevalence of each scenario, and its stability."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.descent import UNSUITED, Descent
from epipipe.dynamics.drivers import has_drivers
from epipipe.dynamics.equations import Equations
from epipipe.dynamics.found import Found
from epipipe.dynamics.lanes import add_rows, in_pieces
from epipipe.dynamics.newton import Newton
from epipipe.dynamics.rounding import RoundingCheck
from epipipe.engine.once import once
from epipipe.spec.study import Array
from epipipe.spec.system import System

_WORKING_ARRAYS = 64  # of one number a scenario; pieces of this width stay in the cache


class Endemic:
    """For a system without interventions that does not depend on time."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._equations = Equations(system)
        self._rounding = RoundingCheck(self._equations)
        self._infected = [self._equations.live[place] for place in self._equations.infected]

    def __call__(self, values: Array) -> tuple[Array, Array, Array]:
        """The sizes of all states, the stability (1, 0 or NaN) and the status.

        Sizes are NaN where no equilibrium was found, and for a compartment that goes on filling at the equilibrium.
        """
        found = self._search(values)
        sizes, status = found[:-1], found[-1].astype(np.int8)
        self._rounding.revise(values, sizes, status)
        lanes = np.flatnonzero(status == Found.FOUND)
        stable = np.full(values.shape[1], np.nan)
        if lanes.size:
            # The size of a compartment that fills for ever can enter no flow, so any finite one will do.
            live = np.nan_to_num(sizes[self._equations.live][:, lanes], posinf=0)
            stable[lanes] = self._equations.stability(values[:, lanes], live)
        return np.where((status == Found.FOUND) & np.isfinite(sizes), sizes, np.nan), stable, status

    def _search(self, values: Array) -> Array:
        """The sizes, and the status as a last row."""
        found = np.full((len(self._system.states) + 1, values.shape[1]), np.nan)
        found[-1] = UNSUITED if self._infected else Found.NONE
        if self._infected and has_drivers(self._system):
            found = in_pieces(self._by_descent, values, _WORKING_ARRAYS + self._descent.cells)
        rest = np.flatnonzero(found[-1] >= Found.NOT_FOUND)
        if rest.size:
            # A descent that hovered without settling is a sign of an equilibrium, whatever Newton's method says.
            hovered = found[-1] == Found.NOT_FOUND
            found[:, rest] = in_pieces(self._by_newton, values[:, rest], len(self._equations.live) ** 2)
            found[-1, hovered & (found[-1] == Found.NONE)] = Found.NOT_FOUND
        return found

    def _by_descent(self, values: Array) -> Array:
        return self._highest(self._descent(values))

    def _by_newton(self, values: Array) -> Array:
        return self._highest(self._newton(values))

    def _highest(self, ends: Sequence[tuple[Array, Array]]) -> Array:
        """The best of several searches. There is none only if each of them says so."""
        best = np.concatenate([ends[0][0], np.full((1, len(ends[0][1])), Found.NONE)])
        record = np.zeros(best.shape[1])
        for sizes, status in ends:
            prevalence = add_rows(sizes[self._infected])
            better = (status == Found.FOUND) & (prevalence > record) & np.isfinite(prevalence)
            best[:-1, better], record[better] = sizes[:, better], prevalence[better]
            best[-1] = np.maximum(best[-1], status)
        best[-1, record > 0] = Found.FOUND
        return best

    @once
    def _descent(self) -> Descent:
        return Descent(self._system)

    @once
    def _newton(self) -> Newton:
        return Newton(self._equations)
