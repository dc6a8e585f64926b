"""A few runs, as lines for a phase portrait."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.dynamics.long_run.fates import RELATIVE_ERRORS, restartable
from epipipe.dynamics.long_run.records import Path
from epipipe.dynamics.long_run.steady import Steady
from epipipe.dynamics.roles import infectable_states
from epipipe.engine.integrator import Integrator
from epipipe.spec.expressions.expr import sum_of
from epipipe.spec.study import Array

_TIMES = np.append(0, np.geomspace(1e-8, 1, 30_000))  # as shares of the run
_WAVES = 6  # more would blacken the plot
_RESOLUTION = 0.005  # of the plot
_DECADES = 10


class Paths:
    def __init__(self, steady: Steady) -> None:
        system, self._population = restartable(steady), steady.population
        self.susceptible = system.states[min(infectable_states(system), default=0)].compartment
        x = sum_of(state.symbol for state in system.states if state.compartment == self.susceptible)
        y = sum_of(state.symbol for state in steady.states if state.infected)
        self._integrator = Integrator(system, 1.0, (), [x, y], _TIMES, RELATIVE_ERRORS, np.float64)

    def __call__(self, days: Array, starts: Array, ending: int, *, on_cycle: bool = False) -> Iterator[Path]:
        for x, y in zip(*self._integrator(np.vstack([days, starts])).samples, strict=True):
            if np.isfinite(x).all():
                kept = self._outline(x, y)
                yield Path(ending, x[kept].tolist(), y[kept].tolist(), on_cycle)

    def _outline(self, x: Array, y: Array) -> np.ndarray:
        """The positions of points about evenly spread along the first waves."""
        height = np.log10(np.maximum(y / self._population, 10.0**-_DECADES)) / _DECADES
        travelled = np.append(0, np.cumsum(np.hypot(np.diff(x / self._population), np.diff(height))))
        kept = np.append(np.unique(travelled // _RESOLUTION, return_index=True)[1], len(x) - 1)
        rises = np.diff(height[kept])
        crests = np.flatnonzero((rises[:-1] > 0) & (rises[1:] < 0)) + 1
        return kept[: crests[_WAVES] + 1] if len(crests) > _WAVES else kept
