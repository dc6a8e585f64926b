"""What the flows make of each compartment: infectable, immune, or part of one population with others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.linalg.reachability import Edge, Graph, connected_sets
from epipipe.spec.expressions.expr import TIME, ZERO, Expr, find, leaf, make, num, substitute, sum_of, where
from epipipe.spec.system import System


def infected_states(system: System) -> list[int]:
    return [i for i, state in enumerate(system.states) if state.infected]


def infected_people(system: System) -> list[int]:
    """The infected compartments that people move into, which leaves out a reservoir of pathogens."""
    entered = {t.target for t in system.transfers if t.infection or t.source is not None}
    return [i for i in infected_states(system) if i in entered]


def without_infected(system: System) -> dict[Expr, Expr]:
    """The substitution that empties the infected compartments."""
    return {state.symbol: ZERO for state in system.states if state.infected}


def at_time_zero(system: System) -> dict[Expr, Expr]:
    """The substitution that stops the clock at the start."""
    firsts = {
        name: each.values[np.searchsorted(each.days, 0, side="right") - 1] for name, each in system.series.items()
    }
    return {TIME: ZERO, **{leaf("series", name): num(value) for name, value in firsts.items()}}


def living_moves(system: System) -> list[Edge]:
    """The ends of the flows between living compartments."""
    ends = [(t.source, t.target) for t in system.transfers if t.source is not None and t.target is not None]
    return [move for move in ends if not any(system.states[end].dead for end in move)]


def populations(system: System) -> list[list[int]]:
    """The connected sets of living compartments: hosts apart from vectors, each group apart from the others."""
    return connected_sets([i for i, state in enumerate(system.states) if not state.dead], living_moves(system))


def infectable_states(system: System) -> set[int]:
    """The sources of new infections. The flows as written decide, not the value of a rate."""
    sources = {transfer.source for transfer in system.transfers if transfer.infection}
    return {i for i, state in enumerate(system.states) if i in sources and not state.infected}


def immune_states(system: System) -> set[int]:
    """Those that the infected reach before they can be infected again."""
    infectable, infected = infectable_states(system), infected_states(system)
    onward = Graph(move for move in living_moves(system) if move[1] not in infectable)
    return onward.reached(infected) - set(infected)


def beside_implied_susceptibles(system: System) -> set[int]:
    """The infectable states, such as R with reinfection, of populations whose susceptibles have no compartment.

    There, a new infection from outside counts them off, as in `(population - I - R) * I`. An import does not stop
    without infection, and where infected are born, so are the others.
    """
    outside = [t for t in system.transfers if t.source is None]
    infections = [t for t in outside if t.infection]
    if not infections:
        return set()
    infectable, born, absent = infectable_states(system), {t.target for t in outside}, without_infected(system)
    found: set[int] = set()
    for members in map(set, populations(system)):
        own = members & infectable
        if own and own.isdisjoint(born):
            amounts = [t.amount for t in infections if t.target in members]
            caused = [a for a, rest in zip(amounts, substitute(amounts, absent), strict=True) if rest is ZERO]
            if {system.symbols[i] for i in own} <= set(find(caused, "state")):
                found |= own
    return found


def emptied_initial(system: System) -> list[Expr]:
    """The initial state, with the infected and the immune moved into the infectable compartments.

    Where the susceptibles are implied, as in `N - I - R`, emptying the others restores them.
    """
    sizes = [ZERO if state.infected else size for state, size in zip(system.states, system.initial, strict=True)]
    infectable, immune = infectable_states(system) - beside_implied_susceptibles(system), immune_states(system)
    for members in populations(system):
        takers = [i for i in members if i in infectable]
        givers = [i for i in members if i in immune or system.states[i].infected]
        moved = sum_of(system.initial[i] for i in givers)
        for i, share in zip(takers, _shares([sizes[i] for i in takers]), strict=True):
            sizes[i] += share * moved
        for i in givers:
            sizes[i] = ZERO
    return sizes


def _shares(sizes: Sequence[Expr]) -> list[Expr]:
    """In proportion to the sizes; equal if all are empty."""
    if len(sizes) == 1:
        return [num(1)]
    total = sum_of(sizes)
    return [where(make("gt", total, 0), size / total, 1 / len(sizes)) for size in sizes]


def initial_size(system: System) -> Expr:
    """The scale of a model: its initial total, or 1 if it starts empty."""
    total = sum_of(system.initial)
    return where(make("gt", total, 0), total, 1)
