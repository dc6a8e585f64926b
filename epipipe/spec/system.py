"""The equations of a study, flat: names resolved, groups written out, fixed parameters folded into numbers."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from epipipe.spec.expressions.expr import Expr, leaf, sum_of
from epipipe.spec.study import Series
from epipipe.spec.target import Labels, Target, labels_of


@dataclass(frozen=True)
class State:
    compartment: str
    group: str | None
    infected: bool
    dead: bool

    @property
    def name(self) -> str:
        return str(Target.in_group(self.compartment, self.group))

    @property
    def labels(self) -> Labels:
        """Its group's label in each dimension."""
        return labels_of(self.group)

    @property
    def symbol(self) -> Expr:
        return leaf("state", self.name)


@dataclass(frozen=True)
class Transfer:
    """One flow, out of one compartment, in one group. That of a move leads to the same compartment of another."""

    flow: str
    source: int | None  # positions in System.states
    target: int | None
    amount: Expr  # people per day
    rate: Expr | None  # per person, where the flow is written so
    infection: bool


@dataclass(frozen=True)
class Policy:
    """When an intervention is in force. The equations see it as the leaf `on`."""

    name: str
    enabled: Expr  # whether the lane's named scenario has it
    start: Expr
    until: Expr
    when: Expr | None
    release: Expr | None
    min_days: Expr


@dataclass(frozen=True)
class Bound:
    """An expression that must be finite and within a range."""

    what: str
    value: Expr
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class System:
    inputs: tuple[str, ...]  # what differs from lane to lane: targets, and `scenario` for a named scenario's number
    states: tuple[State, ...]  # every compartment of the first group, then of the second, and so on
    transfers: tuple[Transfer, ...]
    initial: tuple[Expr, ...]
    disease_free: tuple[Expr, ...] | None  # where the model states it
    policies: tuple[Policy, ...]
    series: Mapping[str, Series]
    bounds: tuple[Bound, ...]  # on expressions of the inputs alone
    changing_bounds: tuple[Bound, ...] = ()  # on parameters under the interventions, which hold throughout a run

    @cached_property
    def symbols(self) -> list[Expr]:
        return [state.symbol for state in self.states]

    @cached_property
    def input_symbols(self) -> list[Expr]:
        return [leaf("input", name) for name in self.inputs]

    @cached_property
    def derivatives(self) -> list[Expr]:
        return self.net_change(self.transfers)

    def net_change(self, transfers: Sequence[Transfer]) -> list[Expr]:
        """What these transfers do to each state."""
        gains: list[list[Expr]] = [[] for _ in self.states]
        losses: list[list[Expr]] = [[] for _ in self.states]
        for transfer in transfers:
            if transfer.target is not None:
                gains[transfer.target].append(transfer.amount)
            if transfer.source is not None:
                losses[transfer.source].append(transfer.amount)
        return [sum_of(gain) - sum_of(loss) for gain, loss in zip(gains, losses, strict=True)]

    def with_factor(self, name: str, *, only_infections: bool = False) -> System:
        """The same equations, with a further input that multiplies the flows."""
        factor = leaf("input", name)

        def scaled(transfer: Transfer) -> Transfer:
            if only_infections and not transfer.infection:
                return transfer
            rate = transfer.rate and factor * transfer.rate
            return dataclasses.replace(transfer, amount=factor * transfer.amount, rate=rate)

        return dataclasses.replace(self, inputs=(*self.inputs, name), transfers=tuple(map(scaled, self.transfers)))

    def with_initial_inputs(self) -> System:
        """The same equations, with the initial state as further inputs."""
        names = tuple(f"initial {state.name}" for state in self.states)
        initial = tuple(leaf("input", name) for name in names)
        return dataclasses.replace(self, inputs=self.inputs + names, initial=initial)
