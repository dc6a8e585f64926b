"""The cells of a file as text, before any row is taken for a header."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from epipipe.spec.data.source import CODE_PAGE_HINT, Source, fold, quoted
from epipipe.spec.errors import suggestion
from epipipe.spec.limits import DATA_FILE_BYTES

if TYPE_CHECKING:
    import pandas

HEAD_ROWS = 200  # how far down a header is looked for


class Stored(str):
    """A workbook's own number or date. It was never typed as text, so its separators are not in doubt."""


@dataclass(frozen=True)
class Grid:
    cells: pandas.DataFrame  # of str, indexed by the row's number as an editor shows it
    description: str
    separator: str | None = None  # None in a workbook
    lengths: dict[int, int] = field(default_factory=dict)  # by row: how many cells were written, where that is known
    unfinished: bool = False  # the last row has no line end
    garbled: bool = False  # the text was taken for cp1252, but does not look like a language that uses it

    def head(self) -> dict[int, list[str]]:
        first = self.cells.head(HEAD_ROWS)
        return dict(zip(first.index.tolist(), first.to_numpy().tolist(), strict=True))

    def suggestion(self, name: str, cells: Iterable[str]) -> str:
        """The sentence that follows a name which none of these cells holds."""
        choices = [quoted(cell.strip())[1:-1] for cell in cells]
        return CODE_PAGE_HINT if self.garbled and not name.isascii() else suggestion(name, choices)


def read_grid(source: Source, names: Collection[str]) -> Grid:
    """`names` are what the header is expected to hold. They settle the choice of separator or sheet."""
    from epipipe.spec.data.delimited import read_delimited
    from epipipe.spec.data.workbook import read_workbook

    source.check(DATA_FILE_BYTES, len(source.content))
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("this is an old .xls workbook, or one with a password. Save it as plain .xlsx or as CSV.")
    grid = (read_workbook if source.content.startswith(b"PK\x03\x04") else read_delimited)(source, names)
    if grid.cells.empty:
        raise source.error("the file is empty. Export it again.")
    return grid


def recognised(rows: Iterable[Sequence[str]], names: Collection[str]) -> list[int]:
    """For each row, how many of the names it holds."""
    wanted = set(map(fold, names))
    return [len(wanted.intersection(map(fold, row))) for row in rows]
