"""Stops a lane with `out_of_range` where interventions take a parameter out of its range during the run.

It only looks on, and never changes a step. So a scenario that stays in range has the bits that it would have without.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

from epipipe.engine.codegen.emitter import Emitter
from epipipe.engine.codegen.loop_frame import Frame
from epipipe.engine.measures import Taken
from epipipe.engine.scheme import Lanes, change_of
from epipipe.engine.status import Status
from epipipe.engine.step_roots import Slopes
from epipipe.jit.memory import Cell
from epipipe.jit.vector import Mask, Vector

_PARTS, _ROUNDS = 8, 4  # each round of a search looks at a quarter of the one before


class RangeGuard:
    """A moving value may pass its limit by `noise` times the largest size that it has had."""

    def __init__(self, frame: Frame, lanes: Lanes, noise: Vector) -> None:
        self._frame, self._lanes, self._noise = frame, lanes, noise
        self._ranges = frame.problem.ranges
        self._sizes = [Cell(frame.code, 0) for _ in self._ranges.moving]

    def at_stop(self, due: Mask, emit: Emitter) -> None:
        for limit in self._ranges.held:
            self._stop(due & (emit(limit.excess) > 0))
        for limit, size in zip(self._ranges.moving, self._sizes, strict=True):
            size.set(abs(emit(limit.value)).max(size.value), due)
            self._stop(due & ~emit.truth(self._ranges.safe) & (emit(limit.excess) > size.value * self._noise))

    def after_step(self, taken: Taken) -> None:
        if not self._ranges.moving:
            return
        frame, attempt, fraction = self._frame, taken.attempt, taken.fraction
        watched = taken.lanes & ~frame.emitter({}).truth(self._ranges.safe)
        with frame.code.when(watched):
            start, end, suspects = attempt.at_start(), attempt.at_end(fraction), []
            changes = change_of(frame.problem.symbols, [limit.excess for limit in self._ranges.moving])
            for limit, change, size in zip(self._ranges.moving, changes, self._sizes, strict=True):
                first, last = start(limit.excess), end(limit.excess)
                rise, fall = start(change) * fraction, end(change) * fraction
                # A crossing is located just past its level, by a little of the step's change.
                size.set(abs(end(limit.value)).max(abs(last - first)).max(size.value), watched)
                self._stop(watched & (last > size.value * self._noise))
                slopes, higher = Slopes.of(last - first, rise, fall), first.max(last)
                once = (rise > 0) & (fall < 0) & (higher + (rise - fall) > 0)
                twice = slopes.may_turn_twice() & (higher + abs(slopes.middle) > 0)
                suspects.append(watched & (once | twice))
            with frame.code.when(reduce(Mask.__or__, suspects), rare=True):
                self._stop(self._worst_inside(taken, suspects) > self._noise)

    def _worst_inside(self, taken: Taken, suspects: Sequence[Mask]) -> Vector:
        """The largest excess within the step, against its value's size, on ever finer grids around the worst point."""
        code = self._frame.code
        worst, worst_at = Cell(code, -math.inf), Cell(code, 0)
        theta, spacing = Cell(code, 0), Cell(code, taken.fraction * (1 / _PARTS))
        with code.count(0, _ROUNDS):
            with code.count(0, _PARTS + 1):
                here = theta.value.max(0).min(taken.fraction)
                emit = taken.attempt.at(here)
                for limit, size, suspect in zip(self._ranges.moving, self._sizes, suspects, strict=True):
                    excess = emit(limit.excess) / size.value.max(abs(emit(limit.value)))
                    worse = suspect & (excess > worst.value)
                    worst.set(excess, worse)
                    worst_at.set(here, worse)
                theta.set(theta.value + spacing.value)
            theta.set(worst_at.value - spacing.value)
            spacing.set(spacing.value * (2 / _PARTS))
        return worst.value

    def _stop(self, lanes: Mask) -> None:
        self._lanes.stop(lanes, Status.OUT_OF_RANGE)
