"""The words of an expression."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

from epipipe.spec import limits
from epipipe.spec.errors import StudyError
from epipipe.spec.names import is_name, normalised, unquoted

KEYWORDS = ("if", "else", "and", "or", "not")
DATE_FORM = "Write a date as year-month-day, as in 2021-05-01."

_DATE = r"([0-9]{4})-([0-9]{1,2})-([0-9]{1,2})(?:[T ]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?)?"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_YEAR, _DAY = r"(?:19|20)[0-9]{2}", r"(?:[0-2]?[0-9]|3[01])"
_QUOTED = r"'[^']*'|\"[^\"]*\""
_TOKEN = re.compile(
    rf"""(?P<date>{_DATE}(?![0-9.]))
    | (?P<other_date>(?:{_DAY}[-/.]{_DAY}[-/.]{_YEAR} | {_YEAR}[/.]{_DAY}[/.]{_DAY})(?![0-9.]))
    | (?P<not_finite>\.(?i:inf|nan)\b)
    | (?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)? | \.{_DIGITS})(?:[eE][-+−]?[0-9]+)?)
    | (?P<label>\[\s*(?:{_QUOTED})\s*\] | \[[^\[\]]*\])
    | (?P<quoted>{_QUOTED})
    | (?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>−–×·⋅÷≤≥≠])
    | (?P<name>(?:\w|[^\x00-\x7f\s−–×·⋅÷≤≥≠“”‘’„])+)
    | (?P<stray>\S)""",
    re.VERBOSE,
)
# Signs as they arrive when a formula is pasted from a paper.
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_ADVICE = {
    "=": "Write == to compare, or >= or <=.",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(...).",
    "!": "Write `not`, or != to compare.",
    "%": "Write a share as a number, as in 0.25.",
    "?": "Write `a if condition else b`.",
    "[": "Square brackets hold a group label, as in H[elder]. Use round ones for arithmetic.",
    ".": "Write a function with no prefix, as in exp(x), and a product as x * y.",
    **dict.fromkeys("“”‘’„", "Use straight quotes, or none."),
    ":": "In YAML a colon after a key needs a space after it.",
    "#": "In YAML a comment needs a space before the #.",
}


class Token(NamedTuple):
    kind: str  # number, date, name, label, quoted, symbol (keywords too) or end
    text: str


def tokens(text: str) -> Iterator[Token]:
    limits.EXPRESSION_LENGTH.check(len(text))
    for match in _TOKEN.finditer(normalised(text)):
        yield _token(str(match.lastgroup), match.group())
    yield Token("end", "")


def _token(kind: str, text: str) -> Token:
    match kind:
        case "name" if text in KEYWORDS:
            return Token("symbol", text)
        case "name" if not is_name(text):
            raise StudyError(f"{text!r} is not a name. Use letters, digits and _, and write a power as x**2.")
        case "symbol":
            return Token(kind, _SPELLINGS.get(text, text))
        case "label":
            return Token(kind, unquoted(text[1:-1]))
        case "quoted":
            return Token(kind, text[1:-1])
        case "number":
            return Token(kind, text.replace("−", "-"))
        case "other_date":
            raise StudyError(f"{text} looks like a date. {DATE_FORM} For arithmetic, put spaces around the signs.")
        case "not_finite":
            raise StudyError(f"{text} is not a finite number. Write one that is.")
        case "stray":
            raise StudyError(f"{text!r} has no meaning here. {_ADVICE.get(text, 'Remove it.')}")
    return Token(kind, text)


def moment(text: str) -> datetime.datetime:
    """A date, with or without a time of day."""
    match = re.fullmatch(_DATE, text.strip())
    if match is None:
        raise StudyError(f"'{text}' is not a date. {DATE_FORM}")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
    try:
        return datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        raise StudyError(f"there is no date {text}. {DATE_FORM}") from None


def days_from(start: datetime.date | None, text: str) -> float:
    date = moment(text)
    if start is None:
        raise StudyError(
            f"{text} is a date, but the study has no start. Add `start` under `time`, or write a day number."
        )
    return (date - datetime.datetime.combine(start, datetime.time())) / datetime.timedelta(days=1)
