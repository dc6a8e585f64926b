"""The one error that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where something was written. A study given as a dict has no file and no line."""

    file: str | None = None
    line: int | None = None
    key: str = ""

    def __str__(self) -> str:
        position = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (position, self.key) if part)


NOWHERE = Place()


def nearest_place(places: Mapping[tuple[str, ...], Place], key: tuple[str, ...]) -> Place:
    """Where a key, or else its nearest parent, was written."""
    return next((places[key[:n]] for n in range(len(key), -1, -1) if key[:n] in places), NOWHERE)


class StudyError(ValueError):
    """Bad input. The message gives the place, the cause and the remedy."""

    def __init__(self, message: str, place: Place = NOWHERE) -> None:
        super().__init__(message, place)
        self.message = message
        self.place = place

    def __str__(self) -> str:
        return ": ".join(part for part in (str(self.place), self.message) if part)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows an unknown name: its near match, or else the choices."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not known:
        return "There are none to choose from."
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
