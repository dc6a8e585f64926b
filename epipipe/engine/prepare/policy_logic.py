"""When each policy is in force, as switches and latches.

A window follows from the time alone. Everything else needs a memory, which is a *latch*: a value that is held, and
replaced at each stop or crossing until none changes. A trigger's conditions set its *signal*. A delay hands each flip
of the signal on later. An instant policy is `on` for one round of replacing, in which the state is changed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from epipipe.engine.prepare.switching import Switching
from epipipe.spec.expressions.expr import ONE, TIME, ZERO, Expr, all_of, leaf, make, where
from epipipe.spec.system import Policy


@dataclass(frozen=True)
class Latch:
    value: Expr  # a leaf
    following: Expr  # worked out for all latches from the same values
    initial: float = 0.0
    is_signal: bool = False  # only these can flip without end


@dataclass(frozen=True)
class Delay:
    signal: Expr
    echo: Expr  # a leaf that is what the signal was `days` ago, and 0 before
    days: Expr


class PolicyLogic:
    def __init__(self, policies: Sequence[Policy], switching: Switching) -> None:
        self._switching = switching
        self.latches: list[Latch] = []
        self.delays: list[Delay] = []
        self.instants = [leaf("on", policy.name) for policy in policies if policy.instant]
        # Windows come first, because conditions may read them.
        windows = {p.name: self._window(p) for p in policies if p.when is not None or not p.instant}
        for policy in policies:
            if policy.when is None and not policy.instant:
                switching.settings[leaf("on", policy.name)] = windows[policy.name]
        for policy in policies:
            if policy.when is not None:
                self._trigger(policy, windows[policy.name])
            elif policy.instant:
                self._timetable(policy)

    def _window(self, policy: Policy) -> Expr:
        start, until = policy.start, policy.until
        if policy.every is not None:
            shift = make("max", self._repeats(policy), 0) * policy.every
            start, until = self._switching.snapped(start), self._switching.snapped(until + shift)
        window = policy.enabled
        for op, day in (("ge", start), ("lt", until)):
            if _is_given(day):
                window = make("and", window, make(op, TIME, day))
        return self._switching.smooth([window])[0]

    def _repeats(self, policy: Policy) -> Expr:
        """The whole periods since its start, with a stop at the end of each. Lanes without the policy get no stops."""
        assert policy.every is not None
        elapsed = where(policy.enabled, TIME - policy.start, 0)
        return self._switching.smooth([make("floor", elapsed / policy.every)])[0]

    def _timetable(self, policy: Policy) -> None:
        """An instant policy without a condition. Its times before day 0 are past."""
        switching, moment = self._switching, policy.start
        if policy.every is not None:
            moment = make("max", self._repeats(policy), 0) * policy.every + moment
        moment = switching.snapped(moment)
        switching.stops[moment] = None
        last = leaf("switch", f"last {policy.name}")
        conditions = [policy.enabled, make("ge", moment, 0), make("ge", TIME, moment), make("gt", moment, last)]
        if _is_given(policy.until):
            conditions.append(make("lt", moment, switching.snapped(policy.until)))
        due = all_of(conditions)
        self.latches += [Latch(leaf("on", policy.name), due), Latch(last, where(due, moment, last), -math.inf)]

    def _trigger(self, policy: Policy, window: Expr) -> None:
        on = leaf("on", policy.name)
        if policy.delay is ZERO and not policy.instant:
            self._signal(policy, on, window)
            return
        level = leaf("switch", f"signal {policy.name}")
        following = self._signal(policy, level, window)
        if policy.delay is not ZERO:
            following = leaf("switch", f"echo {policy.name}")
            self.delays.append(Delay(level, following, policy.delay))
            if policy.instant:
                level = leaf("switch", f"heard {policy.name}")
                self.latches.append(Latch(level, following))
        effect = make("gt", following, level) if policy.instant else following
        self.latches.append(Latch(on, make("and", window, effect)))

    def _signal(self, policy: Policy, signal: Expr, window: Expr) -> Expr:
        """Set by `when` and cleared by `release`. Gives its following value."""
        since = leaf("switch", f"since {policy.name}")
        when, release = self._switching.smooth([policy.when or ONE, policy.release or ZERO])
        if policy.instant and policy.release is None:  # it happens whenever its condition turns true
            release = make("not", when)
        earliest = since + policy.min_days
        self._switching.stops[earliest] = None
        released = make("and", make("ge", TIME, earliest), release)
        following = make("and", window, where(signal, make("not", released), when))
        self.latches.append(Latch(signal, following, is_signal=True))
        self.latches.append(Latch(since, where(make("gt", following, signal), TIME, since), -math.inf))
        return following


def _is_given(day: Expr) -> bool:
    return day.op != "num" or math.isfinite(day.value)
