"""Trying one step, with an embedded pair or the Taylor series."""

from __future__ import annotations

import math
from collections.abc import Sequence

from epipipe.engine.codegen.loop_frame import Frame, States
from epipipe.engine.ode.compiled_field import CompiledField
from epipipe.engine.ode.error_control import HUGE, ErrorControl
from epipipe.engine.ode.one_step import Stepper
from epipipe.engine.ode.taylor_stepper import DAMPED, Series
from epipipe.engine.scheme import Attempt, Lanes
from epipipe.jit.elementary import rough_power
from epipipe.jit.memory import Cell, MaskCell
from epipipe.jit.vector import Mask, Vector

_SAFETY, _SHRINK, _GROW = 0.85, 0.2, 6.0
_FIRST_STEP, _INSTANT = 0.2, 1e-7  # of the fastest time scale
_NO_GROWTH = 1e-2  # e-foldings in a step
_NEAR_LIMIT = 0.42  # of stability; the fastest fixed rate may be only half the spectral radius
_FEW_GENERATIONS = 3
_ALMOST = 1 + 1e-9  # a step this close to a stop goes all the way


class Trial:
    """The outcome of the latest try. The explicit stepper comes first, and None is the Taylor series."""

    def __init__(self, frame: Frame, lanes: Lanes, control: ErrorControl, steppers: Sequence[Stepper | None]) -> None:
        self._frame, self._lanes, self._control = frame, lanes, control
        self._explicit = steppers[0]
        self._field = CompiledField(frame)
        self._series = Series(frame, lanes, control) if None in steppers else None
        self._new_y = frame.array()
        terms = max((stepper.dense_terms for stepper in steppers if stepper), default=0)
        self._dense = self._series.terms if self._series else [frame.array() for _ in range(terms)]
        self._h, self._reach = Cell(frame.code, 0), Cell(frame.code, 1)
        self._damping = self._series.weights if self._series else []
        self._time_scale = Cell(frame.code, 1)
        self.wanted = Cell(frame.code, math.inf)
        self.passed = MaskCell(frame.code, False)
        self.helpless = MaskCell(frame.code, False)  # even the shortest useful step has failed
        self.next_step = Cell(frame.code, 0)

    def attempt(self) -> Attempt:
        lanes = self._lanes
        t, h, reach, damping = lanes.t.value, self._h.value, self._reach.value, [w.value for w in self._damping]
        return Attempt(self._frame, t, h, reach, lanes.y, self._new_y, self._dense, damping)

    def restart(self, due: Mask, fastest_rate: Vector) -> None:
        """Begin with a short step, since the equations have changed."""
        if self._series:
            self._series.restart(due)
        self._time_scale.set(1 / fastest_rate.max(0.1), due)
        self.wanted.set((self._time_scale.value * _FIRST_STEP).max(self._instant()).min(self.wanted.value), due)

    def held_back(self) -> Mask:
        """After an explicit step: whether stability limits it so much that an implicit one might pay."""
        emit, problem, step = self._frame.emitter({}), self._frame.problem, self.next_step.value
        near_limit = step * emit(problem.fastest_rate) > _NEAR_LIMIT * (self._explicit or DAMPED).stable_until
        if self._series is None:
            return near_limit
        # While an infection moves, the series' order outweighs stability, unless the fast rate is far above its pace.
        return self._series.calm.value | (near_limit & (step * emit(problem.turnover) < _FEW_GENERATIONS))

    def _instant(self) -> Vector:
        """A step far shorter than every time scale, yet long enough to move the clock."""
        return (self._time_scale.value * _INSTANT).max(self._lanes.t.value * 1e-11)

    def run(self, stepper: Stepper | None, stepping: Mask, longest: Vector, to_stop: Vector) -> None:
        """Step about as far as `wanted`, no further than `longest`, and exactly `to_stop` if that is in reach."""
        adaptive = stepper is None or stepper.error_order is not None  # a fixed step cannot be retried shorter
        shortest = stepping & (self.wanted.value <= self._instant()) & self._frame.code.mask(adaptive)
        trusting = self._overlook(shortest)
        # Worked out beforehand, because everything waits for the step's length.
        lands_from = (longest * _ALMOST >= to_stop).choose(to_stop * (1 / _ALMOST), math.inf)

        def length(step: Vector, unit: float = 1) -> Vector:
            """In a unit that is a power of 2, so that nothing rounds."""
            lands = step >= lands_from * (1 / unit)
            taken = lands.choose(to_stop * (1 / unit), step.min(longest * (1 / unit)))
            self._h.set(taken * unit)
            return taken

        if stepper:
            passed = self._embedded(stepper, length(self.wanted.value))
        else:
            assert self._series
            passed, following, reach = self._series.step(stepping, self.wanted.value, length, self._new_y)
            self.next_step.set(following)
            self._reach.set(reach)
        self.passed.set(passed)
        self._reject_growth(trusting & passed)
        self.helpless.set(shortest & ~passed)

    def _overlook(self, shortest: Mask) -> Mask:
        """Overlook negligible amounts, unless they grow within the step. Gives the lanes that rely on no growth."""
        trusting = MaskCell(self._frame.code, False)
        with self._frame.code.when(shortest, rare=True):
            growth = self._field.growth(self._lanes.t.value, States.of(self._lanes.y))
            at_root = shortest & ~growth.is_finite()  # a root has no slope at 0, and no step is short enough there
            trusting.set(shortest & (self.wanted.value * growth < _NO_GROWTH))
            self._control.overlook_the_negligible(trusting.value | at_root)
        return trusting.value

    def _reject_growth(self, trusting: Mask) -> None:
        """A growth may also set in during the step."""
        with self._frame.code.when(trusting, rare=True):
            h = self._h.value
            growth = self._field.growth(self._lanes.t.value + h, States.of(self._new_y))
            grew = trusting & growth.is_finite() & (h * growth > _NO_GROWTH)
            self.passed.set(self.passed.value & ~grew)
            self.next_step.set(h * _SHRINK, grew)

    def _embedded(self, stepper: Stepper, h: Vector) -> Mask:
        frame, y = self._frame, States.of(self._lanes.y)
        step = stepper.step(self._field, self._lanes.t.value, y, h)
        for i in frame.positions():
            self._new_y[i] = step.y.at(i)
            for k, term in enumerate(self._dense):
                term[i] = step.dense[k].at(i) if k < stepper.dense_terms else 0
        (error,) = self._control.errors(self._new_y, [step.error])
        error = (error * (self._control.per_tolerance * (1 / stepper.slack))).min(HUGE)
        # An implicit step over many doublings damps them, and its error estimate with them.
        if (outgrown := self._field.outgrown(self._lanes.t.value, y, h, States.of(self._new_y))) is not None:
            error = outgrown.choose(HUGE, error)
        self._reach.set(1)
        factor = rough_power(error, -1 / stepper.error_order) * _SAFETY if stepper.error_order else h.code.vector(1)
        self.next_step.set(h * factor.max(_SHRINK).min(_GROW))
        return error <= 1
