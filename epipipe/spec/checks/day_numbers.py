"""A date typed without its dashes, as in 20210614, is a legal day number, far past the end. It is refused as a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from epipipe.spec.checks.grid_sample import Sample
from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import COMPARISONS, TIME, Expr, find
from epipipe.spec.lowering import Lowering
from epipipe.spec.reading.reader import Reader, Written

_MOST_VALUES = 100  # tried for one time: a slip shows in the first


def check_day_numbers(reader: Reader, lowering: Lowering, sample: Sample) -> None:
    """On the values that each time comes to, since it may be a parameter that is swept, drawn or fitted."""
    parameters = lowering.study.parameters
    for written in reader.written:
        for time in _times(written):
            if any(node.value not in parameters for node in find([time], "name")):
                continue
            for days in _values(lowering, sample, time):
                for day in np.unique(days[days > lowering.study.end])[:_MOST_VALUES]:
                    reader.refuse_date_as_number(written.key, float(day))


def _times(written: Written) -> Iterator[Expr]:
    """The times of an intervention, the day of at(...), and whatever is compared with t or subtracted from it."""
    if written.key[0] == "interventions" and written.key[2] in ("from", "until", "at"):
        yield written.expr
    for node in find([written.expr], "at", "sub", *COMPARISONS):
        if node.op == "at":
            yield node.args[1]
        elif TIME in node.args:
            yield from (side for side in node.args if side is not TIME)


def _values(lowering: Lowering, sample: Sample, time: Expr) -> Iterator[np.ndarray]:
    lowered: dict[Expr, None] = {}
    with suppress(StudyError):  # a name without a value, in an intervention that this run does not have
        for group in lowering.groups:
            lowered[lowering.base.in_group(time, group)] = None
    for expr in lowered:
        if (days := sample.values(expr)) is not None:
            yield days
