"""The bifurcation diagram of one parameter."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from epipipe.dynamics.bifurcation.continuation import Lost, Point
from epipipe.dynamics.bifurcation.findings import OFF_THRESHOLD, Bifurcation, Branch, Diagram, Kind
from epipipe.dynamics.bifurcation.steady_states import Steady
from epipipe.dynamics.equilibria.steady_equations import growing, is_stable
from epipipe.spec.study import Array, Span, Study

_GRID = 401
_SEED_EVERY = 10
_SMOOTH = 0.02  # of a branch's largest prevalence: the longest straight piece in a plot


def bifurcation_diagram(study: Study, target: str, span: Span) -> Diagram:
    return _Search(Steady(study, [target]), span).diagram(target)


class _Search:
    def __init__(self, steady: Steady, span: Span) -> None:
        self._steady, self._span = steady, span
        self._family = steady.family(steady.base, 0, span)
        self._grid = (np.geomspace if span.log else np.linspace)(span.low, span.high, _GRID)

    def diagram(self, target: str) -> Diagram:
        thresholds = list(self._thresholds())
        points, barren = [], []
        for value in thresholds:
            free = np.append(self._steady.disease_free(np.array([[value]]))[:, 0], value)
            if onset := self._family.onset(free):
                self._family.trace(onset.position)
                points.append(self._labelled(self._direction(onset), free))
            else:
                barren.append(value)
        for position in self._seeds():
            self._family.trace(position)
        branches = list(self._disease_free(thresholds))
        for path in self._family.paths:
            marked, found = self._marked(self._smoothed(path))
            branches.append(self._branch(marked))
            points += found
        points.sort(key=lambda point: point.value)
        return Diagram(target, self._span.log, branches, points, barren, self._family.lost)

    def _r0(self, value: float) -> float:
        return float(self._steady.reproduction.r0(np.array([[value]]))[0])

    def _thresholds(self) -> Iterator[float]:
        """Where R0 crosses 1. A jump over it is no crossing."""
        from scipy.optimize import brentq

        excess = np.minimum(self._steady.reproduction.r0(self._grid[None]), 2) - 1
        for k in np.flatnonzero((excess == 0) & (np.gradient(excess) != 0)):
            yield float(self._grid[k])
        for k in np.flatnonzero(excess[:-1] * excess[1:] < 0):
            low, high = self._grid[k : k + 2]
            value = brentq(lambda x: min(self._r0(x), 2) - 1, low, high, xtol=1e-15 * (high - low), disp=False)
            if abs(self._r0(value) - 1) < 1e-6:
                yield value

    def _direction(self, onset: Point) -> Kind:
        """By the side of 1 on which R0 lies as the branch sets out, even if that is past the end of the range."""
        curve = dataclasses.replace(self._family.curve, low=-math.inf, high=math.inf)
        with contextlib.suppress(Lost):
            for point in itertools.islice(curve.follow(onset), 100):
                if abs(excess := self._r0(point.position[-1]) - 1) > OFF_THRESHOLD:
                    return "backward" if excess < 0 else "forward"
        return "forward"

    def _seeds(self) -> Iterator[Array]:
        """A branch that misses the disease-free state reaches an end of the range, or is a loop inside it."""
        for end in (self._span.low, self._span.high):
            yield from (np.append(sizes, end) for sizes in self._steady.endemic(np.array([[end]])))
        values = self._grid[::_SEED_EVERY]
        yield from (np.append(sizes, values[k]) for k, sizes in self._steady.highest(values[None]))

    def _smoothed(self, path: Sequence[Point]) -> list[Point]:
        infected = [float(self._steady.infected(point.position)) for point in path]
        smoothed = [path[0]]
        for (a, b), rise in zip(itertools.pairwise(path), abs(np.diff(infected)), strict=True):
            pieces = min(math.ceil(rise / (_SMOOTH * max(infected))), 9)
            inner = (self._family.curve.between(a, b, k / pieces) for k in range(1, pieces))
            smoothed += [*filter(None, inner), b]
        return smoothed

    def _marked(self, path: Sequence[Point]) -> tuple[list[Point], list[Bifurcation]]:
        """The path with a point on each side of every change in its features, and the bifurcations there."""
        features = {id(point): self._features(point) for point in path}
        marked = [path[0]]
        found: list[Bifurcation] = []
        for a, b in itertools.pairwise(path):
            changed = features[id(a)] != features[id(b)]
            for before, after in self._family.curve.changes(a, b, self._features) if changed else ():
                marked += [before, after]
                found += self._bifurcations(before, after)
            marked.append(b)
        return marked, found

    def _spectrum(self, point: Point) -> np.ndarray:
        return self._steady.eigenvalues(point.position[-1:, None], point.position[:-1, None])[:, 0]

    def _features(self, point: Point) -> tuple[bool, int, bool]:
        """Whether the parameter is rising, how many eigenvalues grow, and whether R0 is below 1."""
        unstable = int(growing(self._spectrum(point)).sum())
        return bool(point.tangent[-1] > 0), unstable, self._r0(point.position[-1]) < 1 - OFF_THRESHOLD

    def _bifurcations(self, before: Point, after: Point) -> Iterator[Bifurcation]:
        (rising, unstable, _), (then_rising, then_unstable, _) = self._features(before), self._features(after)
        position = before.position
        at_onset = abs(self._r0(position[-1]) - 1) < OFF_THRESHOLD and self._share(position) < 1e-4
        if rising != then_rising and not at_onset:
            yield self._labelled("fold", position)
        elif abs(unstable - then_unstable) >= 2:
            spectrum = self._spectrum(before if unstable > then_unstable else after)
            crossing = min(spectrum[growing(spectrum)], key=lambda eigenvalue: eigenvalue.real)
            # Identical groups have repeated real eigenvalues, which cross together.
            if abs(crossing.imag) > 100 * crossing.real:
                yield self._labelled("hopf", position, period=2 * math.pi / abs(float(crossing.imag)))

    def _share(self, position: Array) -> float:
        return float(self._steady.infected(position)) / self._steady.population

    def _labelled(self, kind: Kind, position: Array, period: float | None = None) -> Bifurcation:
        value, sizes = float(position[-1]), position[:-1]
        totals = {name: float(size) for name, size in self._steady.by_compartment(sizes).items()}
        return Bifurcation(kind, value, self._r0(value), float(self._steady.infected(sizes)), totals, period)

    def _branch(self, path: Sequence[Point]) -> Branch:
        positions = np.array([point.position for point in path]).T
        sizes, values = np.maximum(positions[:-1], 0), positions[-1]
        return self._record(True, values, sizes, is_stable(self._steady.eigenvalues(values[None], sizes)))

    def _disease_free(self, thresholds: Sequence[float]) -> Iterator[Branch]:
        """In pieces, where R0 is undefined or jumps over 1, or cases are imported."""
        values = np.unique([*self._grid[::4], *thresholds])
        sides = np.where(np.isin(values, thresholds), 0, np.sign(self._steady.reproduction.r0(values[None]) - 1))
        steady = self._steady
        changes = steady.equations.residual(steady.unscaled(values[None]), steady.disease_free(values[None]))
        sides[steady.infected(changes) > 0] = np.nan
        for piece in np.split(np.arange(len(values)), np.flatnonzero(~(sides[:-1] * sides[1:] >= 0)) + 1):
            if len(piece) > 1:
                yield self._record(
                    False, values[piece], self._steady.disease_free(values[None, piece]), sides[piece] < 0
                )

    def _record(self, endemic: bool, values: Array, sizes: Array, stable: np.ndarray) -> Branch:
        steady = self._steady
        totals = {name: size.tolist() for name, size in steady.by_compartment(sizes).items()}
        r0 = steady.reproduction.r0(values[None]).tolist()
        return Branch(endemic, values.tolist(), r0, stable.tolist(), steady.infected(sizes).tolist(), totals)
