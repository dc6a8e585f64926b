"""The model without infection: births, deaths, vaccination and waning, with the clock stopped at the start."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.dynamics.compartment_roles import (
    at_time_zero,
    beside_implied_susceptibles,
    emptied_initial,
    infectable_states,
    infected_states,
    living_moves,
    without_infected,
)
from epipipe.dynamics.linalg.flow_network import Network, Term
from epipipe.dynamics.linalg.reachability import Edge, Graph, connected_sets
from epipipe.dynamics.linalg.scenario_columns import Mask
from epipipe.spec.expressions.calculus import jacobian
from epipipe.spec.expressions.expr import LINEAR, ZERO, Expr, find, make, num, substitute, sum_of, walk, where
from epipipe.spec.study import Array
from epipipe.spec.system import System, Transfer


@dataclass(frozen=True)
class Block:
    """Compartments that settle, grow or decline together."""

    members: list[int]
    transfers: list[Transfer]
    start: dict[int, Expr]

    @property
    def size(self) -> Expr:
        """The total at which proportions are given."""
        total = sum_of(self.start.values())
        return where(make("gt", total, 0), total, 1)

    def network(self, system: System, drain: Mapping[int, Expr]) -> Network:
        return Network(self.members, linear_terms(system, self.transfers), drain)


def demographic_blocks(system: System, wanted: Iterable[int]) -> list[Block]:
    """The wanted uninfected compartments and those that they depend on."""
    transfers = _infection_free(system)
    position = {symbol: i for i, symbol in enumerate(system.symbols)}
    reads = [
        (end, position[symbol])
        for transfer in transfers
        for symbol in find([transfer.amount], "state")
        for end in (transfer.source, transfer.target)
        if end is not None
    ]
    needed = Graph(reads).reached(set(wanted) - set(infected_states(system)))
    start = emptied_initial(system)
    blocks = []
    links = [*living_moves(system), *(read for read in reads if read[0] in needed), *_counted_together(system)]
    for members in connected_sets(sorted(needed), links):
        inside = set(members)
        own = [transfer for transfer in transfers if transfer.source in inside or transfer.target in inside]
        blocks.append(Block(members, own, {i: start[i] for i in members}))
    return blocks


def dying_out(system: System, blocks: Sequence[Block], trend: Array) -> Mask:
    """Which states decline to 0, rather than to proportions. The trend has shape (states, n).

    Proportions stand in for a population at risk where the whole group declines, or where a flow divides by it. They
    do not for a drug level that decays, for vectors that die out among lasting hosts, or beside implied susceptibles.
    """
    infectable = infectable_states(system) - beside_implied_susceptibles(system)
    gone = np.zeros(trend.shape, bool)
    at_risk = [i for block in blocks for i in block.members if i in infectable]
    quotients = find([transfer.amount for transfer in system.transfers], "div")
    emptied = {**without_infected(system), num(np.inf): ZERO}  # infinity stands for the N of an empty stratum
    denominators = [d for d in substitute([q.args[1] for q in quotients], emptied) if d is not ZERO]
    for members in (block.members for block in blocks):
        declines = trend[members[0]] < 0
        if not infectable.isdisjoint(members):
            groups = {system.states[i].group for i in (members if system.is_stratified else members[:1])}
            neighbours = [i for i in at_risk if system.states[i].group in groups]
            declines &= (trend[neighbours] >= 0).any(axis=0)
        if declines.any() and ZERO not in substitute(denominators, {system.symbols[i]: ZERO for i in members}):
            gone[members] = declines
    return gone


def _counted_together(system: System) -> list[Edge]:
    """Uninfected compartments of one group that a flow adds up, as N does. Their proportions matter, joined or not."""
    term = {state.symbol: i for i, state in enumerate(system.states) if not state.infected}
    links = []
    for node in walk(transfer.amount for transfer in system.transfers):
        terms = [term[arg] for arg in node.args if arg in term] if node.op in ("add", "living") else []
        if terms:
            term[node] = terms[0]
            links.append((terms[0], terms[-1]))
    return [(i, j) for i, j in links if system.states[i].group == system.states[j].group]


def _infection_free(system: System) -> list[Transfer]:
    infected = set(infected_states(system))
    kept = [t for t in system.transfers if not (t.infection or t.source in infected or t.target in infected)]
    amounts = substitute([t.amount for t in kept], {**without_infected(system), **at_time_zero(system)})
    changed = [dataclasses.replace(t, amount=amount, rate=None) for t, amount in zip(kept, amounts, strict=True)]
    return [transfer for transfer in changed if transfer.amount is not ZERO]


def is_linear(amount: Expr) -> bool:
    """Whether it is a constant plus multiples of states, as written."""
    varies: dict[Expr, bool] = {}
    for node in walk([amount]):
        operands = [varies[arg] for arg in node.args]
        varies[node] = node.op == "state" or any(operands)
        if not any(operands) or node.op in LINEAR:
            continue
        has_fixed_factor = (node.op == "mul" and not all(operands)) or (node.op == "div" and not operands[-1])
        has_fixed_condition = node.op == "where" and not operands[0]
        if not (has_fixed_factor or has_fixed_condition):
            return False
    return True


def linear_terms(system: System, transfers: Sequence[Transfer]) -> list[Term]:
    """Transfers whose amounts are linear, as terms of a network."""
    amounts = [transfer.amount for transfer in transfers]
    slopes = jacobian(amounts, system.symbols)
    constants = substitute(amounts, dict.fromkeys(system.symbols, ZERO))
    return [
        *(Term(transfers[k].source, transfers[k].target, j, slope) for (k, j), slope in slopes.items()),
        *(Term(t.source, t.target, None, constant) for t, constant in zip(transfers, constants, strict=True)),
    ]
