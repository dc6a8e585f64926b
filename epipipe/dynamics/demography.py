"""The model without infection: births, deaths, vaccination and waning, with the clock stopped at the start."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from epipipe.dynamics.graphs import Graph, connected_sets
from epipipe.dynamics.network import Network, Term
from epipipe.dynamics.roles import at_time_zero, emptied_initial, infected_states, living_moves, without_infected
from epipipe.spec.calculus import jacobian
from epipipe.spec.expr import ZERO, Expr, find, make, substitute, sum_of, walk, where
from epipipe.spec.system import System, Transfer

_LINEAR_OPS = ("add", "sub", "neg", "living", "contacts", "row")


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
    for members in connected_sets(sorted(needed), [*living_moves(system), *(r for r in reads if r[0] in needed)]):
        inside = set(members)
        own = [transfer for transfer in transfers if transfer.source in inside or transfer.target in inside]
        blocks.append(Block(members, own, {i: start[i] for i in members}))
    return blocks


def _infection_free(system: System) -> list[Transfer]:
    infected = infected_states(system)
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
        if not any(operands) or node.op in _LINEAR_OPS:
            continue
        if not {"mul": not all(operands), "div": not operands[-1], "where": not operands[0]}.get(node.op, False):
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
