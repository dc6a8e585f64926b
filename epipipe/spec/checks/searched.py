"""What `for_R0` and `initial: endemic` need of a study."""

from __future__ import annotations

import math
from collections.abc import Mapping

from epipipe.spec.checks.name_resolution import reached
from epipipe.spec.expressions.expr import Expr, leaf
from epipipe.spec.expressions.printing import number
from epipipe.spec.lowering import Lowering
from epipipe.spec.names import near_match
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Reader
from epipipe.spec.rewrites.searches import asked_for_r0, policy_targets
from epipipe.spec.study import Study


def check_searches(reader: Reader, study: Study) -> None:
    if study.starts_endemic and not study.model.infected:
        raise reader.error(("initial",), "an endemic state needs infected compartments. List them under `infected`.")
    if study.starts_endemic and study.model.signed:
        raise reader.error(("initial",), "no equilibria are sought where a compartment is `signed`. Give the values.")
    if asked := asked_for_r0(study):
        _check_for_r0(reader, study, *asked)


def _check_for_r0(reader: Reader, study: Study, name: str, node: Expr) -> None:
    key = _key_of(reader, name, node)
    if not study.model.infected:
        raise reader.error(key, "the model has no R0, as it has no `infected`. List them, or give a value.")
    for other, parameter in study.parameters.items():
        values = parameter.value.values() if isinstance(parameter.value, Mapping) else [parameter.value]
        if other != name and any(value and value.op == "for_R0" for value in values):
            raise reader.error(key, f"R0 can fix only one parameter, and '{other}' is `for_R0` too. Give one a value.")
    follow = (*key[:-1], "follow")
    for target in node.value:
        if target.name not in study.parameters:
            raise reader.error(
                follow, f"'{target.name}' is not a parameter. {near_match(target.name, study.parameters)}"
            )
        if name in reached(reader, [target.name]):
            raise reader.error(follow, f"'{name}' cannot follow '{target.name}', which depends on it. Remove it here.")
    in_model = (written for written in reader.written if written.key[0] == "model" and not written.owner)
    read = reached(reader, [each for written in in_model for each in written.names])
    if name not in read:
        raise reader.error(key, f"the model does not read '{name}', so R0 does not depend on it. Choose another.")
    own = reached(reader, [name])
    for target in study.fit.parameters if study.fit else ():
        listed = any(each.covers(target) for each in node.value)
        if target in policy_targets(study) and target.name in read and target.name not in own and not listed:
            raise reader.error(
                key,
                f"'{target}' is fitted, which '{name}' follows, and also swept, which it must not cancel. "
                f"List it in `follow`, or vary a factor on it.",
            )


def check_r0_is_reached(reader: Reader, lowering: Lowering) -> None:
    """Where all scenarios share the value. Otherwise each that has none gets a status."""
    if asked := asked_for_r0(lowering.study):
        name, node = asked
        values = [lowering.base.in_group(leaf("name", name), group) for group in lowering.groups]
        if any(value.op == "num" and math.isnan(value.value) for value in values):
            level = number(lowering.base.overall(node.args[0]).value)
            message = f"no value of '{name}' within its range gives R0 = {level}. Change the target, or the parameter."
            raise reader.error(_key_of(reader, name, node), message)


def _key_of(reader: Reader, name: str, node: Expr) -> Key:
    return next(written.key for written in reversed(reader.written) if written.expr is node and written.owner == name)
