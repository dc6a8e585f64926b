"""The disease-free state and R0 as formulas. None is given unless it reproduces the numbers that a sweep stores."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epipipe.dynamics.base_parameters import base_values, has_value, varied_targets
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.symbolic.written_equations import Equation, Term
from epipipe.spec.expressions.expr import TRUTHS, ZERO, Expr, find, leaf, rewrite, walk
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Study

if TYPE_CHECKING:
    from epipipe.dynamics.symbolic.derivation import Derivation

MAX_COMPARTMENTS = 60

_LONGEST = 2000  # names, numbers and signs in a formula that someone might still read
_TRIALS = 8
_SPREAD = 0.02
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ClosedForm:
    disease_free: Sequence[Equation] = ()  # of the living compartments that are not empty
    r0: Equation | None = None
    notes: Sequence[str] = ()  # limits to where the formulas hold


class BaseScenario:
    """A study's numbers at its base parameters, and at a few points around them on which to try a formula."""

    def __init__(self, study: Study, symbolic: Sequence[str]) -> None:
        self.study = study
        lowering = Lowering(study, symbolic, interventions=False)
        self.system = lowering.system
        self.values = _around(study, symbolic)
        reproduction = Reproduction(lowering)
        self.sizes = np.full((len(self.system.states), self.values.shape[1]), np.nan)
        if study.model.infected:
            self.sizes = reproduction.disease_free(self.values)
        self.r0 = reproduction.r0(self.values)

    def accepts(self, formulas: Sequence[Expr], expected: Array) -> bool:
        if _written_length(formulas) > _LONGEST:
            return False
        leaves = [*self.system.input_symbols, *self.system.symbols]
        found = evaluate(formulas, dict(zip(leaves, [*self.values, *self.sizes], strict=True)))
        pairs = zip(found, expected, strict=True)
        return all(np.allclose(one, other, _TOLERANCE, 0, equal_nan=False) for one, other in pairs)


def symbolic_parameters(study: Study) -> list[str]:
    """Those that are varied or are plain numbers. The others are written out in terms of these."""
    if study.groups is not None:
        return []
    varied = dict(varied_targets(study))
    plain = [name for name, each in study.parameters.items() if each.value is None or _is_number(each.value)]
    return [name for name in study.parameters if (name in varied or name in plain) and has_value(study, name)]


def closed_form(base: BaseScenario) -> ClosedForm:
    if base.study.groups is not None or len(base.sizes) > MAX_COMPARTMENTS:
        return ClosedForm()
    general = _derived(base)
    if general.disease_free or base.values[:, 0].all():
        return general
    # A rate of 0 can change the kind of state: without births and deaths, the initial population stays.
    zeros = {name for name, value in zip(base.system.inputs, base.values[:, 0], strict=True) if value == 0}
    special = _derived(BaseScenario(base.study, [name for name in base.system.inputs if name not in zeros]))
    if not special.disease_free:
        return general
    used = [node.value for node in find(base.system.derivatives, "input") if node.value in zeros]
    note = f"The formulas hold for {', '.join(f'{name} = 0' for name in used)}."
    return ClosedForm(special.disease_free, special.r0, [*special.notes, note])


def _derived(base: BaseScenario) -> ClosedForm:
    from epipipe.dynamics.symbolic.algebra import NoClosedForm, bounded_effort
    from epipipe.dynamics.symbolic.derivation import Derivation

    system = base.system
    numbers = zip([*system.input_symbols, *system.symbols], [*base.values[:, 0], *base.sizes[:, 0]], strict=True)
    derivation = Derivation(system, dict(numbers))
    living = [i for i, state in enumerate(system.states) if not state.dead]
    state: list[Expr] | None = None
    r0 = None
    with contextlib.suppress(NoClosedForm), bounded_effort():
        found = derivation.disease_free()
        state = found if base.accepts([found[i] for i in living], base.sizes[living]) else None
    with contextlib.suppress(NoClosedForm), bounded_effort():
        r0 = _checked_r0(base, derivation, state)
    occupied: dict[str, Expr] = {}
    for each, size in zip(system.states, state or (), strict=False):
        if not each.dead:
            occupied[each.compartment] = occupied.get(each.compartment, ZERO) + size
    disease_free = [Equation(name, [Term(_named(size))]) for name, size in occupied.items() if size is not ZERO]
    return ClosedForm(disease_free, r0, _notes(base, r0) if disease_free or r0 else ())


def _checked_r0(base: BaseScenario, derivation: Derivation, state: Sequence[Expr] | None) -> Equation | None:
    """Without a formula for the disease-free state, R0 is given in terms of its compartments."""
    terms = derivation.r0(derivation.unknown_disease_free() if state is None else state)
    if not base.accepts([Equation("R0", terms).right], base.r0[None]):
        return None
    return Equation("R0", [Term(_named(term.expr), remark=term.remark) for term in terms])


def _notes(base: BaseScenario, r0: Equation | None) -> list[str]:
    notes = []
    compartments = base.study.model.compartments
    if r0 and any(node.value in compartments for node in find([r0.right], "name")):
        notes.append("In R0, each compartment stands for its size in the disease-free state.")
    if find(base.system.derivatives, "time", "series"):
        notes.append("The formulas hold at t = 0.")
    if find(base.system.derivatives, "min", "max", *TRUTHS):
        notes.append("Each min, max and condition is decided as it is at the base parameters.")
    return notes


def _written_length(formulas: Sequence[Expr]) -> int:
    """A part that is shared is written out each time."""
    lengths: dict[Expr, int] = {}
    for node in walk(formulas):
        lengths[node] = 1 + sum(lengths[arg] for arg in node.args)
    return sum(lengths[formula] for formula in formulas)


def _named(expr: Expr) -> Expr:
    return rewrite([expr], lambda node: leaf("name", node.value) if node.op in ("input", "state") else node)[0]


def _is_number(value: object) -> bool:
    return isinstance(value, Expr) and value.op in ("num", "for_R0")


def _around(study: Study, names: Sequence[str]) -> Array:
    """The base values, then seeded points near them and within the parameters' ranges."""
    factors = 1 + np.random.default_rng(0).uniform(-_SPREAD, _SPREAD, (len(names), _TRIALS if names else 1))
    factors[:, 0] = 1
    ranges = np.array([(study.parameters[name].low, study.parameters[name].high) for name in names]).reshape(-1, 2)
    return np.clip(base_values(study, names) * factors, ranges[:, :1], ranges[:, 1:])
