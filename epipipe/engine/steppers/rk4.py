"""The classical Runge-Kutta method at a fixed step, with cubic dense output."""

from __future__ import annotations

from epipipe.engine.steppers.base import Field, Numbers, Step, Stepper, Tableau, hermite, in_powers

_TABLEAU = Tableau(c=(1 / 2, 1 / 2, 1), a=((1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6))


def _step(field: Field, t: Numbers, y: Numbers, h: Numbers) -> Step:
    new, k = _TABLEAU.advance(field, t, y, h)
    # There is no estimate, but this one is NaN wherever the step is not finite.
    return Step(new, new * 0.0, in_powers(*hermite(y, new, k[0], k[-1], h)))


RK4 = Stepper(_step, order=4, error_order=None, dense_terms=3, stable_until=2.78)
