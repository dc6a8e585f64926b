"""A warning for a parameter called R0 that is far from the model's own R0.

`beta: R0 * gamma` makes the two equal in plain SIR, but a contact matrix then multiplies transmission by its spectral
radius, often over 10. They may also differ by design: quarantine lowers the derived R0, and a variant's advantage
raises it. So a gap counts only if it remains when the other parameters are made *neutral*: 0 for a rate or a share,
1 for a multiplier.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from epipipe.dynamics.linalg.scenario_columns import Mask
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import Expr, find
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import SCENARIO, Lowering
from epipipe.spec.study import Array, Study
from epipipe.spec.target import Target

_NAME = re.compile(
    r"(.+_)?(r_?(0|₀|zero|n[ao]ught)|basic_?(r|reproducti(on|ve))(_?(number|ratio|rate))?)(_.+)?", re.IGNORECASE
)
_FAR = 2.0  # a factor between the two
_ABSURD = 20.0  # fixed numbers in the flows, such as a share that is immune, can hide a policy that does less than this
_NUDGE = 1.001
_ELASTICITIES = (0.4, 1.1)  # of the derived R0 to the parameter: 1, or 1/2 with vectors


def misnamed_r0(study: Study, probes: Mapping[str, Array], r0: Array) -> Iterator[str]:
    """For a study with base values. `probes` are the inputs of a few scenarios, and `r0` their derived R0."""
    # In a list such as S0, I0, R0, it is a number of people.
    starts = [each for value in study.initial.values() for each in _expressions(value)]
    counts = {node.value for node in find(starts, "name")}
    for name in study.parameters:
        if _NAME.fullmatch(name) and name not in counts:
            named = _values(study, probes, name, len(r0))
            if named is not None and ((r0 > _FAR * named) | (_FAR * r0 < named)).any():
                yield from _Comparison(study, probes, name, len(r0)).warning(np.isfinite(r0))


class _Comparison:
    """Both numbers, with every parameter that is a plain number as an input."""

    def __init__(self, study: Study, probes: Mapping[str, Array], name: str, count: int) -> None:
        inputs = dict(probes)
        for other in study.parameters:
            if other not in inputs and _is_plain(study, other):
                values = _values(study, probes, other, count)
                if values is not None:
                    inputs[other] = values
        lowering = Lowering(study, list(inputs), interventions=False)
        self._name, self._symbols, self._values = name, lowering.system.input_symbols, np.array(list(inputs.values()))
        self._parameter, self._derived = lowering.parameter(name), Reproduction(lowering).r0
        rows = [row for row, each in enumerate(inputs) if each != SCENARIO]
        read = find([self._parameter], "input")
        self._own = [row for row in rows if self._symbols[row] in read]
        self._others = [row for row in rows if row not in self._own]
        matrices = {node.value: None for node in find(lowering.system.derivatives, "contacts")}
        self._radius = float(abs(np.linalg.eigvals(next(iter(matrices)))).max()) if len(matrices) == 1 else 1.0

    def warning(self, legal: Mask) -> Iterator[str]:
        with np.errstate(all="ignore"):
            named, derived = self._named(self._values), self._derived(self._values)
            elasticity = self._elasticity(named, derived)
            # With vectors, many take R0 from host to host, which is the square of ours.
            squared = np.where(elasticity < 0.75, derived * derived / named, np.nan)
            ratio = self._neutral_ratio()
            least = 1 / _FAR if self._radius < 1 / _FAR else 1 / _ABSURD
            far = ((ratio > _FAR) | (ratio < least)) & ~((squared <= _FAR) & (squared >= least))
        lanes = np.flatnonzero(legal & far & np.isfinite(elasticity) & (derived > 0))
        if not lanes.size:
            return
        lane = lanes[0]
        where = "" if len(lanes) == legal.sum() and np.ptp(derived[lanes]) == 0 else " in one scenario"
        remedy = "Compare the formula for the transmission rate with the R0 that `epipipe check` prints."
        if (ratio[lane] > 1 and self._radius > _FAR) or (ratio[lane] < 1 and self._radius < 1 / _FAR):
            remedy = (
                f"The contact matrix multiplies transmission by about {self._radius:.4g}, its spectral radius: divide "
                "the transmission rate by that."
            )
        yield (
            f"The parameter '{self._name}' is {named[lane]:.3g}{where}, but the model's own R0 there is "
            f"{derived[lane]:.3g}, and the results follow the model's. {remedy}"
        )

    def _named(self, values: Array) -> Array:
        (named,) = evaluate([self._parameter], dict(zip(self._symbols, values, strict=True)))
        return np.broadcast_to(named, values.shape[1])

    def _ratio(self, values: Array) -> Array:
        return self._derived(values) / self._named(values)

    def _elasticity(self, named: Array, derived: Array) -> Array:
        """NaN where the derived R0 does not follow the parameter, which then means something else."""
        found = np.full(len(named), np.nan)
        for row in self._own:
            nudged = self._with(self._values, row, _NUDGE * self._values[row])
            elasticity = np.log(self._derived(nudged) / derived) / np.log(self._named(nudged) / named)
            found = np.where((elasticity >= _ELASTICITIES[0]) & (elasticity <= _ELASTICITIES[1]), elasticity, found)
        return found

    def _neutral_ratio(self) -> Array:
        """Derived over named, after making each other parameter neutral that narrows the gap."""
        values, ratio = self._values, self._ratio(self._values)
        for row in self._others:
            at_zero = self._ratio(self._with(values, row, 0))
            is_multiplier = at_zero == 0
            trial = self._with(values, row, np.where(is_multiplier, 1, 0))
            new = self._ratio(trial)
            narrows = np.where(ratio > 1, (new < ratio) & (new >= 1 / _FAR), (new > ratio) & np.isfinite(new))
            values = np.where(narrows, trial, values)
            ratio = np.where(narrows, np.where(ratio > 1, np.maximum(new, 1), np.minimum(new, 1)), ratio)
        return ratio

    @staticmethod
    def _with(values: Array, row: int, value: Array | float) -> Array:
        changed = values.copy()
        changed[row] = value
        return changed


def _values(study: Study, probes: Mapping[str, Array], name: str, count: int) -> Array | None:
    """Of a parameter in each scenario. None if it differs by group."""
    lowering = Lowering(study, list(probes), interventions=False)
    try:
        parameter = lowering.parameter(name)
    except StudyError:
        return None
    (values,) = evaluate([parameter], {node: probes[node.value] for node in find([parameter], "input")})
    return np.broadcast_to(values, count)


def _is_plain(study: Study, name: str) -> bool:
    """Whether it is worked out from no other parameter, in any named scenario."""
    written = [study.parameters[name].value, *(each.parameters.get(Target(name)) for each in study.scenarios.values())]
    return not find([each for value in written for each in _expressions(value)], "name", "time")


def _expressions(value: Expr | Mapping[str, Expr] | None) -> list[Expr]:
    if value is None:
        return []
    return list(value.values()) if isinstance(value, Mapping) else [value]
