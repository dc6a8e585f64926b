"""Counts and lists, as a sentence has them."""

from __future__ import annotations

from collections.abc import Iterable


def count(n: int, noun: str, plural: str = "") -> str:
    """1 scenario, 1,200 scenarios."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def listed(items: Iterable[str], last: str = "and") -> str:
    """a, b and c."""
    *first, final = list(items) or [""]
    return f"{', '.join(first)} {last} {final}" if first else final
