"""Roots and turning points within a step, for all lanes at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from epipipe.jit.code import Code
from epipipe.jit.memory import Cell, MaskCell
from epipipe.jit.vector import Mask, Vector

_PLAIN_ITERATIONS = 8  # after these, every other iteration bisects, which bounds the rest

Pair = tuple[Vector, Vector]


class Slopes(NamedTuple):
    """Of the cubic through a quantity's values and slopes at the ends of a step: its slope's Bernstein coefficients."""

    start: Vector
    middle: Vector
    end: Vector

    @classmethod
    def of(cls, change: Vector, start: Vector, end: Vector) -> Slopes:
        return cls(start, 3 * change - start - end, end)

    def may_turn_twice(self) -> Mask:
        """The ends then agree on the direction, and show neither turn."""
        start, middle, end = self
        return ((start.max(end) <= 0) & (middle > 0)) | ((start.min(end) >= 0) & (middle < 0))

    def between_turns(self) -> Vector:
        """The fraction of the step where it goes furthest the other way."""
        start, middle, end = self
        return (start - middle) / (start + end - 2 * middle)


def first_positive(
    code: Code, function: Callable[[Vector], Vector], wanted: Mask, span: Pair, values: Pair, within: Vector
) -> Vector:
    """A point just past where `function` turns positive in a span, given its values at both ends.

    This is the Pegasus variant of regula falsi. A lane that has converged is left alone.
    """
    low, high, at_low, at_high = (Cell(code, value) for value in (*span, *values))
    searching, moved_high, moved_low = (MaskCell(code, mask) for mask in (wanted, False, False))
    iteration, bisecting = Cell(code, 0), MaskCell(code, False)
    with code.loop() as go_on_if:
        a, b, fa, fb = low.value, high.value, at_low.value, at_high.value
        active = searching.value & (b - a > 2.5 * within)
        go_on_if(active)
        secant = a + (b - a) * (fa / (fa - fb))
        x = ((secant >= a) & (secant <= b) & ~bisecting.value).choose(secant, 0.5 * (a + b))
        x = x.max(a + within).min(b - within)
        fx = function(x).rounded()
        to_high, to_low = active & (fx > 0), active & ~(fx > 0)
        replaced = to_high.choose(fb, fa)
        shrink = replaced / (replaced + fx)
        at_low.set(to_low.choose(fx, (to_high & moved_high.value).choose(fa * shrink, fa)))
        at_high.set(to_high.choose(fx, (to_low & moved_low.value).choose(fb * shrink, fb)))
        low.set(x, to_low)
        high.set(x, to_high)
        moved_high.set(to_high)
        moved_low.set(to_low)
        searching.set(active)
        iteration.set(iteration.value + 1)
        bisecting.set((iteration.value >= _PLAIN_ITERATIONS) & ~bisecting.value)
    return high.value
