"""Moves between many groups, as products with a matrix.

Migration between n regions is up to n (n - 1) transfers for each compartment. Where their rates are plain numbers, the
arrivals are one product with a constant matrix, as contacts are, and those who leave are one term for each state.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from epipipe.spec.expressions.expr import Expr, make, num
from epipipe.spec.system import System, Transfer

_MANY_ROUTES = 5  # out of each state, on average; with fewer, the matrix is mostly zeros
_SPARSEST = 0.2  # share of the entries


def with_move_matrices(system: System) -> list[Expr]:
    """The derivatives."""
    moves: dict[str, list[Transfer]] = defaultdict(list)
    transfers: list[Transfer] = []
    for transfer in system.transfers:
        (moves[transfer.flow] if _is_fixed_move(system, transfer) else transfers).append(transfer)
    if not moves:
        return system.derivatives
    for routes in moves.values():
        for joined in _connected(routes):
            transfers += _as_matrix(system, joined)
    return system.net_change(transfers)


def _is_fixed_move(system: System, transfer: Transfer) -> bool:
    source, target, rate = transfer.source, transfer.target, transfer.rate
    if source is None or target is None or rate is None or rate.op != "num":
        return False
    return (
        system.states[source].group != system.states[target].group and transfer.amount is rate * system.symbols[source]
    )


def _connected(routes: Sequence[Transfer]) -> Iterator[list[Transfer]]:
    """The routes, in sets that share no state."""
    from scipy.sparse import coo_array, csgraph

    sources, targets = np.array([(route.source, route.target) for route in routes]).T
    size = max(sources.max(), targets.max()) + 1
    _, label = csgraph.connected_components(coo_array((np.ones(len(routes)), (sources, targets)), (size, size)))
    sets: dict[int, list[Transfer]] = defaultdict(list)
    for route, number in zip(routes, label[sources].tolist(), strict=True):
        sets[number].append(route)
    yield from sets.values()


def _as_matrix(system: System, routes: Sequence[Transfer]) -> Sequence[Transfer]:
    """Transfers with the same effect. They are the routes themselves, if those are few."""
    members = sorted({end for route in routes for end in (route.source, route.target) if end is not None})
    if len(routes) < len(members) * max(_MANY_ROUTES, _SPARSEST * len(members)):
        return routes
    place: dict[int | None, int] = {state: i for i, state in enumerate(members)}
    rates = np.zeros((len(members), len(members)))
    for route in routes:
        assert route.rate is not None
        rates[place[route.target], place[route.source]] += route.rate.value
    sizes = [system.symbols[state] for state in members]
    product = make("contacts", *sizes, value=tuple(map(tuple, rates.tolist())))
    name, transfers = routes[0].flow, []
    for i, (state, leaving) in enumerate(zip(members, rates.sum(axis=0), strict=True)):
        transfers.append(Transfer(name, state, None, num(leaving) * sizes[i], None, infection=False))
        transfers.append(Transfer(name, None, state, make("row", product, value=i), None, infection=False))
    return transfers
