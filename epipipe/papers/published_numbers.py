"""Published numbers beside computed ones."""

from __future__ import annotations

from decimal import Decimal
from typing import NamedTuple

from epipipe.papers.paper_file import Number
from epipipe.papers.solved_studies import NeedsData, Studies
from epipipe.spec.errors import StudyError

AGREES, CLOSE, DIFFERS, NOT_RUN = "agrees", "close", "differs", "not run"
CLOSE_SHARE = 0.05
RULE = (
    f"A number {AGREES} if the computed value rounds to it at its last printed digit, is {CLOSE} if the two are within "
    f"{CLOSE_SHARE:.0%} of the larger, and otherwise {DIFFERS}."
)


class Row(NamedTuple):
    paper: str
    quantity: str
    published: str
    computed: float | None
    verdict: str
    explanation: str


def verdict(published: str, computed: float) -> str:
    last_digit = 10.0 ** int(Decimal(published).as_tuple().exponent)
    gap = abs(computed - float(published))
    if gap <= last_digit / 2:
        return AGREES
    return CLOSE if gap <= CLOSE_SHARE * max(abs(computed), abs(float(published))) else DIFFERS


def compare(paper: str, number: Number, studies: Studies) -> Row:
    try:
        value = studies[number.study].value(number.value, number)
    except NeedsData as missing:
        return Row(paper, number.quantity, number.published, None, NOT_RUN, f"Needs the data file {missing}.")
    if value.size != 1:
        raise StudyError(f"'{number.value}' has {value.size} values. Choose one scenario with `at`.")
    outcome = verdict(number.published, value.item())
    if outcome != AGREES and not number.why:
        raise StudyError(f"the computed value is {value.item():.10g}, not {number.published}. Explain that in `why`.")
    return Row(paper, number.quantity, number.published, value.item(), outcome, "" if outcome == AGREES else number.why)
