"""One-step formulas in plain arithmetic: the same code emits vector instructions or runs on NumPy arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

Numbers = Any
"""Whatever has + - and *: one number for each lane, or one for each state and lane."""


class Field(Protocol):
    """The equations, as a stepper sees them."""

    def rhs(self, t: Numbers, y: Numbers) -> Numbers: ...

    def keep(self, y: Numbers) -> Numbers:
        """Work a combination out once, because it is used again."""

    def time_derivative(self, t: Numbers, y: Numbers) -> Numbers | None:
        """The partial derivative of `rhs` by t; None if there is none."""

    def solver(self, t: Numbers, y: Numbers, shift: Numbers) -> Callable[[Numbers], Numbers]:
        """A function that solves (shift * I - J) x = b, with the Jacobian J at (t, y)."""


class Step(NamedTuple):
    y: Numbers
    error: Numbers
    dense: Sequence[Numbers]  # the solution a fraction θ through the step is y + dense[0] θ + dense[1] θ² + ...


@dataclass(frozen=True)
class Formula:
    """A one-step method, and what step control must know of it."""

    step: Callable[[Field, Numbers, Numbers, Numbers], Step]  # (field, t, y, h)
    order: int
    error_order: int | None  # the power of h in the error estimate; None for a fixed step
    dense_terms: int
    stable_until: float = math.inf  # the largest stable h * rate of a decay
    slack: float = 1.0  # how many tolerances its estimate may reach, for the same true error as the Taylor series


def combine(
    weights: Sequence[float], stages: Sequence[Numbers], scale: Numbers = 1.0, start: Numbers = None
) -> Numbers:
    """start + scale * sum(weights * stages). The newest stage comes last, so the others need not wait for it."""
    for weight, stage in zip(weights, stages, strict=True):
        if weight:
            term = stage * (scale * weight)
            start = term if start is None else start + term
    return start


def in_powers(a: Numbers, b: Numbers, c: Numbers, d: Numbers = None) -> list[Numbers]:
    """Dense terms from the nested form in which they are published, θ (a + (1 - θ) (b + θ (c + (1 - θ) d)))."""
    if d is None:
        return [a + b, c - b, c * -1.0]
    return [a + b, c + d - b, (c + d + d) * -1.0, d]
