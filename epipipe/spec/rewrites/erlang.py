"""`stages`: Erlang waiting times, by the linear chain trick.

The source of a flow with k stages becomes a chain of k states, and its name means their sum. The staged flows out of
it, with rates r, share the chain: it advances at k Σr, and each of them leaves the last stage at k r. So the mean wait
stays 1 / Σr. Every other flow acts on each stage, and whatever arrives enters the first, but a move between groups
keeps the stage.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

from epipipe.spec.expressions.expr import ZERO, Expr, make, sum_of, where
from epipipe.spec.model import Model
from epipipe.spec.system import State, Transfer
from epipipe.spec.target import Group


class Chains:
    """The states of each compartment. One without stages is a chain of one."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.lengths = {source: k for name, k in model.stages.items() for source in model.flows[name].sources}

    def states(self, compartment: str, group: Group) -> list[State]:
        model = self._model
        state = State(
            compartment, group, compartment in model.infected, compartment in model.dead, compartment in model.signed
        )
        if compartment not in self.lengths:
            return [state]
        return [dataclasses.replace(state, stage=stage) for stage in range(1, self.lengths[compartment] + 1)]

    def size(self, compartment: str, group: Group) -> Expr:
        return sum_of(state.symbol for state in self.states(compartment, group))

    def exposed_to(self, flow: str, compartment: str, group: Group) -> Expr:
        """What a flow's rate is multiplied by, to give its people per day."""
        if flow not in self._model.stages:
            return self.size(compartment, group)
        return self.lengths[compartment] * self.states(compartment, group)[-1].symbol

    def shares(self, compartment: str, group: Group) -> list[Expr]:
        """Each stage's share of its compartment. An empty one is all first stage."""
        size = self.size(compartment, group)
        first, *later = (state.symbol for state in self.states(compartment, group))
        occupied = make("gt", size, 0)
        return [where(occupied, first / size, 1), *(where(occupied, each / size, 0) for each in later)]

    def split(self, transfers: Sequence[Transfer], states: Sequence[State]) -> tuple[Transfer, ...]:
        """Transfers between the stages, from transfers whose ends are first stages and stand for whole chains."""
        split: list[Transfer] = []
        paces: dict[int, list[Expr]] = {}
        for transfer in transfers:
            source = transfer.source
            if source is None or not states[source].stage:
                split.append(transfer)
            elif transfer.flow in self._model.stages:
                assert transfer.rate is not None
                k = self.lengths[states[source].compartment]
                split.append(dataclasses.replace(transfer, source=source + k - 1, rate=k * transfer.rate))
                paces.setdefault(source, []).append(k * transfer.rate)
            else:
                split += self._from_each_stage(transfer, source, states)
        for first, rates in paces.items():
            name, pace = states[first].compartment, sum_of(rates)
            for i in range(first, first + self.lengths[name] - 1):
                split.append(Transfer(f"next stage of {name}", i, i + 1, pace * states[i].symbol, pace, False))
        return tuple(split)

    def _from_each_stage(self, transfer: Transfer, first: int, states: Sequence[State]) -> Iterator[Transfer]:
        name, group, target = states[first].compartment, states[first].group, transfer.target
        for step, share in enumerate(self.shares(name, group)):
            keeps_stage = target is not None and states[target].compartment == name
            yield dataclasses.replace(
                transfer,
                source=first + step,
                target=target + step if target is not None and keeps_stage else target,
                amount=transfer.amount * share
                if transfer.rate is None
                else transfer.rate * states[first + step].symbol,
            )


def in_first_stage(value: Expr, state: State) -> Expr:
    """A state's part of a value that is written for its compartment."""
    return ZERO if state.stage > 1 else value
