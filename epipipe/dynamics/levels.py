"""Starts for Newton's method, from a scan down the levels of prevalence: for models with several drivers.

At each level the infected are scaled to that prevalence, and the drivers are renewed from the steady state a few
times. The *gain* is the steady state's own prevalence over the level, so it is 1 at an equilibrium. Unlike the descent,
the scan keeps all drivers in step with each other, and goes by prevalence rather than by force.
"""

from __future__ import annotations

import numpy as np

from epipipe.dynamics.drivers import Drivers
from epipipe.dynamics.lanes import Mask
from epipipe.dynamics.network import NEGLIGIBLE
from epipipe.dynamics.roles import infected_states, initial_size
from epipipe.engine.function import Function
from epipipe.spec.expressions.expr import leaf, make, substitute, sum_of, where
from epipipe.spec.study import Array
from epipipe.spec.system import System

_RATIOS = (1.25,) * 48 + (3.0,) * 18  # from one level to the next
_RENEWALS = 4
_HALVINGS = 6
_NEAR_MISS = 0.8  # a peak of the gain that is lower than this cannot reach 1 between levels
_NOISE = 1e-9


class LevelScan:
    def __init__(self, system: System, drivers: Drivers) -> None:
        level, infected, size = leaf("input", "level of prevalence"), infected_states(system), initial_size(system)
        bounded = [where(make("lt", NEGLIGIBLE * steady, size), steady, 0) for steady in drivers.steady]
        gain = sum_of(bounded[i] for i in infected) / level
        scaled = dict(zip(system.symbols, drivers.steady, strict=True))
        scaled |= {system.symbols[i]: scaled[system.symbols[i]] / gain for i in infected}
        living = sum_of(each for each, state in zip(bounded, system.states, strict=True) if not state.dead)
        results = [gain, living, *substitute(drivers.meanings, scaled)]
        self._renewed = Function([*system.input_symbols, level, *drivers.symbols], results)

    def __call__(self, values: Array, summit: Array, bottom: Array, at_work: Mask) -> tuple[Array, Array]:
        """The drivers where the gain first reaches 1, and just before its nearest miss above that. NaN for none.

        `summit` and `bottom` are drivers with much and with little infection.
        """
        ones = np.ones((1, values.shape[1]))
        level = 2 * np.maximum(*(self._renewed(np.concatenate([values, ones, each]))[1] for each in (summit, bottom)))
        gain, drivers = self._settled(values, level, summit, at_work)
        crossing, miss, earlier = np.full_like(drivers, np.nan), np.full_like(drivers, np.nan), drivers
        high, low, best = level, level, np.full_like(level, _NEAR_MISS)
        is_open, rose = np.ones(len(level), bool), np.zeros(len(level), bool)
        for ratio in _RATIOS:
            new_gain, renewed = self._settled(values, level / ratio, drivers, at_work)
            crosses = is_open & (new_gain > 1 + _NOISE)
            peaked = is_open & rose & (new_gain < gain - _NOISE) & (gain > best)
            crossing, miss = np.where(crosses, drivers, crossing), np.where(peaked, earlier, miss)
            high, low = np.where(crosses, level, high), np.where(crosses, level / ratio, low)
            is_open, rose, best = is_open & ~crosses, new_gain > gain, np.where(peaked, gain, best)
            level, gain, earlier, drivers = level / ratio, new_gain, drivers, renewed
            if not is_open.any():
                break
        return self._narrowed(values, high, low, crossing, at_work), miss

    def _narrowed(self, values: Array, high: Array, low: Array, drivers: Array, at_work: Mask) -> Array:
        is_missing = np.isnan(drivers)
        for _ in range(_HALVINGS):
            middle = (high + low) / 2
            gain, drivers = self._settled(values, middle, drivers, at_work)
            high, low = np.where(gain > 1, high, middle), np.where(gain > 1, middle, low)
        return np.where(is_missing, np.nan, drivers)

    def _settled(self, values: Array, level: Array, drivers: Array, at_work: Mask) -> tuple[Array, Array]:
        arguments = np.concatenate([values, level[None], drivers])
        for _ in range(_RENEWALS):
            results = self._renewed(arguments)
            arguments[-len(drivers) :] = np.where(at_work, results[2:], 0)
        return results[0], arguments[-len(drivers) :]
