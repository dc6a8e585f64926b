"""What may be a name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from epipipe.spec.errors import suggestion

RESERVED = ("t", "pi", "if", "else", "and", "or", "not", "Rt", "status", "time", "group", "draw", "scenario")

_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


def normalised(text: str) -> str:
    """One spelling for each accented letter.

    NFC, not the NFKC of Python's identifiers: that merges θ with ϑ, which papers use for different rates.
    """
    return unicodedata.normalize("NFC", text)


def is_name(text: str) -> bool:
    # The middle dot may be part of a Python identifier, but in a formula it multiplies.
    return text.translate(_SUBSCRIPTS).isidentifier() and "·" not in text


def near_match(word: str, choices: Iterable[str]) -> str:
    """As `suggestion`, but it explains a match that looks the same, such as the micro sign and the Greek mu."""
    known = list(choices)
    for choice in known:
        if choice != word and unicodedata.normalize("NFKC", choice) == unicodedata.normalize("NFKC", word):
            return f"Did you mean '{choice}'? It looks alike but is spelt with other characters: copy it from here."
    return suggestion(word, known)


def unquoted(label: str) -> str:
    """The label between square brackets, where quotes are optional."""
    label = label.strip()
    if len(label) < 2 or label[0] != label[-1] or label[0] not in "'\"":
        return label
    is_several = re.search(rf"{label[0]}\s*,", label[1:-1])
    return label if is_several else label[1:-1]
