"""Strains: sets of infected compartments that infect into themselves, and so can persist without the others."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from epipipe.dynamics.linalg.reachability import Graph
from epipipe.spec.expressions.expr import ZERO, Expr, substitute
from epipipe.spec.system import System

_MOST_COMBINED_STRAINS = 4  # beyond this, strains are tried alone and all together, not in every combination


def strain_combinations(system: System) -> list[list[str]]:
    """For each combination of strains, the infected compartments that it fills. All of them together come first."""
    names = list(dict.fromkeys(state.compartment for state in system.states if state.infected))
    graph, strains = _strains(system, names)
    counts = range(1, len(strains)) if len(strains) <= _MOST_COMBINED_STRAINS else [1]
    combinations = [names]
    for count in counts:
        for chosen in itertools.combinations(strains, count):
            present = [names[k] for k in sorted(graph.reached(itertools.chain(*chosen)))]
            if present not in combinations:
                combinations.append(present)
    return combinations


def with_only(system: System, present: Sequence[str]) -> dict[Expr, Expr]:
    """The substitution that empties all infected compartments but these."""
    return {state.symbol: ZERO for state in system.states if state.infected and state.compartment not in present}


def _strains(system: System, names: Sequence[str]) -> tuple[Graph, list[list[int]]]:
    """Which infected compartment fills which on its own, and the sets of them that infect into themselves."""
    arrivals = [(t, system.states[t.target].compartment) for t in system.transfers if t.target is not None]
    arrivals = [(transfer, name) for transfer, name in arrivals if name in names]
    edges = []
    for k, name in enumerate(names):
        amounts = substitute([transfer.amount for transfer, _ in arrivals], with_only(system, [name]))
        filled = [arrival for arrival, amount in zip(arrivals, amounts, strict=True) if amount is not ZERO]
        edges += [(k, names.index(target), transfer.source) for transfer, target in filled]
    graph = Graph((start, end) for start, end, _ in edges)
    fresh = [(start, end) for start, end, source in edges if source is None or not system.states[source].infected]
    classes = graph.classes(range(len(names)))
    return graph, [each for each in classes if any(start in each and end in each for start, end in fresh)]
