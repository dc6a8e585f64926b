"""Explicit Runge-Kutta methods.

Dormand and Prince's 5(4) pair with its dense output (Hairer, Nørsett and Wanner, Solving ODEs I, II.5-6), and the
classical method of order 4 at a fixed step, with cubic dense output.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from epipipe.engine.ode.one_step import Field, Formula, Numbers, Step, combine, in_powers


@dataclass(frozen=True)
class Tableau:
    """An explicit Runge-Kutta method, without its first stage."""

    c: tuple[float, ...]
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]

    def __post_init__(self) -> None:
        for row, total in zip((*self.a, self.b), (*self.c, 1), strict=True):
            if not math.isclose(math.fsum(row), total, abs_tol=1e-14):
                raise ValueError(f"the row {row} does not add up to {total}")

    def advance(self, field: Field, t: Numbers, y: Numbers, h: Numbers) -> tuple[Numbers, list[Numbers]]:
        """The new state and the stages, of which the last is the slope at the new state."""
        k = [field.rhs(t, y)]
        for c, row in zip(self.c, self.a, strict=True):
            k.append(field.rhs(t + c * h, combine(row, k, h, start=y)))
        new = field.keep(combine(self.b, k, h, start=y))
        return new, [*k, field.rhs(t + h, new)]


def hermite(y: Numbers, new: Numbers, f: Numbers, new_f: Numbers, h: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The nested terms of the cubic that matches the values and slopes at both ends."""
    change = new - y
    return change, f * h - change, change + change - f * h - new_f * h


_DOPRI5 = Tableau(
    c=(1 / 5, 3 / 10, 4 / 5, 8 / 9, 1),
    a=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    ),
    b=(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_DOPRI5_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DOPRI5_DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def _dopri5_step(field: Field, t: Numbers, y: Numbers, h: Numbers) -> Step:
    new, k = _DOPRI5.advance(field, t, y, h)
    dense = in_powers(*hermite(y, new, k[0], k[-1], h), combine(_DOPRI5_DENSE, k) * h)
    return Step(new, combine(_DOPRI5_ERROR, k) * h, dense)


DOPRI5 = Formula(_dopri5_step, order=5, error_order=5, dense_terms=4, stable_until=3.3)

_RK4 = Tableau(c=(1 / 2, 1 / 2, 1), a=((1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6))


def _rk4_step(field: Field, t: Numbers, y: Numbers, h: Numbers) -> Step:
    new, k = _RK4.advance(field, t, y, h)
    # There is no estimate, but this one is NaN wherever the step is not finite.
    return Step(new, new * 0.0, in_powers(*hermite(y, new, k[0], k[-1], h)))


RK4 = Formula(_rk4_step, order=4, error_order=None, dense_terms=3, stable_until=2.78)
