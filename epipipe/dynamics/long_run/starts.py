"""Seeded starting states across the feasible region."""

from __future__ import annotations

import numpy as np

from epipipe.dynamics.long_run.steady import Steady
from epipipe.dynamics.roles import populations
from epipipe.spec.study import Array

STARTS = 1000

_SEED = 1
_SMALLEST_SEEDING = 1e-6
_EDGE_SHAPE = 0.25  # of the Dirichlet distribution: below 1, it favours edges and corners


def starting_states(steady: Steady) -> Array:
    """Shape (states, STARTS).

    A third are spread evenly over the region, a third favour its edges, and a third lie between those and the
    disease-free state, because even spreading almost never gives a small outbreak. A closed population keeps its
    total; an open one starts at between a twentieth and the whole of its disease-free size.
    """
    system, equations = steady.system, steady.equations
    random = np.random.default_rng(_SEED)
    initial = np.array([size.value for size in system.initial])
    free = steady.reproduction.disease_free(steady.base)[:, 0]
    free = np.where(np.isfinite(free), free, initial)
    closed = {equations.live[place] for law in equations.laws for place in law}
    kind = np.arange(STARTS) % 3
    seeding = np.where(kind == 2, _SMALLEST_SEEDING ** random.random(STARTS), 1)
    states = np.repeat(initial[:, None], STARTS, axis=1)
    for population in populations(system):
        members = [i for i in population if i in equations.live]
        shares = random.gamma(np.where(kind == 1, _EDGE_SHAPE, 1), size=(len(members), STARTS))
        is_closed = closed.issuperset(members)
        fullness = 1 if is_closed else random.uniform(0.05, 1, STARTS)
        total = (0 if is_closed else free[members].sum()) or initial[members].sum()
        # A disease-free state that the model states need not have the initial total.
        calm = total * free[members, None] / (free[members].sum() or 1)
        states[members] = seeding * fullness * total * shares / shares.sum(axis=0) + (1 - seeding) * calm
    return states
