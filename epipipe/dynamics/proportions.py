"""Linear demography that grows or declines for ever: its proportions, at the starting total.

The growth rate is the least drain on every compartment that keeps them all bounded. Just above it, the steady state
is the dominant eigenvector, weighted by the start where several parts grow alike.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.demography import Block
from epipipe.dynamics.lanes import Mask, block_totals
from epipipe.dynamics.network import NEGLIGIBLE, TINY
from epipipe.engine.function import Function
from epipipe.spec.expressions.expr import Expr, all_of, leaf, sum_of
from epipipe.spec.study import Array
from epipipe.spec.system import System

_HALVINGS = 110  # enough to narrow the bracket of a growth rate to adjacent numbers
_CLEARANCE = 1e-12  # how far, relatively, the drain stays above the growth rate


class Proportions:
    def __init__(self, system: System, blocks: Sequence[Block]) -> None:
        self._block_of = np.array([number for number, block in enumerate(blocks) for _ in block.members])
        drains = {i: leaf("input", f"drain {i}") for block in blocks for i in block.members}
        weights = [leaf("input", f"weight {number}") for number in range(len(blocks))]
        networks = [block.network(system, drains) for block in blocks]
        sizes: list[Expr] = []
        for block, network, weight in zip(blocks, networks, weights, strict=True):
            steady = network.solve({i: network.inflow[i] + weight * block.start[i] for i in block.members})
            sizes += [steady[i] for i in block.members]
        arguments = [*system.input_symbols, *drains.values(), *weights]
        self._steady = Function(arguments, [*(network.is_bounded for network in networks), *sizes])
        facts = [network.speed for network in networks] + [block.size for block in blocks]
        facts += [sum_of(block.start.values()) for block in blocks]
        self._facts = Function(system.input_symbols, [all_of(network.is_positive for network in networks), *facts])

    def __call__(self, values: Array) -> tuple[Array, Mask]:
        """The sizes and their trends, shape (2, members, n), and the scenarios for which the method holds."""
        facts = self._facts(values)
        speed, size, start = np.split(facts[1:], 3)
        with np.errstate(all="ignore"):
            # A compartment that stays empty has no say in the growth rate.
            _, filled = self._drained(values, speed, speed, np.True_)
            bounded, limit = self._drained(values, np.zeros_like(speed), speed, filled > 0)
            total = block_totals(self._block_of, limit)
            trend = np.select([~bounded | ~(NEGLIGIBLE * total < size), total < NEGLIGIBLE * start], [1.0, -1.0], 0.0)
            rate = np.where(bounded & (trend >= 0), 0, self._growth_rate(values, speed, filled > 0))
            _, limit = self._drained(values, rate + _CLEARANCE * abs(rate), speed, filled > 0)
            total = block_totals(self._block_of, limit)
            limit[limit < NEGLIGIBLE * total[self._block_of]] = 0
            limit *= np.where(trend == 0, 1, size / total)[self._block_of]
        return np.stack([limit, trend[self._block_of]]), facts[0] != 0

    def _growth_rate(self, values: Array, speed: Array, filled: Mask) -> Array:
        low, high = -speed, speed
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            bounded, _ = self._drained(values, middle, speed, filled)
            low, high = np.where(bounded, low, middle), np.where(bounded, middle, high)
        return high

    def _drained(self, values: Array, rate: Array, speed: Array, filled: Mask | np.bool_) -> tuple[Mask, Array]:
        """Whether each block is bounded under this drain, and the steady sizes."""
        drains = np.where(filled, rate[self._block_of], speed[self._block_of]) + TINY
        result = self._steady(np.concatenate([values, drains, np.maximum(rate, TINY)]))
        return result[: len(rate)] != 0, result[len(rate) :]
