"""The size of a population whose susceptibles have no compartment, as in `beta * (population - I - R) * I`.

The compartments of such a model do not add up to its population, and may start with a single case among billions.
The population is the number of infected at which new infections stop.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from epipipe.dynamics.compartment_roles import infected_states, populations
from epipipe.engine.codegen.array_function import Function
from epipipe.spec.study import Array
from epipipe.spec.system import System

_LEVELS = 4.0 ** np.arange(-10, 25)
_TRACE = 1e-9  # of a level: what the other infected compartments hold, so that there is a force of infection


class ImpliedPopulations:
    def __init__(self, system: System) -> None:
        self._populations, self._infected = populations(system), infected_states(system)
        infections = [t for t in system.transfers if t.infection and t.source is None and t.target in self._infected]
        self._entries: dict[int, int] = {}  # by population, a compartment that is infected from outside
        amounts = []
        for number, members in enumerate(self._populations):
            if first := next((t for t in infections if t.target in members), None):
                assert first.target is not None
                self._entries[number] = first.target
                amounts.append(first.amount)
        if amounts:
            self._initial = Function(system.input_symbols, system.initial)
            self._amounts = Function([*system.input_symbols, *system.symbols], amounts)

    def __call__(self, values: Array) -> Array:
        """Shape (populations, n). 0 for a population that has all its compartments, or whose infections never stop."""
        sizes = np.zeros((len(self._populations), values.shape[1]))
        for row, number in enumerate(self._entries):
            sizes[number] = self._size(values, row, number)
        return sizes

    def _size(self, values: Array, row: int, number: int) -> Array:
        from scipy.optimize.elementwise import find_root

        others = self._initial(values)
        others[self._populations[number]] = 0

        def infections(level: Array, lanes: NDArray[np.intp]) -> Array:
            sizes = others[:, lanes]
            sizes[self._infected] = _TRACE * level
            sizes[self._entries[number]] = level
            return self._amounts(np.concatenate([values[:, lanes], sizes]))[row]

        lanes = np.arange(values.shape[1])
        reverses = np.array([infections(np.full(len(lanes), level), lanes) < 0 for level in _LEVELS])
        first = reverses.argmax(axis=0)
        with np.errstate(all="ignore"):
            found = find_root(infections, (_LEVELS[first - 1], _LEVELS[first]), args=(lanes,))
        return np.where((first > 0) & found.success, found.x, 0)
