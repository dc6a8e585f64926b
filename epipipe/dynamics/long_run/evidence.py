"""Global behaviour at the base parameters: the equilibria, and where runs from a thousand starts end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from epipipe.dynamics.base import at_base
from epipipe.dynamics.equations import is_stable
from epipipe.dynamics.long_run.fates import End, Runs
from epipipe.dynamics.long_run.records import Ending, Equilibrium, Evidence, Path
from epipipe.dynamics.long_run.starts import starting_states
from epipipe.dynamics.long_run.steady import Steady, scaled_flows, unscaled
from epipipe.dynamics.roles import infectable_states
from epipipe.engine.integrator import Integrator
from epipipe.engine.status import Status
from epipipe.spec.expr import sum_of
from epipipe.spec.study import Array, Study

_PATHS = 24
_PATH_TIMES = np.append(0, np.geomspace(1e-8, 1, 12_000))  # as shares of the run
_PATH_RESOLUTION = 0.004  # of the plot


def gather_evidence(study: Study) -> Evidence:
    study, words = at_base(study)
    steady = Steady(study, [])
    endemic = steady.endemic(steady.base)
    equilibria = list(_equilibria(steady, endemic))
    starts = starting_states(steady)
    runs = Runs(steady, starts, endemic, equilibria)
    ends = runs.finish()
    kinds = [end for end, _ in Counter(ends).most_common()]
    lanes = [np.flatnonzero([end == kind for end in ends]) for kind in kinds]
    susceptible = _main_susceptible(steady)
    return Evidence(
        base=words,
        r0=float(steady.reproduction.r0(steady.base)[0]),
        equilibria=equilibria,
        starts=len(ends),
        days=float(runs.days.max()),
        population=float(_living(steady, starts).max()),
        largest_population=runs.largest_population,
        negative=ends.count(End("failed", Status.NEGATIVE_COMPARTMENT.meaning)),
        endings=[_ending(kind, runs.infected_range[:, each]) for kind, each in zip(kinds, lanes, strict=True)],
        susceptible=susceptible,
        paths=list(_paths(steady, susceptible, np.vstack([runs.days, starts]), lanes)),
    )


def _equilibria(steady: Steady, endemic: Sequence[Array]) -> Iterator[Equilibrium]:
    free = steady.disease_free(steady.base)
    # With imported infections, or in a population that grows for ever, the disease-free state is no equilibrium.
    if np.isfinite(free).all() and _is_at_rest(steady, free):
        yield _equilibrium(steady, "disease-free", free[:, 0])
    for number, sizes in enumerate(endemic, start=1):
        yield _equilibrium(steady, f"endemic {number}" if len(endemic) > 1 else "endemic", sizes)


def _is_at_rest(steady: Steady, sizes: Array) -> bool:
    return bool(abs(steady.equations.residual(unscaled(steady.base), sizes)).max(initial=0) < 1e-12 * steady.population)


def _equilibrium(steady: Steady, name: str, sizes: Array) -> Equilibrium:
    spectrum = steady.eigenvalues(steady.base, sizes[:, None])[:, 0]
    eigenvalues = sorted(((float(each.real), float(each.imag)) for each in spectrum), reverse=True)
    totals = {name: float(size) for name, size in steady.by_compartment(sizes).items()}
    infected = float(steady.infected(sizes))
    return Equilibrium(name, infected > 0, bool(is_stable(spectrum)), infected, totals, eigenvalues)


def _living(steady: Steady, states: Array) -> Array:
    return states[[i for i in steady.equations.live if not steady.system.states[i].dead]].sum(axis=0)


def _ending(end: End, infected_range: Array) -> Ending:
    most, fewest = infected_range
    swing = (float(max(fewest.min(), 0)), float(most.max())) if end.fate == "cycle" else (None, None)
    return Ending(end.fate, end.detail, len(most), *swing)


def _main_susceptible(steady: Steady) -> str:
    """The first compartment that can be infected, for the x axis of a phase portrait."""
    return steady.system.states[min(infectable_states(steady.system), default=0)].compartment


def _paths(steady: Steady, susceptible: str, inputs: Array, lanes: Sequence[np.ndarray]) -> Iterator[Path]:
    """Some runs for each ending, however rare it is."""
    system = scaled_flows(steady.system, "days").with_initial_inputs()
    x = sum_of(state.symbol for state in system.states if state.compartment == susceptible)
    y = sum_of(state.symbol for state in steady.states if state.infected)
    integrator = Integrator(system, 1.0, samples=[x, y], times=_PATH_TIMES, sample_dtype=np.float64)
    for ending, each in enumerate(lanes):
        samples = integrator(inputs[:, each[: max(3, _PATHS // len(lanes))]]).samples
        for xs, ys in zip(*samples, strict=True):
            if np.isfinite(xs).all():
                kept = _thinned(xs / steady.population, np.log10(np.maximum(ys / steady.population, 1e-15)) / 6)
                yield Path(ending, xs[kept].tolist(), ys[kept].tolist())


def _thinned(x: Array, y: Array) -> np.ndarray:
    """The positions of points about evenly spread along a line."""
    travelled = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(y))))
    return np.append(np.unique(travelled // _PATH_RESOLUTION, return_index=True)[1], len(x) - 1)
