"""What the draws of one policy say, as parts of sentences."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epipipe.inference.draw_statistics import clear_difference, share_above, statistics
from epipipe.inference.stored_results import is_first_time
from epipipe.report import wording
from epipipe.spec.study import Array, Study

MOST_CHANGES = 3


def spread_in_words(study: Study, name: str, draws: Array, remark: str = "") -> str:
    """The median and its range: 1,200 people (5–95%: 800 to 1,900)."""
    each = statistics(draws)
    median, low, high = (wording.number(float(value) + 0.0) for value in (each.median, each.low, each.high))
    left_out = f"leaving out {int(each.missing):,} of {len(draws):,} draws without a value" * bool(each.missing)
    notes = "; ".join(filter(None, [f"5–95%: {low} to {high}" * (low != high), remark, left_out]))
    return wording.with_unit(median, wording.unit_of(study, name)) + f" ({notes})" * bool(notes)


def changes_in_words(study: Study, pairs: Mapping[str, Array], solved: NDArray[np.bool_]) -> str:
    """What a named scenario changes. Arrays have two rows of draws: the first scenario's, then its own."""
    both = solved.all(axis=0)
    if not both.any():
        return "cannot be compared, because no draw was solved in both"
    changes = list(filter(None, (_change(study, name, *rows[:, both]) for name, rows in pairs.items())))
    words = wording.listed(changes[:MOST_CHANGES]) or "changes no result by more than the solver's error"
    return words + f", over the {both.sum():,} of {both.size:,} draws that were solved in both" * (not both.all())


def _change(study: Study, name: str, first: Array, draws: Array) -> str:
    before, now = (np.count_nonzero(~np.isnan(each)) for each in (first, draws))
    if before != now and is_first_time(study, name):
        # That it is prevented counts for more than its day in the draws where both have it.
        return f"changes the draws in which {name} happens from {before:,} to {now:,} of {len(draws):,}"
    difference = clear_difference(draws, first)
    if not np.any(np.abs(difference) > 0):
        return ""
    each = statistics(difference)
    up = bool((each.median or each.mean) > 0)
    change = difference if up else -difference
    remark = f"in {wording.percent(float(share_above(change, 0)))} of draws"
    amount = spread_in_words(study, name, change, remark)
    return f"{wording.moves(study, name, up)} {name} by a median of {amount}"
