"""Global behaviour at the base parameters: the equilibria, and where runs from a thousand starts end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epipipe.dynamics.base import at_base
from epipipe.dynamics.equations import is_stable
from epipipe.dynamics.long_run.fates import End, Runs
from epipipe.dynamics.long_run.paths import Paths
from epipipe.dynamics.long_run.records import Ending, Equilibrium, Evidence, Path
from epipipe.dynamics.long_run.starts import starting_states
from epipipe.dynamics.long_run.steady import Steady
from epipipe.engine.status import Status
from epipipe.spec.study import Array, Study

_PATHS = 15


def gather_evidence(study: Study) -> Evidence:
    study, words = at_base(study)
    steady = Steady(study, [])
    free, starts = _disease_free(steady), starting_states(steady)
    runs = Runs(steady, starts, free, steady.endemic(steady.base))
    ends = runs.finish()
    lanes = {kind: np.flatnonzero([end == kind for end in ends]) for kind, _ in Counter(ends).most_common()}
    names = ["endemic"] if len(runs.endemic) == 1 else [f"endemic {k + 1}" for k in range(len(runs.endemic))]
    named = [*(("disease-free", sizes) for sizes in free), *zip(names, runs.endemic, strict=True)]
    living = [i for i in steady.equations.live if not steady.system.states[i].dead]
    paths = Paths(steady)
    return Evidence(
        base=words,
        r0=float(steady.reproduction.r0(steady.base)[0]),
        equilibria=[_equilibrium(steady, *each) for each in named],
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
