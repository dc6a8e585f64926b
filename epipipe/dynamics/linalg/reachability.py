"""Reachability in the small directed graphs that a model's flows make."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

Edge = tuple[int, int]


class Graph:
    def __init__(self, edges: Iterable[Edge]) -> None:
        self._next: dict[int, list[int]] = {}
        for start, end in edges:
            self._next.setdefault(start, []).append(end)

    def reached(self, starts: Iterable[int]) -> set[int]:
        """The starts, and every node that they lead to."""
        pending = list(starts)
        seen = set(pending)
        while pending:
            fresh = set(self._next.get(pending.pop(), ())) - seen
            seen |= fresh
            pending.extend(fresh)
        return seen

    def classes(self, nodes: Sequence[int]) -> list[list[int]]:
        """The sets of nodes that all lead to each other. No edge leads back to an earlier set."""
        reach = {node: self.reached([node]) for node in nodes}
        found = {tuple(other for other in sorted(reach[node]) if node in reach.get(other, ())) for node in nodes}
        return [list(members) for members in sorted(found, key=lambda members: (-len(reach[members[0]]), members))]


def connected_sets(nodes: Sequence[int], edges: Sequence[Edge]) -> list[list[int]]:
    """The nodes, split into the sets that edges join, whatever their direction."""
    graph = Graph([*edges, *((end, start) for start, end in edges)])
    sets, left = [], set(nodes)
    while left:
        members = graph.reached([min(left)]) & left
        sets.append(sorted(members))
        left -= members
    return sets
