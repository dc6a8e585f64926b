"""The disease-free state of each scenario.

Linear demography has its limit in closed form: the solution of A x + b + TINY (start - x) = 0, which is exact for
closed populations, absorbing compartments and rates of 0 alike. Scenarios that grow or decline for ever get the
dominant eigenvector instead, and all others are integrated.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from epipipe.dynamics.demography import demographic_blocks, dying_out, is_linear
from epipipe.dynamics.lanes import for_distinct
from epipipe.dynamics.network import NEGLIGIBLE, TINY
from epipipe.dynamics.proportions import Proportions
from epipipe.dynamics.roles import at_time_zero, emptied_initial, without_infected
from epipipe.dynamics.settling import Settler
from epipipe.engine.function import Function
from epipipe.engine.once import once
from epipipe.spec.expressions.expr import ZERO, Expr, all_of, find, make, num, substitute, sum_of, where
from epipipe.spec.study import Array
from epipipe.spec.system import System

_LARGEST_ELIMINATION = 60  # compartments in one block; the expressions can grow with the cube of this


class DiseaseFree:
    """The wanted states, and those that they depend on, once settled. The others keep their starting values."""

    def __init__(self, system: System, wanted: Iterable[int]) -> None:
        self._system = system
        self._blocks = demographic_blocks(system, wanted) if system.disease_free is None else []
        self.members = [i for block in self._blocks for i in block.members]
        self._linear = all(
            len(block.members) <= _LARGEST_ELIMINATION and all(is_linear(t.amount) for t in block.transfers)
            for block in self._blocks
        )

    @once
    def closed_form(self) -> tuple[list[Expr], Expr]:
        """The state as expressions of the inputs, and the condition under which they hold."""
        sizes, conditions = self._start(), []
        if not self._linear:
            return sizes, ZERO
        for block in self._blocks:
            network = block.network(self._system, dict.fromkeys(block.members, num(TINY)))
            limit = network.solve({i: network.inflow[i] + TINY * block.start[i] for i in block.members})
            total = sum_of(limit.values())
            lasts = make("ge", total, NEGLIGIBLE * sum_of(block.start.values()))
            conditions += [network.is_positive, network.is_bounded, lasts, make("lt", NEGLIGIBLE * total, block.size)]
            for i, size in limit.items():
                sizes[i] = where(make("lt", size, NEGLIGIBLE * total), 0, size)
        return sizes, all_of(conditions)

    def __call__(self, values: Array) -> Array:
        """Shape (2, states, n): the sizes, and the trend of each: 1 for endless growth, -1 for decline, else 0."""
        closed = self._closed_form(values)
        result = np.stack([closed[1:], np.zeros_like(closed[1:])])
        rest = np.flatnonzero(closed[0] == 0)
        if rest.size:
            members = np.array(self.members)[:, None]
            result[:, members, rest] = for_distinct(self._settle, values[:, rest], self._inputs_read)
            if (result[1] < 0).any():
                result[:, dying_out(self._system, self._blocks, result[1])] = 0
        return result

    def _start(self) -> list[Expr]:
        system = self._system
        if system.disease_free is None:
            return emptied_initial(system)
        return substitute(system.disease_free, {**without_infected(system), **at_time_zero(system)})

    @once
    def _closed_form(self) -> Function:
        sizes, holds = self.closed_form
        return Function(self._system.input_symbols, [holds, *sizes])

    @once
    def _inputs_read(self) -> list[int]:
        amounts = [transfer.amount for block in self._blocks for transfer in block.transfers]
        read = find([*amounts, *(size for block in self._blocks for size in block.start.values())], "input")
        return [self._system.input_symbols.index(symbol) for symbol in read]

    def _settle(self, values: Array) -> Array:
        if not self._linear:
            return self._settler(values)
        result, positive = self._proportions(values)
        if not positive.all():
            result[:, :, ~positive] = self._settler(values[:, ~positive])
        return result

    @once
    def _proportions(self) -> Proportions:
        return Proportions(self._system, self._blocks)

    @once
    def _settler(self) -> Settler:
        return Settler(self._system, self._blocks)
