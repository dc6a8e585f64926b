"""Global behaviour at the base parameters: the equilibria, and where runs from a thousand starts end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epipipe.dynamics.base_parameters import at_base
from epipipe.dynamics.bifurcation.fates import RELATIVE_ERRORS, End, Runs, restartable
from epipipe.dynamics.bifurcation.findings import Ending, Equilibrium, Evidence, Path
from epipipe.dynamics.bifurcation.steady_states import Steady
from epipipe.dynamics.compartment_roles import infectable_states, populations
from epipipe.dynamics.equilibria.steady_equations import is_stable
from epipipe.engine.integrator import Integrator
from epipipe.engine.status import Status
from epipipe.spec.expressions.expr import sum_of
from epipipe.spec.study import Array, Study

_PATHS = 15

STARTS = 1000

_SEED = 1
_SMALLEST_SEEDING = 1e-6
_EDGE_SHAPE = 0.25  # of the Dirichlet distribution: below 1, it favours edges and corners

_TIMES = np.append(0, np.geomspace(1e-8, 1, 30_000))  # as shares of the run
_WAVES = 6  # more would blacken the plot
_RESOLUTION = 0.005  # of the plot
_DECADES = 10


def gather_evidence(study: Study) -> Evidence:
    study, words = at_base(study)
    steady = Steady(study, [])
    free, starts = _disease_free(steady), starting_states(steady)
    runs = Runs(steady, starts, free, steady.endemic(steady.base))
    ends = runs.finish()
    lanes = {kind: np.flatnonzero([end == kind for end in ends]) for kind, _ in Counter(ends).most_common()}
    equilibria = _equilibria(steady, free, runs.endemic)
    names = [each.name for each in equilibria[len(free) :]]
    living = [i for i in steady.equations.live if not steady.system.states[i].dead]
    paths = Paths(steady)
    return Evidence(
        base=words,
        r0=float(steady.reproduction.r0(steady.base)[0]),
        equilibria=equilibria,
        starts=len(ends),
        days=float(runs.days.max()),
        living=list(dict.fromkeys(state.compartment for state in steady.states if not state.dead)),
        population=max(steady.population, float(starts[living].sum(axis=0).max())),
        largest_population=runs.largest_population,
        negative=ends.count(End("failed", status=Status.NEGATIVE_COMPARTMENT)),
        endings=[_ending(kind, names, runs.infected_range[:, each]) for kind, each in lanes.items()],
        susceptible=paths.susceptible,
        paths=list(_examples(paths, runs, starts, lanes)),
    )


def base_equilibria(study: Study) -> tuple[list[Equilibrium], bool]:
    """The equilibria alone, without the runs, and whether the search for endemic ones failed."""
    steady = Steady(at_base(study)[0], [])
    endemic = steady.endemic(steady.base)
    return _equilibria(steady, _disease_free(steady), endemic), not endemic and steady.search_fails(steady.base)


def _equilibria(steady: Steady, free: Sequence[Array], endemic: Sequence[Array]) -> list[Equilibrium]:
    names = ["endemic"] if len(endemic) == 1 else [f"endemic {k + 1}" for k in range(len(endemic))]
    named = [*(("disease-free", sizes) for sizes in free), *zip(names, endemic, strict=True)]
    return [_equilibrium(steady, *each) for each in named]


def _disease_free(steady: Steady) -> list[Array]:
    """None with imported infections, or in a population that grows for ever: there it is no equilibrium."""
    sizes = steady.disease_free(steady.base)
    residual = abs(steady.equations.residual(steady.unscaled(steady.base), sizes)).max(initial=0)
    return [sizes[:, 0]] if residual < 1e-9 * steady.population else []


def _equilibrium(steady: Steady, name: str, sizes: Array) -> Equilibrium:
    spectrum = steady.spectrum(sizes)
    eigenvalues = sorted(((float(each.real), float(each.imag)) for each in spectrum), reverse=True)
    totals = {name: float(size) for name, size in steady.by_compartment(sizes).items()}
    infected = float(steady.infected(sizes))
    return Equilibrium(name, infected > 0, bool(is_stable(spectrum)), infected, totals, eigenvalues)


def _ending(end: End, names: Sequence[str], infected_range: Array) -> Ending:
    most, fewest = infected_range
    if end.fate == "cycle":
        return Ending(end.fate, "", len(most), float(max(fewest.min(), 0)), float(most.max()))
    detail = end.status.meaning if end.status else "" if end.equilibrium is None else names[end.equilibrium]
    return Ending(end.fate, detail, len(most))


def _examples(paths: Paths, runs: Runs, starts: Array, lanes: Mapping[End, np.ndarray]) -> Iterator[Path]:
    """Some runs for each ending, however rare it is."""
    for ending, (end, each) in enumerate(lanes.items()):
        chosen = each[: max(3, _PATHS // len(lanes))]
        if end.fate not in ("failed", "unbounded"):
            yield from paths(runs.days[chosen], starts[:, chosen], ending)
        if end.fate == "cycle":
            yield from paths(np.array([runs.longest_leg]), runs.states[:, chosen[:1]], ending, on_cycle=True)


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
    for population, implied in zip(populations(system), steady.implied, strict=True):
        members = [i for i in population if i in equations.live]
        shares = random.gamma(np.where(kind == 1, _EDGE_SHAPE, 1), size=(len(members), STARTS))
        is_closed = closed.issuperset(members)
        fullness = 1 if is_closed else random.uniform(0.05, 1, STARTS)
        total = implied or (0 if is_closed else free[members].sum()) or initial[members].sum()
        # A disease-free state that the model states need not have the initial total.
        calm = free[members, None] if implied else total * free[members, None] / (free[members].sum() or 1)
        states[members] = seeding * fullness * total * shares / shares.sum(axis=0) + (1 - seeding) * calm
    return states


class Paths:
    """A few runs, as lines for a phase portrait."""

    def __init__(self, steady: Steady) -> None:
        system, self._population = restartable(steady), steady.population
        self.susceptible = system.states[min(infectable_states(system), default=0)].compartment
        x = sum_of(state.symbol for state in system.states if state.compartment == self.susceptible)
        y = sum_of(state.symbol for state in steady.states if state.infected)
        self._integrator = Integrator(system, 1.0, (), [x, y], _TIMES, RELATIVE_ERRORS, np.float64)

    def __call__(self, days: Array, starts: Array, ending: int, *, on_cycle: bool = False) -> Iterator[Path]:
        for x, y in zip(*self._integrator(np.vstack([days, starts])).samples, strict=True):
            if np.isfinite(x).all():
                kept = self._outline(x, y)
                yield Path(ending, x[kept].tolist(), y[kept].tolist(), on_cycle)

    def _outline(self, x: Array, y: Array) -> np.ndarray:
        """The positions of points about evenly spread along the first waves."""
        height = np.log10(np.maximum(y / self._population, 10.0**-_DECADES)) / _DECADES
        travelled = np.append(0, np.cumsum(np.hypot(np.diff(x / self._population), np.diff(height))))
        kept = np.append(np.unique(travelled // _RESOLUTION, return_index=True)[1], len(x) - 1)
        rises = np.diff(height[kept])
        crests = np.flatnonzero((rises[:-1] > 0) & (rises[1:] < 0)) + 1
        return kept[: crests[_WAVES] + 1] if len(crests) > _WAVES else kept
