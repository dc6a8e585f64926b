"""Switches at run time: settling them at a stop, and locating crossings on the dense output."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from epipipe.engine.codegen.emitter import Emitter
from epipipe.engine.codegen.loop_frame import Frame
from epipipe.engine.prepare.variability import Varies
from epipipe.engine.scheme import Attempt, Lanes, change_of
from epipipe.engine.status import Status
from epipipe.engine.step_roots import Slopes, first_positive
from epipipe.jit.memory import Cell, MaskCell
from epipipe.jit.vector import Mask, Vector
from epipipe.spec.expressions.expr import leaf
from epipipe.spec.study import Series

_CROSSING_WITHIN = 1e-10  # of a step
_SHORTEST_VISIT = 1e-4  # days: a condition that holds for less is grazing
# A lane chatters when its switches outrun this many a day by this many, beyond a few for each crossing.
_SWITCHES_A_DAY, _SWITCHES_IN_A_BURST = 50.0, 200


class _SeriesCursor:
    def __init__(self, frame: Frame, name: str, series: Series) -> None:
        first = int(np.searchsorted(series.days, 0, side="right")) - 1
        values = series.values[first:]
        changes = np.flatnonzero(np.diff(values)) + 1
        self._values = frame.code.table(values[np.r_[0, changes]])
        self._ends = frame.code.table([*series.days[first:][changes], math.inf])
        self._position, self._held = Cell(frame.code, 0), frame.held(leaf("series", name))
        self._held[0] = 0

    def advance(self, t: Vector) -> Vector:
        """Move on to the value at t, and give the day on which it ends."""
        self._position.set(self._position.value + 1, t >= self._ends.gather(self._position.value))
        self._held[0] = self._values.gather(self._position.value)
        return self._ends.gather(self._position.value)


class Events:
    def __init__(self, frame: Frame, lanes: Lanes) -> None:
        code, problem = frame.code, frame.problem
        self._frame, self._lanes, self._switching = frame, lanes, problem.switching
        self._series = [_SeriesCursor(frame, name, series) for name, series in problem.series.items()]
        self.due = MaskCell(code, True)  # the lanes that stand at the start, a stop or a crossing
        self.next_stop = Cell(code, problem.end)
        self._burst, self._last_switch = Cell(code, 0), Cell(code, 0)
        for switch in self._switching.settings:
            frame.held(switch)[0] = 0
        for trigger in self._switching.triggers:
            frame.held(trigger.on)[0], frame.held(trigger.since)[0] = 0, math.nan

    def settle(self, due: Mask) -> Mask:
        """Give every switch its value from now on, and find the next stop. Gives the lanes with new equations."""
        frame, lanes = self._frame, self._lanes
        t = lanes.t.value
        before = {switch: frame.held(switch)[0] for switch in frame.problem.flow_switches}
        stops = [series.advance(t) for series in self._series]
        with frame.code.loop() as go_on_if:
            emit = frame.at(t, lanes.y, slowest=Varies.PER_SWITCH)
            for switch, setting in self._switching.settings.items():
                frame.held(switch)[0] = due.choose(emit(setting), frame.held(switch)[0])
            go_on_if(self._fire(emit, due & lanes.running.value))
        emit = frame.at(t, lanes.y, slowest=Varies.PER_SWITCH)
        later = [(stop > t).choose(stop, math.inf) for stop in (*stops, *map(emit, self._switching.stops))]
        self.next_stop.set(reduce(Vector.min, later, frame.code.vector(frame.problem.end)), due)
        flipped = (~value.equals(frame.held(switch)[0]) for switch, value in before.items())
        return due & reduce(Mask.__or__, flipped, t.equals(0))

    def _fire(self, emit: Emitter, due: Mask) -> Mask:
        """Fire and release triggers, all from the same values. Gives the lanes where any changed."""
        frame, changed = self._frame, self._frame.code.mask(False)
        following = [(t, emit(t.on), emit(t.next_on), emit(t.next_since)) for t in self._switching.triggers]
        for trigger, on, next_on, next_since in following:
            changed |= due & ~on.equals(next_on)
            frame.held(trigger.on)[0] = due.choose(next_on, on)
            frame.held(trigger.since)[0] = due.choose(next_since, frame.held(trigger.since)[0])
        self._count_switch(changed)
        return changed

    def _count_switch(self, switched: Mask) -> None:
        t = self._lanes.t.value
        burst = (self._burst.value - (t - self._last_switch.value) * _SWITCHES_A_DAY).max(0) + 1
        self._burst.set(burst, switched)
        self._last_switch.set(t, switched)
        limit = _SWITCHES_IN_A_BURST + 4 * len(self._switching.crossings)
        self._lanes.stop(switched & (burst > limit), Status.CHATTERING)

    def turning_point(self, attempt: Attempt) -> Vector:
        """The fraction of the step to try instead, where a condition may have changed and changed back; else 1."""
        overshoots = [crossing.overshoot for crossing in self._switching.crossings]
        start, end = attempt.at_start(), attempt.at_end()
        fraction = self._frame.code.vector(1)
        for overshoot, change in zip(overshoots, change_of(self._frame.problem.symbols, overshoots), strict=True):
            first, last, rise, fall = start(overshoot), end(overshoot), start(change), end(change)
            once = (rise > 0) & (fall < 0) & ((first + 2 * rise).min(last - 2 * fall) > 0) & (last <= 0)
            slopes = Slopes.of(last - first, rise, fall)
            twice = slopes.may_turn_twice() & (first.max(last) + abs(slopes.middle) > 0)
            turn = once.choose(rise / (rise - fall), slopes.between_turns())
            fraction = (once | twice).choose(turn.max(0.02).min(0.98).min(fraction), fraction)
        return (attempt.h > _SHORTEST_VISIT).choose(fraction, 1)

    def cut_at_crossing(self, attempt: Attempt, accepted: Mask) -> tuple[Mask, Vector]:
        """End the step at its first crossing. Gives the lanes that have one, and the fraction of the step taken."""
        frame, code, crossings = self._frame, self._frame.code, self._switching.crossings
        end = attempt.at_end()
        passed = [end(crossing.overshoot) > 0 for crossing in crossings]
        crossed, fraction = accepted & reduce(Mask.__or__, passed), Cell(code, 1)
        with code.when(crossed, rare=True):
            start, end = attempt.at_start(), attempt.at_end()
            weights = [1 / (end(c.overshoot) - start(c.overshoot)) for c in crossings]
            weights = [((weight > 0) & weight.is_finite()).choose(weight, 1) for weight in weights]

            def furthest(emit: Emitter) -> Vector:
                each = zip(passed, crossings, weights, strict=True)
                return reduce(Vector.max, (on.choose(emit(c.overshoot) * weight, -1) for on, c, weight in each))

            span, ends = (code.vector(0), code.vector(1)), (furthest(start).min(0), furthest(end))
            theta = first_positive(
                code, lambda x: furthest(attempt.at(x)), crossed, span, ends, code.vector(_CROSSING_WITHIN)
            )
            fraction.set(theta, crossed)
            self._note_blur(attempt, theta, crossed)
            for i in frame.positions():
                frame.overwrite(attempt.new_y, i, crossed.choose(attempt.state(i, theta), attempt.new_y[i]))
            self._count_switch(crossed)
        return crossed, fraction.value

    def _note_blur(self, attempt: Attempt, theta: Vector, crossed: Mask) -> None:
        crossings, emit, blur = self._switching.crossings, attempt.at(theta), self._lanes.blur
        changes = change_of(self._frame.problem.symbols, [crossing.overshoot for crossing in crossings])
        for crossing, change in zip(crossings, changes, strict=True):
            days = (emit(crossing.size) * attempt.h / abs(emit(change))).max(0)
            blur.set(blur.value + days, crossed & (emit(crossing.overshoot) > 0))
        blur.set(blur.value.max(attempt.t), crossed)
