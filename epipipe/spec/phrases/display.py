"""How an object shows itself at a prompt and in a notebook: a title, a few facts, and perhaps a table."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas

_LONGEST_FACT = 300  # characters


@dataclass(frozen=True)
class Card:
    title: str
    facts: Mapping[str, str]  # those that are empty are left out
    table: pandas.DataFrame | None = None

    def text(self) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        lines = [f"<epipipe {self.title}>", *(f"{name + ':':{width + 1}} {fact}" for name, fact in facts.items())]
        if self.table is not None and len(self.table):
            lines.append(self.table.to_string(index=False, max_rows=40))
        return "\n".join(lines)

    def html(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(fact)}</td></tr>"
            for name, fact in self._facts().items()
        )
        table = ""
        if self.table is not None and len(self.table):
            table = self.table.to_html(index=False, max_rows=40, border=0)
        # The classes keep Jupyter from reading the text between two dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<strong>epipipe {html.escape(self.title)}</strong><table>{rows}</table>{table}</div>"

    def _facts(self) -> dict[str, str]:
        return {name: textwrap.shorten(fact, _LONGEST_FACT) for name, fact in self.facts.items() if fact}


class Displayed:
    """Shown as its card. A dataclass that derives from this needs `repr=False`."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()
