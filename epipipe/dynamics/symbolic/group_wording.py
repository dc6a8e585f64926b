"""What joins a study's groups, in sentences that go below the equations of one group."""

from __future__ import annotations

from collections.abc import Iterator

from epipipe.spec.expressions.expr import ONE
from epipipe.spec.expressions.printing import text
from epipipe.spec.groups import Dimension, Groups, Mixing, Move
from epipipe.spec.phrases.words import count

_FACTORS = {
    Mixing.PROPORTIONAL: "j's share of the living",
    Mixing.POOLED: "1",
    Mixing.SEPARATE: "1 if i and j have the same label, and else 0",
}


def mixing_in_words(groups: Groups) -> Iterator[str]:
    if groups.contacts:
        yield "For group i, mix(x) is the sum over the groups j of contacts[i, j] * x[j]."
    elif groups.meet:
        yield "For group i, mix(x) is the sum over the groups j of x[j] times a factor for each dimension."
        for dimension in groups.dimensions:
            yield f"That of {dimension.name} is {_factor(dimension)}."


def _factor(dimension: Dimension) -> str:
    if dimension.mixing is not Mixing.MATRIX:
        return _FACTORS[dimension.mixing]
    terms = []
    for setting in dimension.settings:
        weight = f"({text(setting.weight)})" if setting.weight.args else text(setting.weight)
        entry = f"{setting.name or 'contacts'}[i, j]"
        terms.append(entry if setting.weight is ONE else f"{weight} * {entry}")
    return " + ".join(terms)


def moves_in_words(groups: Groups) -> Iterator[str]:
    if groups.moves:
        yield "The equations leave out the moves, which take people to the same compartment of another group:"
    for name, move in groups.moves.items():
        yield f"{name} takes {', '.join(move.compartments) or 'all the living'} {_routes(move)}."


def _routes(move: Move) -> str:
    routes = [(origin, to, rate) for origin, rates in move.routes.items() for to, rate in rates.items()]
    if len(routes) != 1:
        return f"from one {move.dimension} to another, by {count(len(routes), 'route')} with a rate each"
    ((origin, to, rate),) = routes
    shown = f"{rate.value:.7g}" if rate.op == "num" else text(rate)
    return f"from {origin} to {to}, at the rate {shown}"
