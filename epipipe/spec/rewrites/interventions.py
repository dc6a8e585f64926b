"""Interventions, written out: when each is in force, and what it does to the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from epipipe.spec.expressions.expr import COMPARISONS, ONE, ZERO, Expr, find, leaf, make, num, rewrite, where
from epipipe.spec.study import Intervention
from epipipe.spec.system import Bound, Policy
from epipipe.spec.target import Group, Target, TargetIndex

if TYPE_CHECKING:
    from epipipe.spec.lowering import Lowering


class Interventions:
    """The part of a lowering that holds those of a study's interventions that some lane has."""

    def __init__(self, lowering: Lowering, written: Mapping[str, Intervention]) -> None:
        self._lowering = lowering
        self.chosen = {name: each for name, each in written.items() if self._enabled(name) is not ZERO}
        self._switches = {name: leaf("on", name) for name in self.chosen}
        self._set = {name: TargetIndex(each.set) for name, each in self.chosen.items()}
        self._multiplied = {name: TargetIndex(each.multiply) for name, each in self.chosen.items()}

    def _enabled(self, name: str) -> Expr:
        each = [ONE if name in variant.interventions else ZERO for variant in self._lowering.variants]
        return self._lowering.by_scenario(each or [ONE])

    def active(self, name: str) -> Expr:
        """The meaning of active(name)."""
        return make("active", leaf("on", name)) if name in self.chosen else ZERO

    def parameter(self, name: str, group: Group) -> Expr:
        """A parameter's value in a group, under whichever interventions are in force."""
        return self._intervened(name, group, self._switches)

    def _intervened(self, name: str, group: Group, switches: Mapping[str, Expr]) -> Expr:
        """A parameter under the interventions in `switches`, which holds for each whether it is in force."""
        base = self._lowering.scheduled
        value = base.named(name, group)
        for key, on in switches.items():
            if target := self._set[key].narrowest(name, group):
                value = where(on, base.in_group(self.chosen[key].set[target], group), value)
        for key, on in switches.items():
            for target in self._multiplied[key].holding(name, group):
                value = value * where(on, base.in_group(self.chosen[key].multiply[target], group), 1)
        return value

    def policies(self) -> tuple[Policy, ...]:
        return tuple(self._policy(name, intervention) for name, intervention in self.chosen.items())

    def _policy(self, name: str, intervention: Intervention) -> Policy:
        """Where a named scenario lacks it, its times and levels are blanked, so that they do not move the steps."""
        lowering, enabled = self._lowering, self._enabled(name)

        def blanked(node: Expr) -> Expr:
            return make(node.op, *(where(enabled, side, 0) for side in node.args)) if node.op in COMPARISONS else node

        def condition(written: Expr | None) -> Expr | None:
            return written and rewrite([lowering.overall(written)], blanked)[0]

        def day(written: Expr | None, default: float) -> Expr:
            return where(enabled, lowering.base.overall(written), 0) if written else num(default)

        return Policy(
            name,
            enabled,
            start=day(intervention.start, -math.inf),
            until=day(intervention.until, math.inf),
            when=condition(intervention.when),
            release=condition(intervention.release),
            min_days=day(intervention.min_days, 0),
        )

    def bounds(self, policy: Policy) -> Iterator[Bound]:
        """On its times, and on the parameters that it changes by a fixed amount."""
        intervention = self.chosen[policy.name]
        for key, day in (("from", policy.start), ("until", policy.until), ("min_days", policy.min_days)):
            if day.op != "num":
                low = 0 if key == "min_days" else -math.inf
                yield Bound(f"`{key}` of {policy.name}", day, low, math.inf)
        for target in (*intervention.set, *intervention.multiply):
            name, parameter = target.name, self._lowering.study.parameter_of(target)
            for group in self._lowering.covered(target.labels):
                value = self._intervened(name, group, {policy.name: policy.enabled})
                if not find([value], "state", "time", "series"):
                    yield Bound(
                        f"{Target.in_group(name, group)} under {policy.name}", value, parameter.low, parameter.high
                    )
