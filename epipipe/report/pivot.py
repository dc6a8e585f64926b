"""R0 as tables small enough to read, for the page and for tables/r0.md."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from epipipe.report import wording
from epipipe.report.dimensions import Dimension
from epipipe.report.layers import R0
from epipipe.report.section import Table
from epipipe.report.survey import Survey

# An underscore inside a word is no emphasis. A colon or a dot inside a word could start a link.
_MARKUP = re.compile(r"[\\`*~\[\]<>|&$#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.", re.IGNORECASE)


def pivots(survey: Survey) -> list[Table]:
    """One axis down and another across, with one table for each named scenario or for some values of a third axis."""
    view, excerpt = survey.view, survey.pivot
    down, across = (view.x, view.y or view.named) if view.x else (view.named, None)
    apart = (view.named or view.panel) if view.y else None
    subject = "Median R0" if survey.draws else "R0"
    caption = f"{subject} by {down.name} (rows) and {across.label} (columns)" if down and across else subject
    columns = [down.label] if down else []
    columns += across.texts(excerpt.shown(across)) if across else [subject]

    def names(dimension: Dimension | None) -> list[list[str]]:
        return [[text] for text in dimension.texts(excerpt.shown(dimension))] if dimension else [[]]

    captions = (
        [f"{caption}, with {apart.setting(index)}." for index in excerpt.shown(apart)] if apart else [caption + "."]
    )
    return [
        Table(
            "r0", text, columns, [[*name, *map(_r0, row)] for name, row in zip(names(down), grid, strict=True)], False
        )
        for text, grid in zip(captions, excerpt.view(R0, apart, down, across), strict=True)
    ]


def markdown(title: str, notes: Iterable[str], tables: Sequence[Table]) -> str:
    parts = [f"# {_escaped(title)}", *map(_escaped, notes)]
    for table in tables:
        rows = [list(map(_escaped, row)) for row in (table.columns, *table.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * (width - 1) + ":" for width in widths])
        lines = ("| " + " | ".join(map(str.rjust, row, widths)) + " |" for row in rows)
        parts += [_escaped(table.caption), "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def _r0(value: float) -> str:
    """Two decimals, or more where those would put it on the wrong side of 1."""
    text = f"{value:.2f}"
    return text if 0.1 <= value < 1000 and (text != "1.00" or value == 1) else wording.number_beside(value, 1)


def _escaped(text: str) -> str:
    entities = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
    return _MARKUP.sub(lambda found: entities.get(found[0], "\\" + found[0]), " ".join(text.split()))
