"""A study's equilibria as one of its parameters varies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.base_parameters import base_values
from epipipe.dynamics.bifurcation.branch_family import Family
from epipipe.dynamics.equilibria.endemic import Endemic
from epipipe.dynamics.equilibria.implied_susceptibles import ImpliedPopulations
from epipipe.dynamics.equilibria.steady_equations import Equations
from epipipe.dynamics.precise_flows import with_precise_flows
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.search_status import Found
from epipipe.spec.lowering import Lowering
from epipipe.spec.rewrites.searches import with_nothing_uncertain
from epipipe.spec.study import Array, Span, Study

_TRANSMISSION = "transmission factor"
_FACTOR_RANGE = 1e3


class Steady:
    """Everything that gives equilibria, for inputs that are these targets. Sizes are those of the live states."""

    def __init__(self, study: Study, targets: Sequence[str]) -> None:
        lowering = Lowering(with_nothing_uncertain(study), targets, interventions=False)
        self.system = with_precise_flows(lowering.system)
        self.base = base_values(study, targets)
        self.reproduction = Reproduction(lowering)
        self.equations = Equations(self.system.with_factor(_TRANSMISSION, only_infections=True))
        self.states = [self.system.states[i] for i in self.equations.live]
        self._endemic = Endemic(lowering.system)
        living = [i for i in self.equations.live if not self.system.states[i].dead]
        initial = Lowering(study, interventions=False).system.initial
        free = np.nan_to_num(self.reproduction.disease_free(self.base)[living, 0], posinf=0)
        self.implied = ImpliedPopulations(self.system)(self.base)[:, 0]  # by population
        self.population = float(free.sum() + self.implied.sum() or sum(initial[i].value for i in living) or 1)

    def family(self, values: Array, varied: int, span: Span) -> Family:
        """The branches along one row of the inputs. The row after the last is the factor on transmission."""
        return Family(self.equations, self.population, self.unscaled(values), varied, span)

    def disease_free(self, values: Array) -> Array:
        return self.reproduction.disease_free(values)[self.equations.live]

    def highest(self, values: Array) -> list[tuple[int, Array]]:
        """Each scenario that has an endemic equilibrium, and the one of highest prevalence."""
        sizes = self._endemic(values)[0][self.equations.live]
        return [(int(k), sizes[:, k]) for k in np.flatnonzero(np.isfinite(sizes).all(axis=0))]

    def search_fails(self, values: Array) -> bool:
        """Whether one scenario may have an endemic equilibrium that was not found."""
        return bool(self._endemic(values)[2][0] == Found.NOT_FOUND)

    def endemic(self, values: Array) -> list[Array]:
        """The endemic equilibria of one scenario, unstable ones too, from the highest prevalence down.

        They are where the branches for a factor on all transmission cross the factor 1.
        """
        r0 = float(self.reproduction.r0(values)[0])
        threshold = 1 / r0 if 0 < r0 < math.inf else 1
        span = Span(min(threshold, 1) / _FACTOR_RANGE, max(threshold, 1) * _FACTOR_RANGE, log=True)
        family = self.family(values, len(values), span)
        found = [np.append(sizes, 1) for _, sizes in self.highest(values)]
        onset = family.onset(np.append(self.disease_free(values)[:, 0], threshold)) if 0 < r0 < math.inf else None
        for position in ([onset.position] if onset else []) + found:
            family.trace(position)
        for path in family.paths:
            for a, b in itertools.pairwise(path):
                for crossing, _ in family.curve.changes(a, b, lambda point: bool(point.position[-1] > 1)):
                    if all(family.curve.distance(known, crossing.position) > 1e-4 for known in found):
                        found.append(crossing.position)
        return sorted((position[:-1] for position in found), key=self.infected, reverse=True)

    def polished(self, sizes: Array) -> Array | None:
        """The endemic equilibrium at the base parameters that Newton's method finds from here."""
        family = self.family(self.base, len(self.base), Span(0, 2))
        position = family.curve.corrected(np.append(sizes, 1), np.eye(len(sizes) + 1)[-1])
        return None if position is None or family.is_outside(position) else np.maximum(position[:-1], 0)

    def spectrum(self, sizes: Array) -> np.ndarray:
        """The eigenvalues of one equilibrium at the base parameters."""
        return self.eigenvalues(self.base, sizes[:, None])[:, 0]

    def eigenvalues(self, values: Array, sizes: Array) -> np.ndarray:
        return self.equations.eigenvalues(self.unscaled(values), sizes)

    @staticmethod
    def unscaled(values: Array) -> Array:
        """The inputs of `equations`: these, and a factor of 1 on transmission."""
        return np.vstack([values, np.ones(values.shape[1])])

    def infected(self, sizes: Array) -> Array:
        return sizes[self.equations.infected].sum(axis=0)

    def by_compartment(self, sizes: Array) -> dict[str, Array]:
        names = np.array([state.compartment for state in self.states])
        return {str(name): sizes[names == name].sum(axis=0) for name in dict.fromkeys(names)}
