"""Demography that is not linear, integrated over ever longer spans until it settles.

Each span starts from the proportions that the last one reached, so growth and decline cost no precision.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.demography import Block
from epipipe.dynamics.lanes import block_totals
from epipipe.engine.function import Function
from epipipe.spec.expressions.expr import ZERO, leaf, substitute
from epipipe.spec.study import Array, SolverSettings
from epipipe.spec.system import State, System, Transfer

_SETTINGS = SolverSettings("rodas", rtol=1e-10, atol=1e-14)
_FIRST_SPAN = 2.0**-4  # days
_LONG_SPAN = 1e5  # days; a change must be absent for this long, which notices rates down to 1e-13
_ENDLESS_SPAN = 1e18
_UNCHANGED = 1e-8  # of the total
_FAR = 1e20  # a total that has changed by this factor grows or declines for ever
_STEADY_PACE = 8  # spans stop doubling while the total changes by more than this factor in one
_MOST_SPANS = 200


class Settler:
    def __init__(self, system: System, blocks: Sequence[Block]) -> None:
        from epipipe.engine.integrator import Integrator

        self._block_of = np.array([number for number, block in enumerate(blocks) for _ in block.members])
        starts = [size for block in blocks for size in block.start.values()]
        self._start = Function(system.input_symbols, [*(block.size for block in blocks), *starts])
        scaled = _scaled_system(system, blocks)
        self._advance = Integrator(
            scaled, 1.0, samples=scaled.symbols, times=np.ones(1), settings=_SETTINGS, sample_dtype=np.float64
        )

    def __call__(self, values: Array) -> Array:
        """The sizes and their trends, shape (2, members, n). NaN where a scenario fails or never settles."""
        block = self._block_of
        start, shares = np.split(self._start(values), [block[-1] + 1])
        size, shares = start.copy(), shares / start[block]
        span, trend = np.full_like(size, _FIRST_SPAN), np.full_like(size, np.nan)
        for _ in range(_MOST_SPANS):
            live = np.flatnonzero((span > 0).any(axis=0))
            if not live.size:
                break
            with np.errstate(all="ignore"):
                step = self._next(values[:, live], start[:, live], size[:, live], span[:, live], shares[:, live])
            trend[:, live] = np.where(span[:, live] > 0, step[3], trend[:, live])
            size[:, live], span[:, live], shares[:, live] = step[:3]
        sizes = shares * np.select([trend == 0, abs(trend) == 1], [size, start], np.nan)[block]
        return np.stack([sizes, trend[block]])

    def _next(self, values: Array, start: Array, size: Array, span: Array, shares: Array) -> tuple[Array, ...]:
        """The size, span, shares and trend after one more span. The span is 0 for a block that is done."""
        reached = self._advance(np.concatenate([values, size, span, shares])).samples[:, :, 0]
        reached = np.where((span > 0)[self._block_of], np.maximum(reached, 0), shares)
        total = block_totals(self._block_of, reached)
        growth = np.where((span > 0) & (total != 0), total, 1)
        reached, size = reached / growth[self._block_of], size * growth
        same_shares = block_totals(self._block_of, abs(reached - shares)) <= _UNCHANGED
        settled = same_shares & (abs(growth - 1) <= _UNCHANGED) & (span >= _LONG_SPAN)
        endless = same_shares & ((size > _FAR * start) | (size < start / _FAR) | (span > _ENDLESS_SPAN))
        trend = np.select([settled, endless], [0, np.sign(growth - 1)], np.nan)
        pace = np.where((growth < _STEADY_PACE) & (growth > 1 / _STEADY_PACE), 2, 1)
        return size, np.where(settled | endless | ~np.isfinite(size), 0, span * pace), reached, trend


def _scaled_system(system: System, blocks: Sequence[Block]) -> System:
    """Each block in shares of its `size`, and with its `span` as the unit of time."""
    members = [i for block in blocks for i in block.members]
    states = tuple(State(system.states[i].compartment, system.states[i].group, False, False) for i in members)
    transfers = []
    for number, block in enumerate(blocks):
        size, span = leaf("input", f"size {number}"), leaf("input", f"span {number}")
        place: dict[int | None, int] = {i: members.index(i) for i in block.members}
        people = {system.symbols[i]: size * system.symbols[i] for i in block.members}
        for old, amount in zip(block.transfers, substitute([t.amount for t in block.transfers], people), strict=True):
            ends = place.get(old.source), place.get(old.target)
            transfers.append(Transfer(old.flow, *ends, amount * (span / size), None, False))
    inputs = (*system.inputs, *(f"{what} {number}" for what in ("size", "span") for number in range(len(blocks))))
    return System(inputs, states, tuple(transfers), (ZERO,) * len(states), None, (), {}, ()).with_initial_inputs()
