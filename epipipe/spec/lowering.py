"""From a Study to its System: the one place that gives names their meaning."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import (
    COMPARISONS,
    MEASURES,
    ONE,
    RT,
    ZERO,
    Expr,
    find,
    leaf,
    make,
    num,
    rewrite,
    substitute,
    sum_of,
    walk,
    where,
)
from epipipe.spec.expressions.printing import text
from epipipe.spec.model import Flow, Value
from epipipe.spec.study import Intervention, Study
from epipipe.spec.system import Bound, Policy, State, System, Transfer
from epipipe.spec.target import Group, Target

SCENARIO = "scenario"
"""The input that holds the number of a lane's named scenario."""


class Lowering:
    """A study's expressions in terms of states, time and the given inputs.

    Unless `scenario` is an input, the named scenario with the given number applies. The study must be free of unknown
    and circular names. A StudyError from here has no place; the loader adds it.
    """

    def __init__(
        self, study: Study, inputs: Sequence[str] = (), *, interventions: bool = True, scenario: int = 0
    ) -> None:
        self.study = study
        self.inputs = tuple(inputs)
        self.groups: tuple[Group, ...] = study.groups.labels if study.groups else (None,)
        variants = list(study.scenarios.values())
        self._variants = variants if SCENARIO in self.inputs else variants[scenario : scenario + 1]
        self._interventions = {
            name: intervention
            for name, intervention in study.interventions.items()
            if interventions and self._enabled(name) is not ZERO
        }
        self._switches = {name: leaf("on", name) for name in self._interventions}
        self._base = Lowering(study, inputs, interventions=False, scenario=scenario) if self._interventions else None
        self._names: dict[tuple[str, Group], Expr] = {}
        self._degrees: dict[Expr, int | None] = {}
        self._mixes: dict[Expr, Expr] = {}

    @property
    def base(self) -> Lowering:
        """The same without interventions."""
        return self._base or self

    @cached_property
    def system(self) -> System:
        model = self.study.model
        states = tuple(
            State(name, group, name in model.infected, name in model.dead)
            for group in self.groups
            for name in model.compartments
        )
        initial = self._state_values(self.study.initial, states)
        stated = None if model.disease_free is None else self._state_values(model.disease_free, states)
        policies = tuple(self._policy(name, item) for name, item in self._interventions.items())
        transfers = self._transfers(states)
        bounds = tuple(self._bounds(states, initial, policies))  # last: it covers the parameters that were read
        changing = tuple(self._changing_bounds())
        return System(self.inputs, states, transfers, initial, stated, policies, self.study.series, bounds, changing)

    def parameter(self, target: str) -> Expr:
        """A target's value before interventions."""
        target = Target.parse(target)
        if not target.labels:
            return self.base.overall(leaf("name", target.name))
        (group,) = target.groups(self.groups)
        return self.base._name(target.name, group)

    def in_group(self, expr: Expr, group: Group) -> Expr:
        """As a model reads it: each name is the group's own."""
        return self._resolve(expr, group, overall=False)

    def overall(self, expr: Expr) -> Expr:
        """As an outcome, trigger or observation reads it: `H` is the total over the groups."""
        return self._resolve(expr, None, overall=self.study.groups is not None)

    def outcome(self, expr: Expr) -> Expr:
        """As `overall`, but a parameter outside a measure, or in the day of `at`, is taken before interventions."""
        measures = {}
        for node in find([expr], *MEASURES):
            day = [self.base.overall(node.args[1])] if node.op == "at" else []
            measures[node] = make("at", self.overall(node.args[0]), *day) if day else self.overall(node)
        outside = [
            node for node in walk([expr], stop=lambda n: n in measures or n.op == "pick") if node.op in ("name", "pick")
        ]
        return substitute([expr], measures | {node: self.base.overall(node) for node in outside})[0]

    def _resolve(self, expr: Expr, group: Group, overall: bool) -> Expr:
        meanings: dict[Expr, Expr] = {}
        for node in walk([expr], stop=lambda node: node.op in ("pick", "mix", "active")):
            if node.op == "name":
                meanings[node] = self._total(node.value) if overall else self._name(node.value, group)
            elif node.op == "pick":
                meanings[node] = self._name(node.args[0].value, node.value)
            elif node.op == "active":
                name = node.args[0].value
                meanings[node] = make("active", leaf("on", name)) if name in self._interventions else ZERO
            elif node.op == "mix" and overall:
                raise StudyError("mix(...) differs by group. Put it in a definition and give that a group label.")
            elif node.op == "mix":
                meanings[node] = self._mix(node.args[0], group)
        return substitute([expr], meanings)[0]

    def _mix(self, mixed: Expr, group: Group) -> Expr:
        groups = self.study.groups
        if groups is None or groups.contacts is None:
            return self.in_group(mixed, group)
        if mixed not in self._mixes:
            each = [self.in_group(mixed, other) for other in self.groups]
            self._mixes[mixed] = make("contacts", *each, value=groups.contacts)
        return make("row", self._mixes[mixed], value=self.groups.index(group))

    def _total(self, name: str) -> Expr:
        each = [self._name(name, group) for group in self.groups]
        if self.degree(leaf("name", name)) == 1:
            return sum_of(each)
        if any(value is not each[0] for value in each):
            example = text(make("pick", leaf("name", name), value=self.groups[0]))
            raise StudyError(f"'{name}' differs by group and has no total. Write it as {example}.")
        return each[0]

    def degree(self, expr: Expr) -> int | None:
        """1 for a count of people, which has a total over groups; 0 for a rate or a share; None if neither."""
        model = self.study.model
        degrees = self._degrees
        for node in walk([expr], stop=degrees.__contains__):
            if node in degrees:
                continue
            if node.op != "name":
                degrees[node] = _combined_degree(node, [degrees[arg] for arg in node.args])
            elif node.value in model.compartments or node.value in model.flows or node.value == "N":
                degrees[node] = 1
            else:
                degrees[node] = self.degree(model.definitions[node.value]) if node.value in model.definitions else 0
        return degrees[expr]

    def _name(self, name: str, group: Group) -> Expr:
        if (name, group) not in self._names:
            self._names[name, group] = self._meaning(name, group)
        return self._names[name, group]

    def _meaning(self, name: str, group: Group) -> Expr:
        model = self.study.model
        if name in model.compartments:
            return leaf("state", str(Target.in_group(name, group)))
        if name in self.study.parameters:
            return self._intervened(name, group, self._switches) if self._base else self._parameter(name, group)
        if name in model.definitions:
            value = self.in_group(model.definitions[name], group)
            return make("living", value) if name == "N" else value
        if name in model.flows:
            flow = model.flows[name]
            return sum_of(self._amount(flow, source, group) for source in flow.sources or (None,))
        if name in self.study.series:
            return leaf("series", name)
        if name == "N":
            return make("living", sum_of(self._name(c, group) for c in model.compartments if c not in model.dead))
        return {"Rt": RT}[name]

    def _parameter(self, name: str, group: Group) -> Expr:
        for target in (Target.in_group(name, group), Target(name)):
            if target in self.inputs:
                return leaf("input", str(target))
        written = self.study.parameters[name].value
        default = written.get(str(group)) if isinstance(written, Mapping) else written
        choices = [_for_group(variant.parameters, name, group) or default for variant in self._variants] or [default]
        given = [choice for choice in choices if choice is not None]
        if not given:
            raise StudyError(f"'{Target.in_group(name, group)}' has no value here. Give it one under `parameters`.")
        # The loader makes sure that a named scenario without a value never reads it.
        return self._by_scenario([self.in_group(choice or given[0], group) for choice in choices])

    def _by_scenario(self, choices: Sequence[Expr]) -> Expr:
        chosen = choices[0]
        for number, choice in enumerate(choices):
            if choice is not choices[0]:
                chosen = where(make("eq", leaf("input", SCENARIO), number), choice, chosen)
        return chosen

    def _enabled(self, intervention: str) -> Expr:
        each = [ONE if intervention in variant.interventions else ZERO for variant in self._variants]
        return self._by_scenario(each or [ONE])

    def _intervened(self, name: str, group: Group, switches: Mapping[str, Expr]) -> Expr:
        """A parameter under the interventions in `switches`, which holds for each whether it is in force."""
        value = self.base._name(name, group)
        for key, on in switches.items():
            if setting := _for_group(self._interventions[key].set, name, group):
                value = where(on, self.base.in_group(setting, group), value)
        for key, on in switches.items():
            for target in dict.fromkeys((Target(name), Target.in_group(name, group))):
                if factor := self._interventions[key].multiply.get(target):
                    value = value * where(on, self.base.in_group(factor, group), 1)
        return value

    def _amount(self, flow: Flow, source: str | None, group: Group) -> Expr:
        if flow.total is not None:
            return self.in_group(flow.total, group)
        assert flow.rate is not None and source is not None
        return self.in_group(flow.rate, group) * self._name(source, group)

    def _transfers(self, states: Sequence[State]) -> tuple[Transfer, ...]:
        model = self.study.model
        position = {(state.compartment, state.group): i for i, state in enumerate(states)}
        transfers = []
        for group in self.groups:
            for name, flow in model.flows.items():
                target = None if flow.target is None else position[flow.target, group]
                rate = None if flow.rate is None else self.in_group(flow.rate, group)
                for source in flow.sources or (None,):
                    infects = source is not None and source not in model.infected and flow.target in model.infected
                    origin = None if source is None else position[source, group]
                    infection = infects if flow.infection is None else flow.infection
                    transfers.append(Transfer(name, origin, target, self._amount(flow, source, group), rate, infection))
        return tuple(transfers)

    def _state_values(self, values: Mapping[str, Value], states: Sequence[State]) -> tuple[Expr, ...]:
        def value_of(state: State) -> Expr:
            written = values.get(state.compartment, ZERO)
            return self.base.in_group(written if isinstance(written, Expr) else written[str(state.group)], state.group)

        return tuple(map(value_of, states))

    def _policy(self, name: str, intervention: Intervention) -> Policy:
        """Where a named scenario lacks it, its times and levels are blanked, so that they do not move the steps."""
        enabled = self._enabled(name)

        def blanked(node: Expr) -> Expr:
            return make(node.op, *(where(enabled, side, 0) for side in node.args)) if node.op in COMPARISONS else node

        def condition(written: Expr | None) -> Expr | None:
            return written and rewrite([self.overall(written)], blanked)[0]

        def day(written: Expr | None, default: float) -> Expr:
            return where(enabled, self.base.overall(written), 0) if written else num(default)

        return Policy(
            name,
            enabled,
            start=day(intervention.start, -math.inf),
            until=day(intervention.until, math.inf),
            when=condition(intervention.when),
            release=condition(intervention.release),
            min_days=day(intervention.min_days, 0),
        )

    def _bounds(self, states: Sequence[State], initial: Sequence[Expr], policies: Sequence[Policy]) -> Iterator[Bound]:
        for (name, group), value in list(self.base._names.items()):
            if parameter := self.study.parameters.get(name):
                yield Bound(str(Target.in_group(name, group)), value, parameter.low, parameter.high)
        for state, value in zip(states, initial, strict=True):
            yield Bound(f"the initial {state.name}", value, 0, math.inf)
        for policy in policies:
            yield from self._policy_bounds(policy)

    def _changing_bounds(self) -> Iterator[Bound]:
        for (name, group), base in list(self.base._names.items()):
            if (parameter := self.study.parameters.get(name)) and (value := self._name(name, group)) is not base:
                yield Bound(str(Target.in_group(name, group)), value, parameter.low, parameter.high)

    def _policy_bounds(self, policy: Policy) -> Iterator[Bound]:
        intervention = self._interventions[policy.name]
        for key, day in (("from", policy.start), ("until", policy.until), ("min_days", policy.min_days)):
            if day.op != "num":
                low = 0 if key == "min_days" else -math.inf
                yield Bound(f"`{key}` of {policy.name}", day, low, math.inf)
        for target in (*intervention.set, *intervention.multiply):
            name, parameter = target.name, self.study.parameter_of(target)
            for group in target.groups(self.groups):
                value = self._intervened(name, group, {policy.name: policy.enabled})
                if not find([value], "state", "time", "series"):
                    yield Bound(
                        f"{Target.in_group(name, group)} under {policy.name}", value, parameter.low, parameter.high
                    )


def _for_group(by_target: Mapping[Target, Expr], name: str, group: Group) -> Expr | None:
    return by_target.get(Target.in_group(name, group)) or by_target.get(Target(name))


def _combined_degree(node: Expr, degrees: Sequence[int | None]) -> int | None:
    if node.op in ("add", "sub", "neg", "abs", "min", "max", "where"):
        operands = list(zip(node.args, degrees, strict=True))
        if node.op == "where":
            operands = operands[1:]  # the condition is no part of the value
        alike = {degree for arg, degree in operands if arg is not ZERO}
        return alike.pop() if len(alike) == 1 else None
    if node.op in ("mul", "div"):
        a, b = degrees
        if node.op == "div" and a and b == 0 and node.args[1].op != "num":
            return None  # the divisor may be a population or a capacity, and shares do not add up
        if a is None or b is None:
            return None
        return a + b if node.op == "mul" else a - b
    return 0 if all(degree == 0 for degree in degrees) else None
