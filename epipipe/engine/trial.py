"""Trying one step, with an embedded pair or the Taylor series."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from epipipe.engine import taylor
from epipipe.engine.control import Control
from epipipe.engine.elementary import rough_power
from epipipe.engine.field import CompiledField
from epipipe.engine.lanes import Attempt, Lanes
from epipipe.engine.memory import Cell, MaskCell
from epipipe.engine.space import Space, States
from epipipe.engine.steppers.base import Stepper, interpolate
from epipipe.engine.vector import Mask, Vector

_SAFETY, _SHRINK, _GROW = 0.85, 0.2, 6.0
_FIRST_STEP, _INSTANT = 0.2, 1e-7  # of the fastest time scale
_NEAR_LIMIT = 0.42  # of stability; the fastest fixed rate may be only half the spectral radius
_TERM_RATIO, _DAMPED_RATIO = 1 / 12, 1.0
_ALMOST = 1 + 1e-9  # a step this close to a stop goes all the way
_SHORTEST_REACH = 1e-3  # a series that serves for less of its unit may have overflowed


class Trial:
    """The outcome of the latest try. A stepper of None is the Taylor series."""

    def __init__(self, space: Space, lanes: Lanes, control: Control, steppers: Sequence[Stepper | None]) -> None:
        self._space, self._lanes, self._control = space, lanes, control
        self._field = CompiledField(space)
        self._taylor = taylor.Taylor(space) if None in steppers else None
        self._new_y = space.array()
        terms = max((stepper.dense_terms for stepper in steppers if stepper), default=0)
        self._dense = self._taylor.rows if self._taylor else [space.array() for _ in range(terms)]
        self._h, self._reach = Cell(space.code, 0), Cell(space.code, 1)
        self._time_scale = Cell(space.code, 1)
        self.wanted = Cell(space.code, math.inf)
        self.passed = MaskCell(space.code, False)
        self.next_step = Cell(space.code, 0)

    def attempt(self) -> Attempt:
        lanes = self._lanes
        return Attempt(self._space, lanes.t.value, self._h.value, self._reach.value, lanes.y, self._new_y, self._dense)

    def restart(self, due: Mask, fastest_rate: Vector) -> None:
        """Begin with a short step, since the equations have changed."""
        self._time_scale.set(1 / fastest_rate.max(0.1), due)
        self.wanted.set((self._time_scale.value * _FIRST_STEP).max(self._instant()).min(self.wanted.value), due)

    def held_back(self, step: Vector, stable_until: float) -> Mask:
        """Whether stability, rather than accuracy, may be what limits a step this long."""
        return step * self._space.emitter({})(self._space.problem.fastest_rate) > _NEAR_LIMIT * stable_until

    def _instant(self) -> Vector:
        """A step far shorter than every time scale, yet long enough to move the clock."""
        return (self._time_scale.value * _INSTANT).max(self._lanes.t.value * 1e-11)

    def run(self, stepper: Stepper | None, stepping: Mask, longest: Vector, to_stop: Vector) -> None:
        """Step about as far as `wanted`, no further than `longest`, and exactly `to_stop` if that is in reach."""
        self._control.overlook_the_negligible(stepping & (self.wanted.value <= self._instant()))

        def length(step: Vector) -> Vector:
            step = step.min(longest)
            self._h.set((step * _ALMOST >= to_stop).choose(to_stop, step))
            return self._h.value

        if stepper:
            passed = self._embedded(stepper, length(self.wanted.value))
        else:
            passed = self._series(self.wanted.value, length)
        self.passed.set(passed)

    def _embedded(self, stepper: Stepper, h: Vector) -> Mask:
        space, y = self._space, States.of(self._lanes.y)
        step = stepper.step(self._field, self._lanes.t.value, y, h)
        for i in space.positions():
            self._new_y[i] = step.y.at(i)
            for k, term in enumerate(self._dense):
                term[i] = step.dense[k].at(i) if k < stepper.dense_terms else 0
        error = self._control.error(self._new_y, step.error, stepper.slack)
        self._reach.set(1)
        factor = rough_power(error, -1 / stepper.error_order) * _SAFETY if stepper.error_order else h.code.vector(1)
        self.next_step.set(h * factor.max(_SHRINK).min(_GROW))
        return error <= 1

    def _series(self, unit: Vector, length: Callable[[Vector], Vector]) -> Mask:
        assert self._taylor
        y, inverse = self._lanes.y, 1 / unit
        self._taylor.expand(self._lanes.t.value, y, unit)
        *_, before, last = self._dense
        damped = self.held_back(unit, taylor.PLAIN_UNTIL)
        # The last term may vanish by chance, so the one before it has a say. Damping makes that one the error.
        say = damped.choose(_DAMPED_RATIO, _TERM_RATIO)
        error = self._control.error(y, States(lambda i: (abs(before[i]) * say).max(abs(last[i]))), 1)
        reach = rough_power(error, damped.choose(-1 / (taylor.ORDER - 1), -1 / taylor.ORDER)).min(_GROW)
        weights = [damped.choose(weight, 1) for weight in taylor.DAMPING]
        self.next_step.set(unit * reach.max(_SHORTEST_REACH))
        used = (length(self.next_step.value) * inverse).rounded()
        self._reach.set(used)
        for i in self._space.positions():
            before[i], last[i] = before[i] * weights[0], last[i] * weights[1]
            self._new_y[i] = interpolate(y[i], [term[i] for term in self._dense], used)
        return reach > _SHORTEST_REACH
