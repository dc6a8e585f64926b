"""Turns every condition into a switch that holds still during a step, so that the equations are smooth within one.

A condition that is linear in t gives a stop, which the solver steps onto. Any other gives a crossing, which it locates.
`min`, `max` and `abs` are conditions too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from epipipe.engine.prepare.variability import Variability, Varies
from epipipe.spec.expressions.calculus import directional
from epipipe.spec.expressions.expr import ONE, TIME, ZERO, Expr, leaf, make, num, rewrite, substitute, where
from epipipe.spec.system import Policy

_RADIANS_PER_STEP = 0.5


@dataclass(frozen=True)
class Crossing:
    overshoot: Expr  # turns positive where the switch is due to flip
    size: Expr  # of the two sides, against which the overshoot must be accurate


@dataclass(frozen=True)
class Trigger:
    """The next values of an intervention's `on`, and of the time when it last fired."""

    on: Expr
    since: Expr
    next_on: Expr
    next_since: Expr


class Switching:
    def __init__(self, policies: Sequence[Policy], variability: Variability) -> None:
        self._variability = variability
        self._switches: dict[tuple[Expr, str], Expr] = {}
        self.settings: dict[Expr, Expr] = {}  # switch: its value from now on; each may read those before it
        self.stops: dict[Expr, None] = {}
        self.crossings: list[Crossing] = []
        self.longest_step = num(math.inf)
        windows = [self._window(policy) for policy in policies]
        for policy, window in zip(policies, windows, strict=True):
            if policy.when is None:
                self.settings[leaf("on", policy.name)] = window
        self.triggers = [
            self._trigger(policy, window) for policy, window in zip(policies, windows, strict=True) if policy.when
        ]

    def smooth(self, roots: Sequence[Expr]) -> list[Expr]:
        return rewrite(roots, self._rule)

    def _window(self, policy: Policy) -> Expr:
        window = policy.enabled
        for op, day in (("ge", policy.start), ("lt", policy.until)):
            if day.op != "num" or math.isfinite(day.value):
                window = make("and", window, make(op, TIME, day))
        return self.smooth([window])[0]

    def _trigger(self, policy: Policy, window: Expr) -> Trigger:
        on, since = leaf("on", policy.name), leaf("switch", f"since {policy.name}")
        when, release = self.smooth([policy.when or ONE, policy.release or ZERO])
        earliest = since + policy.min_days
        self.stops[earliest] = None
        released = make("and", make("ge", TIME, earliest), release)
        next_on = make("and", window, where(on, make("not", released), when))
        return Trigger(on, since, next_on, where(make("gt", next_on, on), TIME, since))

    def _rule(self, node: Expr) -> Expr:
        if not node.args or not self._variability.moves(node):
            return node
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "gt" | "ge":
                return self._switch(a, node.op, b)
            case "lt" | "le":
                return self._switch(b, "gt" if node.op == "lt" else "ge", a)
            case "max":
                return where(self._switch(a, "gt", b), a, b)
            case "min":
                return where(self._switch(b, "gt", a), a, b)
            case "abs":
                return where(self._switch(ZERO, "gt", a), -a, a)
            case "eq" | "ne" if self._line(a - b):
                return ZERO if node.op == "eq" else ONE  # it differs for an instant only
        if node.op in ("exp", "tanh", "pow", "sin", "cos") or (
            node.op in ("mul", "div") and self._variability(a) == self._variability(b)
        ):
            self._resolve_pulse(node)
        return node

    def _line(self, expr: Expr) -> tuple[Expr, Expr] | None:
        """The value at t = 0 and the slope, if the expression is linear in t between switches."""
        if self._variability(expr) != Varies.WITH_TIME:
            return None
        (slope,) = directional([expr], {TIME: ONE})
        return None if self._variability.moves(slope) else (substitute([expr], {TIME: ZERO})[0], slope)

    def _resolve_pulse(self, node: Expr) -> None:
        """Error control cannot see a smooth pulse that falls between two stages: step onto its centre."""
        for start, slope in filter(None, map(self._line, node.args)):
            if node.op in ("sin", "cos"):
                self.longest_step = make("min", self.longest_step, _RADIANS_PER_STEP / make("abs", slope))
            else:
                self.stops[-start / slope] = None

    def _switch(self, high: Expr, op: str, low: Expr) -> Expr:
        gap = high - low
        if (gap, op) not in self._switches:
            switch = self._switches[gap, op] = leaf("switch", len(self._switches))
            if line := self._line(gap):
                start, slope = line
                moment = -start / slope
                self.stops[moment] = None
                sloped = where(make("gt", slope, 0), make("ge", TIME, moment), make("lt", TIME, moment))
                self.settings[switch] = where(make("eq", slope, 0), make(op, start, 0), sloped)
            else:
                self.settings[switch] = make(op, gap, 0)
                size = make("max", make("abs", high), make("abs", low))
                self.crossings.append(Crossing(gap * where(switch, -1, 1), size))
        return self._switches[gap, op]
