"""Write the reference in docs/python.md from the docstrings: `python -m epipipe.api.docstring_pages docs`."""

from __future__ import annotations

import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import epipipe
from epipipe import plot

PAGE = "python.md"
MARK = "<!-- `make reference` writes the rest of this page from the docstrings. -->"
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)


def documented() -> Iterator[tuple[str, Any]]:
    """Every public function, class and method, by the name that a user writes."""
    for name in epipipe.__all__:
        item = getattr(epipipe, name)
        if callable(item):
            yield f"epipipe.{name}", item
        if inspect.isclass(item):
            methods = {key: each for key, each in vars(item).items() if inspect.isfunction(each)}
            yield from ((f"{name}.{key}", each) for key, each in methods.items() if not key.startswith("_"))
    yield from ((f"epipipe.plot.{name}", getattr(plot, name)) for name in plot.__all__)


def with_reference(page: str) -> str:
    entries = [_entry(name, item) for name, item in documented()]
    return "\n\n".join([page.partition(MARK)[0] + MARK, *entries]) + "\n"


def _entry(name: str, item: Any) -> str:
    summary, *sections = _SECTION.split(inspect.getdoc(item) or "")
    parts = [f"### `{name}{'' if inspect.isclass(item) else _signature(item)}`", summary.strip()]
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        elif title == "Returns":
            parts.append(f"**Returns:** {body}")
        else:
            lead = "- Raises " if title == "Raises" else "- "
            parts.append(re.sub(r"(?m)^(\w+):", lead + r"`\1`:", body))
    return "\n\n".join(parts)


def _signature(function: Any) -> str:
    """Without the types, which an editor shows better than a heading."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


if __name__ == "__main__":
    path = Path(sys.argv[1], PAGE)
    path.write_text(with_reference(path.read_text(encoding="utf-8")), encoding="utf-8")
