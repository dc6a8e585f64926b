"""What a benchmark reports."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """A figure, and the bound that it should keep, if any."""

    what: str
    value: float  # NaN if it could not be measured; the note says why
    unit: str = "×"  # a ratio, unless stated
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def verdict(self) -> str:
        if self.value != self.value:
            return "skipped"
        if self.at_least is None and self.at_most is None:
            return ""
        high_enough = self.at_least is None or self.value >= self.at_least
        return "met" if high_enough and (self.at_most is None or self.value <= self.at_most) else "MISSED"
