"""Interventions, written out: when each is in force, and what it does to the parameters.

An intervention becomes one Policy, or with `each` one for every label of a dimension. `instant_changes` and `supplies`
have what the other kinds do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from epipipe.spec import limits
from epipipe.spec.expressions.expr import COMPARISONS, ONE, ZERO, Expr, find, leaf, make, num, rewrite, sum_of, where
from epipipe.spec.study import Intervention
from epipipe.spec.system import Bound, Policy
from epipipe.spec.target import Group, Labels, Target, TargetIndex, labels_of

if TYPE_CHECKING:
    from epipipe.spec.lowering import Lowering

CHANGING = ("state", "time", "series", "on")
"""The leaves whose values are known only in a run."""


class Part(NamedTuple):
    """An intervention, or with `each` what it is to one label."""

    title: str  # of the intervention
    written: Intervention
    labels: Labels  # it reads their totals, and acts on their groups
    enabled: Expr  # whether the lane's named scenario has it

    @property
    def name(self) -> str:
        return str(Target(self.title, self.labels))

    @property
    def on(self) -> Expr:
        return leaf("on", self.name)

    def acts_on(self, group: Group) -> bool:
        return set(self.labels) <= set(labels_of(group))


class Interventions:
    """The part of a lowering that holds those of a study's interventions that some lane has."""

    def __init__(self, lowering: Lowering, written: Mapping[str, Intervention]) -> None:
        self._lowering = lowering
        self.chosen = {name: each for name, each in written.items() if self._enabled(name) is not ZERO}
        self._parts = {title: self._parts_of(title) for title in self.chosen}
        self.parts = [part for parts in self._parts.values() for part in parts.values()]
        self._set = {name: TargetIndex(each.set) for name, each in self.chosen.items()}
        self._multiplied = {name: TargetIndex(each.multiply) for name, each in self.chosen.items()}
        self._changers: dict[str, dict[str, None]] = {}  # by parameter
        for title, each in self.chosen.items():
            for target in (*each.set, *each.multiply):
                self._changers.setdefault(target.name, {})[title] = None

    def _enabled(self, name: str) -> Expr:
        each = [ONE if name in variant.interventions else ZERO for variant in self._lowering.variants]
        return self._lowering.by_scenario(each or [ONE])

    def _parts_of(self, title: str) -> dict[Labels, Part]:
        written, groups, enabled = self.chosen[title], self._lowering.study.groups, self._enabled(title)
        if written.each is None or groups is None:
            return {(): Part(title, written, (), enabled)}
        return {(label,): Part(title, written, (label,), enabled) for label in groups.dimension(written.each).labels}

    def parts_within(self, title: str, labels: Labels = ()) -> list[Part]:
        """Those of an intervention that act on any group with these labels."""
        parts = self._parts.get(title, {})
        return [parts[(label,)] for label in labels if (label,) in parts][-1:] or list(parts.values())

    def active(self, node: Expr, within: Labels = ()) -> Expr:
        """The meaning of active(name) or active(name[label]). With `each`, the days of the labels add up."""
        if node.value is not None and self._lowering.study.groups:
            within = self._lowering.study.groups.split(node.value)
        return sum_of(make("active", part.on) for part in self.parts_within(node.args[0].value, within))

    def curves(self, title: str) -> tuple[tuple[str, ...], dict[tuple[int, ...], Expr]]:
        """Whether an intervention is in force: the dimension of `each`, if any, and a curve for each place along it."""
        study, parts = self._lowering.study, self._parts.get(title, {})
        each = study.interventions[title].each
        if each is None or study.groups is None:
            return (), {(): parts[()].on if parts else ZERO}
        labels = study.groups.dimension(each).labels
        return (each,), {(i,): parts[(label,)].on if parts else ZERO for i, label in enumerate(labels)}

    def parameter(self, name: str, group: Group) -> Expr:
        """A parameter's value in a group, under whichever interventions are in force."""
        titles = self._changers.get(name, ())
        return self._intervened(name, group, {key: self.parts_within(key, labels_of(group))[0].on for key in titles})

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

    def groups_of(self, part: Part, labels: Labels) -> list[Group]:
        """The groups with these labels on which it acts."""
        return [group for group in self._lowering.covered((*part.labels, *labels)) if part.acts_on(group)]

    def policy(self, part: Part) -> Policy:
        """Where a named scenario lacks it, its times and levels are blanked, so that they do not move the steps."""
        lowering, written, enabled = self._lowering, part.written, part.enabled

        def blanked(node: Expr) -> Expr:
            return make(node.op, *(where(enabled, side, 0) for side in node.args)) if node.op in COMPARISONS else node

        def condition(expr: Expr | None) -> Expr | None:
            return expr and rewrite([lowering.overall(expr, part.labels)], blanked)[0]

        def day(expr: Expr | None, default: float, blank: float = 0) -> Expr:
            return where(enabled, lowering.base.overall(expr, part.labels), blank) if expr else num(default)

        return Policy(
            part.name,
            enabled,
            start=day(written.at or written.start, 0 if written.every else -math.inf),
            until=day(written.until, math.inf),
            when=condition(written.when),
            release=condition(written.release),
            min_days=day(written.min_days, 0),
            every=written.every and day(written.every, 0, blank=lowering.study.end),
            delay=day(written.delay, 0),
            instant=written.is_instant,
        )

    def policies(self) -> tuple[Policy, ...]:
        return tuple(map(self.policy, self.parts))

    def bounds(self) -> Iterator[Bound]:
        """On the times, and on the parameters that are changed by a fixed amount."""
        for part in self.parts:
            yield from self._time_bounds(part)
            for target in (*part.written.set, *part.written.multiply):
                name, parameter = target.name, self._lowering.study.parameter_of(target)
                for group in self.groups_of(part, target.labels):
                    value = self._intervened(name, group, {part.title: part.enabled})
                    if not find([value], *CHANGING):
                        what = f"{Target.in_group(name, group)} under {part.title}"
                        yield Bound(what, value, parameter.low, parameter.high)

    def _time_bounds(self, part: Part) -> Iterator[Bound]:
        policy = self.policy(part)
        times = {
            "at" if part.written.at else "from": (policy.start, -math.inf),
            "until": (policy.until, -math.inf),
            "min_days": (policy.min_days, 0),
            "delay": (policy.delay, 0),
            "every": (policy.every, self._lowering.study.end / limits.REPEATS.most),
        }
        for key, (day, low) in times.items():
            if day is not None and not (day.op == "num" and day.value >= low):
                yield Bound(f"`{key}` of {part.title}", day, low, math.inf)
