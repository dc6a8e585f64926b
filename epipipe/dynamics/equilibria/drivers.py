"""A model as a linear network whose rates follow a few *drivers*, such as I / N.

With the drivers held, the steady state has a closed form. An equilibrium is a steady state that gives the same drivers
back. Most models have one driver, or one for each group, however many compartments they have.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from epipipe.dynamics.compartment_roles import without_infected
from epipipe.dynamics.linalg.flow_network import TINY, Network, Term
from epipipe.dynamics.linalg.reachability import Graph
from epipipe.dynamics.reproduction.demography import is_linear, linear_terms
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, leaf, make, num, product_of, substitute, walk
from epipipe.spec.system import System, Transfer

_MOST_COMBINED_STRAINS = 4  # beyond this, strains are tried alone and all together, not in every combination


def has_drivers(system: System) -> bool:
    """A flow from outside has no rate per person to hold, so it must be linear as it is."""
    return all(is_linear(transfer.amount) for transfer in system.transfers if transfer.source is None)


class Drivers:
    def __init__(self, system: System) -> None:
        self._system = system
        self._symbols: dict[Expr, Expr] = {}
        self._rank: dict[Expr, int] = {}  # of each node that depends on the state
        for node in walk(transfer.amount for transfer in system.transfers):
            if node.op == "state" or any(arg in self._rank for arg in node.args):
                self._rank[node] = len(self._rank)
        terms = linear_terms(system, [transfer for transfer in system.transfers if transfer.source is None])
        terms += [self._term(t, t.source) for t in system.transfers if t.source is not None and t.amount is not ZERO]
        everyone = range(len(system.states))
        self.network = Network(everyone, terms, dict.fromkeys(everyone, num(TINY)))
        steady = self.network.solve({i: self.network.inflow[i] + TINY * system.initial[i] for i in everyone})
        self.steady = [steady[i] for i in everyone]  # of the inputs and the drivers' symbols
        self.symbols = list(self._symbols.values())
        self.meanings = list(self._symbols)  # of the inputs and the states
        self.is_force = [value is ZERO for value in substitute(self.meanings, without_infected(system))]

    def strain_choices(self) -> list[list[bool]]:
        """For each set of strains that could persist without the others, which drivers it leaves at work."""
        system = self._system
        names = list(dict.fromkeys(state.compartment for state in system.states if state.infected))
        graph, strains = _strains(system, names)
        counts = range(1, len(strains)) if len(strains) <= _MOST_COMBINED_STRAINS else [1]
        choices = {(True,) * len(self.symbols): None}
        for chosen in (each for count in counts for each in itertools.combinations(strains, count)):
            present = [names[k] for k in graph.reached(itertools.chain(*chosen))]
            choices[tuple(value is not ZERO for value in substitute(self.meanings, _only(system, present)))] = None
        return list(map(list, choices))

    def _term(self, transfer: Transfer, source: int) -> Term:
        size = self._system.symbols[source]
        self._rank.setdefault(size, len(self._rank))
        return Term(source, transfer.target, source, self._driven_product([transfer.amount], [size]))

    def _driven(self, node: Expr) -> Expr:
        """The node in terms of drivers, with all that does not depend on the state kept outside of them."""
        varying = [arg in self._rank for arg in node.args]
        if node not in self._rank:
            return node
        if (node.op in ("add", "sub", "neg") and sum(varying) == 1) or (node.op == "where" and not varying[0]):
            return make(node.op, *map(self._driven, node.args))
        return self._driven_product([node], []) if node.op in ("mul", "div") else self._driver(node)

    def _driven_product(self, above: Sequence[Expr], below: Sequence[Expr]) -> Expr:
        """Factors are cancelled and sorted, so that `leak * beta * I / N` and `I * beta / N` share the driver I / N."""
        constant = ONE
        numerator: list[Expr] = []
        denominator: list[Expr] = []
        pending = [(node, True) for node in above] + [(node, False) for node in below]
        while pending:
            node, is_above = pending.pop()
            own, other = (numerator, denominator) if is_above else (denominator, numerator)
            if node not in self._rank:
                constant = constant * node if is_above else constant / node
            elif node.op == "mul":
                pending += [(node.args[0], is_above), (node.args[1], is_above)]
            elif node.op == "div":
                pending += [(node.args[0], is_above), (node.args[1], not is_above)]
            elif node in other:
                other.remove(node)
            else:
                own.append(node)
        top, bottom = (product_of(sorted(side, key=self._rank.__getitem__)) for side in (numerator, denominator))
        alone = not denominator and len(numerator) <= 1
        return constant * (self._driven(top) if alone else self._driver(top / bottom))

    def _driver(self, meaning: Expr) -> Expr:
        return self._symbols.setdefault(meaning, leaf("input", f"driver {len(self._symbols)}"))


def _only(system: System, present: Sequence[str]) -> dict[Expr, Expr]:
    """The substitution that empties all infected compartments but these."""
    return {state.symbol: ZERO for state in system.states if state.infected and state.compartment not in present}


def _strains(system: System, names: Sequence[str]) -> tuple[Graph, list[list[int]]]:
    """Which infected compartment fills which on its own, and the sets of them that infect into themselves."""
    arrivals = [(t, system.states[t.target].compartment) for t in system.transfers if t.target is not None]
    arrivals = [(transfer, name) for transfer, name in arrivals if name in names]
    edges = []
    for k, name in enumerate(names):
        amounts = substitute([transfer.amount for transfer, _ in arrivals], _only(system, [name]))
        filled = [arrival for arrival, amount in zip(arrivals, amounts, strict=True) if amount is not ZERO]
        edges += [(k, names.index(target), transfer.source) for transfer, target in filled]
    graph = Graph((start, end) for start, end, _ in edges)
    fresh = [(start, end) for start, end, source in edges if source is None or not system.states[source].infected]
    classes = graph.classes(range(len(names)))
    return graph, [each for each in classes if any(start in each and end in each for start, end in fresh)]
