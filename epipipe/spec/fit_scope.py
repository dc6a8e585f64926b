"""The part of a study that its fit can see: the first scenario, up to the last fitted row.

The fit runs on that part and is hashed by it. So a policy that starts after the data can be edited without a new fit.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from epipipe.spec.expressions.expr import INTERVALS, walk
from epipipe.spec.lowering import Lowering
from epipipe.spec.names import normalised
from epipipe.spec.study import Study
from epipipe.spec.target import Target, TargetIndex


def as_fitted(study: Study) -> Study:
    """The study without the scenarios and interventions that cannot change a fitted value."""
    kept = _acting(study)
    scenarios = {
        name: dataclasses.replace(scenario, interventions=tuple(kept))
        for name, scenario in itertools.islice(study.scenarios.items(), 1)
    }
    interventions = {name: study.interventions[name] for name in kept}
    return dataclasses.replace(study, interventions=interventions, scenarios=scenarios)


def _acting(study: Study) -> list[str]:
    """The first scenario's interventions that may begin before the data end."""
    assert study.fit is not None
    lowering, last = Lowering(study, list(study.fitted)), study.fit.last_day
    observed = [lowering.overall(each.quantity.expr) for each in study.fit.observations]
    at_once = walk(observed, stop=lambda node: node.op in (*INTERVALS, "total", "delayed"))
    last_row_sees_policies = any(node.op == "on" for node in at_once)
    acting = []
    for name, intervention, labels, _ in lowering.interventions.parts:
        written = intervention.at or intervention.start
        start = written and lowering.base.overall(written, labels)
        if (
            start is None
            or start.op != "num"
            or start.value < last
            or (start.value == last and (last_row_sees_policies or intervention.is_instant))
        ):
            acting.append(name)
    return list(dict.fromkeys(acting))


def left_to_the_fit(study: Study, scenario: str, fitted: Iterable[str]) -> dict[str, str]:
    """The inputs of a forecast under a named scenario, each with the fitted input whose values it takes.

    What the scenario sets is no input. Where it sets some groups only, each of the others is one. Against a schedule's
    values, a scenario's own wins anyway.
    """
    own = study.scenarios[scenario].parameters if study.scenarios else {}
    targets = {name: study.target(name) for name in fitted}
    by_scenario, by_fit, inputs = TargetIndex(own), TargetIndex(targets.values()), {}
    for name, target in targets.items():
        if not any(study.overlap(target, other) for other in own):
            inputs[name] = name
            continue
        for group in study.groups.covered(target.labels) if study.groups else ():
            if by_fit.narrowest(target.name, group) == target and not by_scenario.narrowest(target.name, group):
                inputs[Target.in_group(target.name, group)] = name
    return inputs


def parts_fitted(study: Study, parts: Mapping[str, Any]) -> dict[str, Any]:
    """Of the study as written, by top-level key: what `as_fitted` keeps, and only the parameters that this names."""
    acting, written = _acting(study), (parts.get("interventions") or {}).values()
    kept = {key: part for key, part in parts.items() if key not in ("parameters", "scenarios")}
    interventions = zip(study.interventions, written, strict=True)
    kept["interventions"] = {name: each for name, each in interventions if name in acting}
    first = next(iter((parts.get("scenarios") or {}).values()), None) or {}
    sections = {"parameters": parts.get("parameters") or {}, "scenarios": first.get("parameters") or {}}
    while True:  # a parameter that is named may name others
        text = normalised(" ".join(_texts(kept)))
        named = {
            key: {target: value for target, value in section.items() if _is_named(target, text)}
            for key, section in sections.items()
        }
        if all(kept.get(key) == section for key, section in named.items()):
            return kept
        kept |= named


def _is_named(target: str, text: str) -> bool:
    """A word in a description counts too: that costs a needless fit, and never gives a stale one."""
    name = Target.parse(normalised(target).strip()).name.strip()
    return bool(re.search(rf"(?<![A-Za-z_]){re.escape(name)}(?![A-Za-z0-9_])", text))


def _texts(data: Any) -> Iterator[str]:
    """Every key, and every value that is text."""
    if isinstance(data, str):
        yield data
    elif isinstance(data, Mapping):
        yield from _texts([*data, *data.values()])
    elif isinstance(data, list):
        for item in data:
            yield from _texts(item)
