"""What a stage contributes to the report. Every string is plain text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Written whole to tables/<name>.csv; the page shows its first rows."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Chart:
    """Written to figures/<name>.png and .svg. The name is made safe for a path on the way."""

    name: str
    caption: str
    draw: Callable[[Figure], None]  # fills an empty figure that has the project's style
    size: tuple[float, float] = (7.0, 4.5)  # inches


@dataclass
class Section:
    title: str
    findings: list[str] = field(default_factory=list)  # sentences for the top of the report
    warnings: list[str] = field(default_factory=list)  # shown at the top too, and printed
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
