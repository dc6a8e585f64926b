"""The bytes of a file that a user has named."""

from __future__ import annotations

import difflib
from pathlib import Path

from epipipe.spec import limits
from epipipe.spec.errors import NOWHERE, Place, StudyError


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
