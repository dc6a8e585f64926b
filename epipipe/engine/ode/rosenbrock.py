"""Rodas4, a stiffly accurate Rosenbrock method, in the transformed form of Hairer and Wanner, Solving ODEs II, IV.7."""

from __future__ import annotations

from dataclasses import dataclass

from epipipe.engine.ode.one_step import Field, Formula, Numbers, Step, combine, in_powers

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Rosenbrock:
    """Stages beyond the rows of `a` start from the last one's point plus its solution. The last is the error."""

    gamma: float
    a: Rows
    coupling: Rows  # C, for every stage after the first
    c: tuple[float, ...]
    d: tuple[float, ...]  # weights of the time derivative, from the first stage on
    dense: Rows

    def step(self, field: Field, t: Numbers, y: Numbers, h: Numbers) -> Step:
        inverse = 1 / h
        solve, drift = field.solver(t, y, inverse * (1 / self.gamma)), field.time_derivative(t, y)
        k: list[Numbers] = []
        point, right = y, field.rhs(t, y)
        for stage, d in enumerate(self.d):
            if stage:
                point = field.keep(combine(self.a[stage - 1], k, start=y) if stage <= len(self.a) else point + k[-1])
                right = combine(self.coupling[stage - 1], k, inverse, start=field.rhs(t + self.c[stage - 1] * h, point))
            k.append(solve(right + drift * (h * d) if d and drift is not None else right))
        new = field.keep(point + k[-1])
        dense = [combine(row, k[: len(row)]) for row in self.dense]
        return Step(new, k[-1], in_powers(new - y, *dense))


_RODAS4 = Rosenbrock(
    gamma=0.25,
    a=(
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950),
    ),
    coupling=(
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
        (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    ),
    c=(0.386, 0.21, 0.63, 1, 1),
    d=(0.25, -0.1043, 0.1035, -0.0362, 0, 0),
    dense=(
        (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
        (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
    ),
)

RODAS4 = Formula(_RODAS4.step, order=4, error_order=4, dense_terms=3, slack=4)
