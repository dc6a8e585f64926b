"""The bytes of a file that a user has named, and its text, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import difflib
from pathlib import Path

from epipipe.spec import limits
from epipipe.spec.errors import NOWHERE, Place, StudyError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit: limits.Limit, place: Place) -> bytes:
    """A regular file's content. A pipe or a device could keep us waiting for ever."""
    try:
        if not path.is_file():
            raise StudyError(_no_file(path, place), place)
        limit.check(path.stat().st_size, place if place != NOWHERE else Place(str(path)))
        return path.read_bytes()
    except OSError as error:
        raise StudyError(f"'{str(path)[:300]}' cannot be read: {error.strerror}. Check the path.", place) from None


def _no_file(path: Path, place: Place) -> str:
    if path.exists():
        return f"'{path}' is not a file. Give the path of one."
    others = [other for other in path.parent.iterdir() if str(other) != place.file] if path.parent.is_dir() else []
    names = {
        other.stem.casefold(): other.name for other in sorted(others, key=lambda other: other.suffix == path.suffix)
    }
    # By stem, or any two short names with one suffix would count as near.
    close = difflib.get_close_matches(path.stem.casefold(), names, n=1)
    elsewhere = "Check the path; inside a study it is relative to the study file."
    advice = f"Did you mean '{names[close[0]]}'?" if close else elsewhere
    return f"there is no file '{path}'. {advice}"


def decode(content: bytes) -> tuple[str, str]:
    """The text, without a byte-order mark and with `\\n` for every line end, and the name of its encoding.

    Raises a StudyError, without a place, if the bytes are not text.
    """
    for encoding in _candidates(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise StudyError("this is not a text file in UTF-8, UTF-16 or cp1252. Save it as plain text in UTF-8.")


def _candidates(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    if content.count(0) > len(content) / 10:
        # UTF-16 without a mark: the high byte of each ASCII character is 0. One stray NUL is no such sign.
        return ("utf-16-be",) if content[::2].count(0) > content[1::2].count(0) else ("utf-16-le",)
    return "utf-8", "cp1252"
