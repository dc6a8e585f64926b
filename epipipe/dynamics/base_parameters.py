"""The base parameters: a study's own values, under its first named scenario and without interventions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from epipipe.spec.errors import StudyError
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Distribution, Study


def at_base(study: Study) -> tuple[Study, str]:
    """The study with a base value for every name, and in words which values those are."""
    stand_ins = {target: value for target, value in varied_targets(study) if not has_value(study, target)}
    words = "the base parameters"
    if study.scenarios:
        words += f" of scenario {next(iter(study.scenarios))}"
    if stand_ins:
        words += f" (with {', '.join(f'{target} = {value:g}' for target, value in stand_ins.items())})"
    return study.with_values(stand_ins), words


def varied_targets(study: Study) -> Iterator[tuple[str, float]]:
    """Each target that is swept, drawn or fitted, with one of the values that it takes."""
    for sampling in filter(None, (study.sensitivity, study.uncertainty)):
        yield from ((target, _central(distribution)) for target, distribution in sampling.parameters.items())
    for target, span in study.fit.parameters.items() if study.fit else ():
        yield target, span.middle
    for axis in study.axes:
        yield from ((target, float(values[0])) for target, values in axis.values.items())


def base_values(study: Study, targets: Sequence[str]) -> Array:
    """Inputs for one scenario."""
    lowering = Lowering(study, interventions=False)
    return np.array([lowering.parameter(target).value for target in targets], float).reshape(-1, 1)


def has_value(study: Study, target: str) -> bool:
    try:
        Lowering(study, interventions=False).parameter(target)
    except StudyError:
        # One that differs by group has no single value either.
        written = study.parameters.get(target)
        return written is not None and written.value is not None
    return True


def _central(distribution: Distribution) -> float:
    centre = distribution.arguments[0] if distribution.by_moments else np.mean(distribution.arguments)
    return float(np.clip(centre, distribution.low, distribution.high))
