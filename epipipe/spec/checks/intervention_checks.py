"""Conditions and times of interventions that are well formed, but cannot be what was meant."""

from __future__ import annotations

from epipipe.spec.checks.grid_sample import Sample
from epipipe.spec.expressions.expr import ONE, TRUTHS, ZERO, Expr, find, walk
from epipipe.spec.expressions.printing import number
from epipipe.spec.lowering import Lowering
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Reader
from epipipe.spec.system import Policy


def check_triggers(reader: Reader, lowering: Lowering) -> None:
    for part, policy in zip(lowering.interventions.parts, lowering.system.policies, strict=True):
        for field, condition in (("when", policy.when), ("release", policy.release)):
            if condition is not None:
                _check_condition(reader, ("interventions", part.title, field), condition)


def _check_condition(reader: Reader, key: Key, condition: Expr) -> None:
    if condition.op not in (*TRUTHS, "where") and condition not in (ZERO, ONE):
        raise reader.error(key, "this is a quantity, not a condition. Compare it with a level, as in `H > 3000`.")
    compared = walk(find([condition], "eq"), stop=lambda node: node.op in ("floor", "ceil"))
    if any(node.op in ("state", "time", "total") for node in compared):
        raise reader.error(key, "a changing quantity equals a level only for an instant. Write >= or <=.")


def check_times(reader: Reader, lowering: Lowering) -> None:
    """A sweep may hold empty windows, as with a duration of 0, but a window that is always empty is a slip."""
    sample, end = Sample(lowering, on_grid=True), lowering.study.end
    for part, policy in zip(lowering.interventions.parts, lowering.system.policies, strict=True):
        key = ("interventions", part.title)
        if part.written.at:
            _check_timetable(reader, key, sample, policy, end)
        else:
            _check_window(reader, key, sample, policy, end)


def _never_positive(sample: Sample, expr: Expr, *, strictly: bool = False) -> bool:
    values = sample.values(expr)
    return values is not None and bool((values < 0 if strictly else values <= 0).all())


def _check_window(reader: Reader, key: Key, sample: Sample, policy: Policy, end: float) -> None:
    length = policy.until - policy.start
    if _never_positive(sample, length, strictly=True):
        raise reader.error(
            (*key, "until"), "this comes before `from`. It is the time at which it ends, not a duration."
        )
    if policy.every is not None and _never_positive(sample, policy.enabled * (policy.every - length)):
        raise reader.error(
            (*key, "until"),
            "the window is as long as `every`, or longer, so it would never close. `until` is the end of the first "
            "window. To end the repeats, add a condition such as `when: t < 100`.",
        )
    has_passed = policy.every is None and _never_positive(sample, policy.until)
    if _never_positive(sample, length):
        message = "this equals `from`, so it is never in force. For one day, write the next day."
        reader.warn((*key, "until"), reader.time_unit.worded(message))
    elif has_passed or _never_positive(sample, end - policy.start):
        reader.warn(key, f"its window lies outside the time span, 0 to {number(end)}. Move one of them.")


def _check_timetable(reader: Reader, key: Key, sample: Sample, policy: Policy, end: float) -> None:
    if _never_positive(sample, policy.until - policy.start):
        raise reader.error((*key, "until"), "this is not after `at`. It is the time at which the repeats end.")
    has_passed = policy.every is None and _never_positive(sample, policy.start, strictly=True)
    if has_passed or _never_positive(sample, end - policy.start, strictly=True):
        reader.warn((*key, "at"), f"this lies outside the time span, 0 to {number(end)}. Move one of them.")
