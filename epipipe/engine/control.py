"""Error control: what counts as an error, how long the next step is, and when a lane has failed."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, fields
from functools import reduce
from itertools import pairwise

from epipipe.engine.elementary import OCTAVE, rough_power, rough_ratio
from epipipe.engine.emit import Emitter
from epipipe.engine.lanes import Lanes
from epipipe.engine.memory import Cell, Memory
from epipipe.engine.space import Position, Space
from epipipe.engine.status import Status
from epipipe.engine.vector import Mask, Vector, bits_of

REGROWS = 64
"""The status of a lane that must be redone with relative control; it is never stored."""

_EXTINCT = 1e-300  # set to 0, which spares the processor subnormal numbers
_SMALLEST_SCALE = 1e-295
_GRACE, _GRACE_DECAY = 1e-2, 0.4
_SAFETY, _SHRINK, _GROW = 0.85, 0.2, 6.0
_TROUGH = 0.1


@dataclass(frozen=True)
class Tolerance:
    """A state's error counts against the larger of its value and `floor` times its largest value so far."""

    rtol: float
    amplifier_floor: float
    floor: float
    absolute: float = _SMALLEST_SCALE  # a floor in the states' own unit
    negative: float = 3e-6  # a compartment this far below 0, against its largest value, has been driven there
    watch: float = 0.0  # 1: give up on lanes whose infection could return from below its floor

    def numbers(self) -> tuple[float, ...]:
        return astuple(self)


class Control:
    def __init__(self, space: Space, lanes: Lanes, tolerance: Memory) -> None:
        code = space.code
        self._space, self._lanes, self._problem = space, lanes, space.problem
        self._setting = {field.name: tolerance.broadcast(i) for i, field in enumerate(fields(Tolerance))}
        self._largest = space.array()
        for i in space.positions():
            self._largest[i] = lanes.y[i]
        self._gauges = [Cell(code, _SMALLEST_SCALE) for _ in self._problem.gauges]
        self._depth, self._grace = Cell(code, 1), Cell(code, 0)
        self.spent = Cell(code, 0)  # the sum of the accepted errors, in tolerances

    def restart(self, due: Mask, emit: Emitter) -> None:
        """A compartment that starts from 0 has no relative error yet, so it briefly borrows the smallest scale."""
        space, smallest = self._space, Cell(self._space.code, math.inf)
        for i in space.positions(0, self._problem.compartments):
            y = self._lanes.y[i]
            smallest.set((y > 0).choose(y, math.inf).min(smallest.value))
        self._grace.set(smallest.value.is_finite().choose(smallest.value, 1) * _GRACE, due)
        self._read_gauges(due, emit)

    def _read_gauges(self, lanes: Mask, emit: Emitter) -> None:
        """The floors sink as far as any gauge has fallen from its largest value."""
        falls = []
        for gauge, largest in zip(self._problem.gauges, self._gauges, strict=True):
            size = abs(emit(gauge)).max(_SMALLEST_SCALE)
            largest.set(size.max(largest.value), lanes)
            falls.append(size.bits() - largest.value.bits())
        if falls:
            self._depth.set(rough_ratio(reduce(lambda a, b: a.min(b), falls)), lanes)

    def floors(self) -> list[tuple[int, int, Vector]]:
        """Ranges of states, each with its floor."""
        split, depth = self._problem.amplifiers, self._depth.value
        ranges = ((0, split, "amplifier_floor"), (split, self._space.size, "floor"))
        return [
            (start, stop, self._setting[name] * depth if self._gauges else self._setting[name])
            for start, stop, name in ranges
        ]

    def absolute_floor(self) -> Vector:
        return self._grace.value.max(self._setting["absolute"])

    def excess(self, i: Position, new: Vector, error: Vector, floors: tuple[Vector, Vector]) -> Vector:
        """The logarithm of one state's relative error, in the bits of a vector. NaN counts as huge."""
        scale = abs(new).max(self._largest[i] * floors[0] + floors[1])
        return (abs(error).bits() - scale.bits()).vector()

    def error_ratio(self, worst: Vector) -> Vector:
        return rough_ratio(worst.bits() - (self._setting["rtol"].bits() - bits_of(1.0)))

    def commit(self, accepted: Mask, new_y: Memory, new_slope: Memory, ratio: Vector) -> None:
        """Move the accepting lanes on, and stop those that went wrong."""
        space, lanes, problem = self._space, self._lanes, self._problem
        lowest, fall = Cell(space.code, math.inf), Cell(space.code, math.inf)
        trough = self._setting["amplifier_floor"] * _TROUGH
        for start, stop in pairwise((0, problem.amplifiers, problem.compartments, space.size)):
            for i in space.positions(start, stop):
                new = new_y[i]
                if stop == problem.amplifiers:
                    new = (abs(new) < _EXTINCT).choose(0, new)
                y = lanes.y[i] = accepted.choose(new, lanes.y[i])
                lanes.slope[i] = accepted.choose(new_slope[i], lanes.slope[i])
                largest = self._largest[i] = (y if start < problem.compartments else abs(y)).max(self._largest[i])
                if start < problem.compartments:
                    lowest.set((y + self._setting["negative"] * largest).min(lowest.value))
                if stop == problem.amplifiers:
                    fall.set((y - trough * largest).min(fall.value))
        slack = self.absolute_floor() * self._setting["negative"]
        lanes.stop(accepted & (lowest.value < -slack), Status.NEGATIVE_COMPARTMENT)
        self._grace.set((self._grace.value * _GRACE_DECAY).max(_SMALLEST_SCALE), accepted)
        self.spent.set(self.spent.value + ratio, accepted)
        emit = space.at(lanes.t.value, lanes.y)
        self._read_gauges(accepted, emit)
        if problem.can_grow is not None:
            # The next wave's timing would depend on a number that is below the floor.
            sunk = accepted & (fall.value < 0) & (self._setting["watch"] > 0)
            lanes.stop(sunk & emit.truth(problem.can_grow), REGROWS)


def no_excess(space: Space) -> Vector:
    return (space.code.vector(0).bits() - 1000 * OCTAVE).vector()


def step_factor(ratio: Vector, error_order: int) -> Vector:
    return (rough_power(ratio, -1 / error_order) * _SAFETY).max(_SHRINK).min(_GROW)
