"""The bytes of a file that a user has named."""

from __future__ import annotations

from pathlib import Path

from epipipe.spec import limits
from epipipe.spec.errors import NOWHERE, Place, StudyError, suggestion


def read_bytes(path: Path, limit: limits.Limit, place: Place) -> bytes:
    """A regular file's content. A pipe or a device could keep us waiting for ever."""
    try:
        if not path.is_file():
            raise StudyError(_no_file(path), place)
        limit.check(path.stat().st_size, place if place != NOWHERE else Place(str(path)))
        return path.read_bytes()
    except OSError as error:
        raise StudyError(f"'{str(path)[:300]}' cannot be read: {error.strerror}. Check the path.", place) from None


def _no_file(path: Path) -> str:
    if path.exists():
        return f"'{path}' is not a file. Give the path of one."
    advice = suggestion(path.name, [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else [])
    if not advice.startswith("Did"):
        advice = "Check the path; inside a study it is relative to the study file."
    return f"there is no file '{path}'. {advice}"
