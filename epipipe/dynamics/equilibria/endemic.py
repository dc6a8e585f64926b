"""The endemic equilibrium of highest prevalence of each scenario, and its stability."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epipipe.dynamics.equilibria.driver_descent import UNSUITED, Descent
from epipipe.dynamics.equilibria.drivers import has_drivers
from epipipe.dynamics.equilibria.newton_search import Newton
from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.dynamics.linalg.scenario_columns import Mask, add_rows, in_pieces
from epipipe.dynamics.precise_flows import with_precise_flows
from epipipe.dynamics.reproduction.next_generation import Linearisation
from epipipe.dynamics.reproduction.reproduction_numbers import AtDiseaseFree
from epipipe.dynamics.search_status import Found
from epipipe.engine.codegen.array_function import Function
from epipipe.jit.compile_once import once
from epipipe.spec.expressions.calculus import directional
from epipipe.spec.expressions.expr import make, substitute, sum_of
from epipipe.spec.study import Array
from epipipe.spec.system import System

_WORKING_ARRAYS = 64  # of one number a scenario; pieces of this width stay in the cache

_FAINT = 1e-8  # of the total; at a higher prevalence the steps are too fine to matter
_TRACE = 1e-10  # of the total; so few last only if they can invade or are imported
_NUDGE = 1e-3  # relative; the check notices steps of about its square


class Endemic:
    """For a system without interventions that does not depend on time."""

    def __init__(self, system: System) -> None:
        self._system = with_precise_flows(system)
        self._equations = Equations(self._system)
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


class RoundingCheck:
    """Equilibria that only rounding makes.

    A difference that is 0 without infection only for the values given, such as `1 - c * exp(-x)` with c = 1 or
    `population - S - R`, escapes `precise_flows`. It is a staircase for the very smallest numbers of infected, and one
    of its steps can balance recovery. There, the new infections do not change as their slope says, or have no cause.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._system = equations, equations.system

    def revise(self, values: Array, sizes: Array, status: NDArray[np.int8]) -> None:
        """Change the status of such scenarios. There is no equilibrium if a few infected would die out."""
        lanes = np.flatnonzero(status == Found.FOUND)
        if not lanes.size:
            return
        live = np.nan_to_num(sizes[self._equations.live].take(lanes, axis=1), posinf=0)
        faint = add_rows(live[self._equations.infected]) < _FAINT * add_rows(live)
        if faint.any():
            lanes = lanes[faint]
            rough, imported = self._symptoms(np.concatenate([values[:, lanes], live[:, faint]])) != 0
            declines = self._growth_rate(values[:, lanes]) <= 0
            is_trace = add_rows(live[self._equations.infected])[faint] < _TRACE * add_rows(live)[faint]
            status[lanes[is_trace & declines & ~self._has_imports(values[:, lanes])]] = Found.NOT_FOUND
            status[lanes[rough]] = np.where(declines & ~imported, Found.NONE, Found.NOT_FOUND)[rough]

    def _has_imports(self, values: Array) -> Mask:
        free = self._growth_rate.disease_free(values)[0, self._equations.live]
        return np.asarray(~(add_rows(self._equations.residual(values, free)[self._equations.infected]) <= 0))

    @once
    def _symptoms(self) -> Function:
        system, symbols = self._system, self._equations.symbols
        infected = [symbols[place] for place in self._equations.infected]
        arriving = [t for t in system.transfers if t.target is not None and system.symbols[t.target] in infected]
        cases = sum_of(t.amount for t in arriving if t.source is None or not system.states[t.source].infected)
        more, fewer, none = (
            substitute([cases], {symbol: factor * symbol for symbol in infected})[0]
            for factor in (1 + _NUDGE, 1 - _NUDGE, 0)
        )
        (slope,) = directional([cases], {symbol: symbol for symbol in infected})
        rough = make("gt", make("abs", (more - fewer) / (2 * _NUDGE) - slope), _NUDGE * cases)
        return Function([*system.input_symbols, *symbols], [rough, make("gt", none, _NUDGE * cases)])

    @once
    def _growth_rate(self) -> AtDiseaseFree:
        return AtDiseaseFree(self._system, Linearisation(self._system, infection_free=True).jacobian(), radius=False)
