"""Which ranges a run must check: once at its start, at each switch, or all along."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from epipipe.engine.prepare.interval_arithmetic import limits_in_any_run, limits_until_next_switch
from epipipe.engine.prepare.variability import Variability
from epipipe.spec.expressions.expr import Expr, all_of, make, walk
from epipipe.spec.system import Bound, System

_LARGEST = 1.7e308
_ROUNDING = 1e-12  # how far arithmetic may push a value, such as 1 - 0.9 - 0.1, past its range


def is_within(bound: Bound) -> Expr:
    """False also for a value that is not finite."""
    low, high = _widened(bound)
    return make("and", make("ge", bound.value, low), make("le", bound.value, high))


def _widened(bound: Bound) -> tuple[float, float]:
    low, high = max(bound.low, -_LARGEST), min(bound.high, _LARGEST)
    return low - _ROUNDING * max(abs(low), 1e-3), high + _ROUNDING * abs(high)


class Limit(NamedTuple):
    """One end of a range."""

    value: Expr
    excess: Expr  # positive where the value is beyond it


class ChangingRanges:
    """The limits of parameters under interventions, but for those that provably hold.

    Only the parameters that `read` or the system depends on count. `prepared` then adds no switch for them, which
    would move the steps.
    """

    def __init__(
        self,
        system: System,
        end: float,
        read: Sequence[Expr],
        prepared: Callable[[Sequence[Expr]], list[Expr]],
        variability: Variability,
    ) -> None:
        self.held: list[Limit] = []  # these change only at a switch
        self.moving: list[Limit] = []
        safe, signed = [], [state.symbol for state in system.states if state.signed]
        for limit in _unproven(system, end, read):
            if variability.moves(limit.value):
                self.moving.append(Limit(*prepared(limit)))
                safe.append(make("le", limits_until_next_switch(limit.excess, end, variability, signed).high, 0))
            else:
                self.held.append(limit)
        self.safe = all_of(safe)  # whether the moving limits provably hold until the next switch


def _unproven(system: System, end: float, read: Sequence[Expr]) -> list[Limit]:
    if not system.changing_bounds:
        return []
    conditions = [condition for p in system.policies for condition in (p.when, p.release) if condition]
    used = set(walk([*(transfer.amount for transfer in system.transfers), *conditions, *read]))
    bounds = [bound for bound in system.changing_bounds if bound.value in used]
    limits = []
    for bound, (least, most) in zip(bounds, limits_in_any_run(system, end, [b.value for b in bounds]), strict=True):
        low, high = _widened(bound)
        if math.isfinite(bound.low) and not least >= low:  # NaN proves nothing
            limits.append(Limit(bound.value, low - bound.value))
        if math.isfinite(bound.high) and not most <= high:
            limits.append(Limit(bound.value, bound.value - high))
    return list(dict.fromkeys(limits))
