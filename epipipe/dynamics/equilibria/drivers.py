"""A model as a linear network whose rates follow a few *drivers*, such as I / N.

With the drivers held, the steady state has a closed form. An equilibrium is a steady state that gives the same drivers
back. Most models have one driver, or one for each group, however many compartments they have.
"""

from __future__ import annotations

from collections.abc import Sequence

from epipipe.dynamics.compartment_roles import without_infected
from epipipe.dynamics.equilibria.strains import strain_combinations, with_only
from epipipe.dynamics.linalg.flow_network import TINY, Network, Term
from epipipe.dynamics.reproduction.demography import is_linear, linear_terms
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, leaf, make, num, product_of, substitute, walk
from epipipe.spec.system import System, Transfer

_MOST_JOINED = 24


def has_drivers(system: System) -> bool:
    """A flow from outside has no rate per person to hold, so it must be linear as it is.

    Moves join all groups into one network, whose closed form soon takes longer to write than any search.
    """
    if system.has_moves and len(system.states) > _MOST_JOINED:
        return False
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
        choices = {(True,) * len(self.symbols): None}
        for present in strain_combinations(self._system)[1:]:
            meanings = substitute(self.meanings, with_only(self._system, present))
            choices[tuple(value is not ZERO for value in meanings)] = None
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
        if node.op == "neg" and node.args[0].op in ("expm1", "log1p", "log"):
            return self._driver(node)  # the sign is part of a force such as 1 - exp(-x), and no driver may be negative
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
