"""File names for tables and figures that users have named."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from epipipe.report.content import Section, Table
from epipipe.report.writing.figure_files import Jobs, chart_files

LONGEST_BYTES = 100
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")  # Windows opens these, whatever the suffix


class FileNames:
    """Gives each name a stem that stays in its folder and is its own, also where letter case does not count."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def stem(self, name: str) -> str:
        safe = re.sub(r"[^\w-][\W_]*", "_", unicodedata.normalize("NFKC", name))
        base = safe.encode()[:LONGEST_BYTES].decode(errors="ignore").strip("-_") or "unnamed"
        stem, copy = base, 1
        while stem.casefold() in self._taken or _DEVICES.fullmatch(stem.casefold()):
            copy += 1
            stem = f"{base}-{copy}"
        self._taken.add(stem.casefold())
        return stem


class SectionFiles:
    """Hands out the places of tables and charts in a results folder, and remembers them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tables, self._figures = FileNames(), FileNames()
        self.places: dict[int, Path] = {}  # by the id of a table its file, and by that of a chart its stem
        self.written: list[Path] = []

    def tables(self, sections: Sequence[Section]) -> list[tuple[Table, Path]]:
        saved = [table for section in sections for table in section.tables if table.saved]
        placed = [(table, self._folder / "tables" / f"{self._tables.stem(table.name)}.csv") for table in saved]
        self.places |= {id(table): path for table, path in placed}
        self.written += [path for _, path in placed]
        return placed

    def charts(self, sections: Sequence[Section]) -> Jobs:
        charts = [chart for section in sections for chart in section.charts]
        placed = [(chart, self._folder / "figures" / self._figures.stem(chart.name)) for chart in charts]
        self.places |= {id(chart): stem for chart, stem in placed}
        self.written += [path for _, stem in placed for path in chart_files(stem)]
        return placed
