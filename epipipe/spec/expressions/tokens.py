"""The words of an expression."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

from epipipe.spec import limits
from epipipe.spec.errors import StudyError
from epipipe.spec.names import is_name, normalised, unquoted

KEYWORDS = ("if", "else", "and", "or", "not")
DATE_FORM = "Write a date as year-month-day, as in 2021-05-01."

# The hyphen, and what word processors, PDFs and other keyboards put in its place.
DASH = "[-\u00ad\u02d7\u2010-\u2015\u2043\u2212\u2500\u30fc\ufe58\ufe63\uff0d]"
_DATE = rf"([0-9]{{4}}){DASH}([0-9]{{1,2}}){DASH}([0-9]{{1,2}})" r"(?:[T ]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?)?"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_YEAR, _DAY = r"(?:19|20)[0-9]{2}", r"(?:[0-2]?[0-9]|3[01])"
_JOINT = rf"(?:{DASH}|[/.])"
_LOOSE_JOINT = rf"\s*(?:{DASH}|/)\s*"
_OTHER_DATES = (
    rf"{_DAY}{_JOINT}{_DAY}{_JOINT}{_YEAR}",
    rf"{_YEAR}{_JOINT}{_DAY}{_JOINT}{_DAY}",
    rf"{_YEAR}\s*(?!-){DASH}\s*{_DAY}\s*{DASH}\s*{_DAY}",  # a word processor has changed the dash
    # Arithmetic has no zero in front of a number: 2021 - 06 - 14, 2021-06, 14/06/21, 06/14/21, 2021 - 11 - 05.
    rf"(?:{_YEAR}|{_DAY}){_LOOSE_JOINT}0[1-9](?:{_LOOSE_JOINT}[0-9]+)?",
    rf"0[1-9]{_LOOSE_JOINT}{_DAY}(?:{_LOOSE_JOINT}[0-9]+)?",
    rf"{_YEAR}{_LOOSE_JOINT}{_DAY}{_LOOSE_JOINT}0[1-9]",
)
_SPREADSHEET_DAY_0 = datetime.date(1899, 12, 30)
_QUOTED = r"'[^']*'|\"[^\"]*\""
_LABEL = rf"(?>\s*(?:{_QUOTED})\s*(?=[,\]])|[^\[\],]*)"
_TOKEN = re.compile(
    rf"""(?P<date>{_DATE}(?![0-9.]))
    | (?P<other_date>(?:{"|".join(_OTHER_DATES)})(?![0-9.]))
    | (?P<with_comma>[0-9]{{1,3}}(?:,[0-9]{{2,3}})*,0[0-9]+(?:,[0-9]{{3}})*)
    | (?P<not_finite>\.(?i:inf|nan)\b)
    | (?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)? | \.{_DIGITS})(?:[eE][-+−–]?[0-9]+)?)
    | (?P<label>\[{_LABEL}(?:,{_LABEL})*\] | \[[^\[\]]*\])
    | (?P<quoted>{_QUOTED})
    | (?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>−–×·⋅÷≤≥≠])
    | (?P<name>(?:\w|[^\x00-\x7f\s−–×·⋅÷≤≥≠“”‘’„])+)
    | (?P<stray>\S)""",
    re.VERBOSE,
)
# Signs as they arrive when a formula is pasted from a paper.
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_BRACKETED = "A label with brackets of its own needs quotes, as in H['[20,Inf)']."
_ADVICE = {
    "=": "Write == to compare, or >= or <=.",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(...).",
    "!": "Write `not`, or != to compare.",
    "%": "Write a share as a number, as in 0.25, and a remainder as mod(a, b).",
    "?": "Write `a if condition else b`.",
    **dict.fromkeys(
        "[]", f"Square brackets hold a group label, as in H[elder]. {_BRACKETED} Use round ones for arithmetic."
    ),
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
            return Token(kind, re.sub(DASH, "-", text))
        case "with_comma":
            raise StudyError(comma_in_number(text))
        case "other_date":
            raise StudyError(f"{text} looks like a date. {DATE_FORM} For arithmetic, put spaces around the signs.")
        case "not_finite":
            raise StudyError(f"{text} is not a finite number. Write one that is.")
        case "stray":
            raise StudyError(f"{text!r} has no meaning here. {_ADVICE.get(text, 'Remove it.')}")
    return Token(kind, text)


def comma_in_number(text: str) -> str:
    """The message for a number with commas between its thousands, or with a decimal comma."""
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?", text):
        meant = text.replace(",", "")
    else:
        meant = text.replace(",", ".", 1).replace(",", "")
    return f"a comma separates values, so {text} is not one number. Write {meant}, with no comma."


def date_as_number(day: float, start: datetime.date | None, end: float | None) -> datetime.date | None:
    """The date that a day number past the end was probably meant as, if any.

    Eight digits that spell a date are taken for one. Six digits, and a spreadsheet's serial number, could also be a
    way to say "never", so they count only if they fall within the study's own dates.
    """
    if not 0 < day < 1e8 or not day.is_integer() or (end is not None and day <= end):
        return None
    for date in _spelt(f"{day:08.0f}", "%Y%m%d", "%d%m%Y", "%m%d%Y"):
        if 1900 <= date.year < 2100:
            return date
    if start is None or end is None or day >= 1e6:
        return None
    serial = _SPREADSHEET_DAY_0 + datetime.timedelta(days=day)
    dates = [serial, *_spelt(f"{day:06.0f}", "%y%m%d", "%d%m%y", "%m%d%y")]
    return next((date for date in dates if 0 <= (date - start).days <= end), None)


def _spelt(digits: str, *formats: str) -> Iterator[datetime.date]:
    for form in formats:
        with contextlib.suppress(ValueError):
            yield datetime.datetime.strptime(digits, form).date()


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
            f"{text} is a date, but the study has no start. Add `start` under `time`, or write the time as a number."
        )
    return (date - datetime.datetime.combine(start, datetime.time())) / datetime.timedelta(days=1)
