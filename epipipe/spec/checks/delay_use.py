"""Where `delayed(x, mean, sd)` may stand. It is applied after the run, so nothing in the run can read it."""

from __future__ import annotations

from collections.abc import Iterator

from epipipe.spec.checks.name_resolution import kinds_of
from epipipe.spec.expressions.expr import INTERVALS, MEASURES, Expr, find, walk
from epipipe.spec.expressions.printing import text
from epipipe.spec.reading.reader import Reader, Role, Written
from epipipe.spec.study import Study


def check_delays(reader: Reader, study: Study) -> None:
    for written in reader.written:
        if find([written.expr], "delayed") and (fault := next(_faults(study, written), None)):
            raise reader.error(written.key, fault)


def _faults(study: Study, written: Written) -> Iterator[str]:
    if written.role not in (Role.OBSERVATION, Role.TRAJECTORY, Role.OUTCOME):
        yield (
            "delayed(...) stands only in a fit's `observe`, in a trajectory and in an outcome. For a delay within the "
            "model, add a compartment with `stages`; for a trigger, use `delay`."
        )
    if written.role is Role.OUTCOME:
        for node in walk([written.expr], stop=lambda node: node.op in ("total", "final")):
            if node.op == "delayed":
                yield "an outcome reads delayed(...) only in total(...) and final(...). Store it as a trajectory."
    for delay in find([written.expr], "delayed"):
        if inside := find([delay.args[0]], *INTERVALS, *MEASURES):
            yield f"{inside[0].op}(...) cannot be delayed. Delay what it reads, as in daily(delayed(onset, 6, 3))."
        for what, value in zip(("mean", "sd"), delay.args[1:], strict=True):
            yield from _parameter_faults(study, what, value)


def _parameter_faults(study: Study, what: str, value: Expr) -> Iterator[str]:
    if value.op == "num" and not value.value > 0:
        yield f"the {what} of a delay must be above 0. For a fixed delay, give a small sd: delayed(x, 6, 0.1)."
    kinds = kinds_of(study)
    changed = {target.name for each in study.interventions.values() for target in (*each.set, *each.multiply)}
    for node in find([value], "name", "time", "mix", "delayed", *INTERVALS, *MEASURES):
        if node.op != "name" or kinds.get(node.value) != "parameter":
            yield f"the {what} of a delay is worked out before the run, so it cannot read {text(node)}. Use parameters."
        elif node.value in changed:
            yield f"an intervention changes '{node.value}', but a delay's {what} is fixed for a run. Use another name."
