"""Equilibria that only rounding makes.

A force such as `1 - exp(-beta * I / N)` is a staircase for the very smallest I, and one of its steps can balance
recovery although R0 < 1. There, the new infections do not change as their slope says.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from epipipe.dynamics.equations import Equations
from epipipe.dynamics.found import Found
from epipipe.dynamics.lanes import add_rows
from epipipe.dynamics.next_generation import Linearisation
from epipipe.dynamics.reproduction import AtDiseaseFree
from epipipe.engine.function import Function
from epipipe.engine.once import once
from epipipe.spec.expressions.calculus import directional
from epipipe.spec.expressions.expr import make, substitute, sum_of
from epipipe.spec.study import Array

_FAINT = 1e-8  # of the total; at a higher prevalence the steps are too fine to matter
_NUDGE = 1e-3  # relative; the check notices steps of about its square


class RoundingCheck:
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
            dies_out = (self._growth_rate(values[:, lanes]) <= 0) & ~imported
            status[lanes[rough]] = np.where(dies_out, Found.NONE, Found.NOT_FOUND)[rough]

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
