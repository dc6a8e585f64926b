"""Dormand and Prince's 5(4) pair and its dense output (Hairer, Nørsett and Wanner, Solving ODEs I, II.5-6)."""

from __future__ import annotations

from epipipe.engine.steppers.base import Field, Numbers, Step, Stepper, Tableau, combine, hermite, in_powers

_TABLEAU = Tableau(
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
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def _step(field: Field, t: Numbers, y: Numbers, h: Numbers) -> Step:
    new, k = _TABLEAU.advance(field, t, y, h)
    return Step(new, combine(_ERROR, k) * h, in_powers(*hermite(y, new, k[0], k[-1], h), combine(_DENSE, k) * h))


DOPRI5 = Stepper(_step, order=5, error_order=5, dense_terms=4, stable_until=3.3)
