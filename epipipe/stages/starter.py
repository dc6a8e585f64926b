"""For a new user: the starter study, and the list of built-in models."""

from __future__ import annotations

import textwrap
from pathlib import Path

from epipipe.spec.errors import Place, StudyError
from epipipe.stages.terminal import as_typed

STARTER = Path(__file__).with_name("study.yaml")


def init(folder: Path) -> str:
    """Write the starter study, and say what to do next."""
    target = folder / STARTER.name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise StudyError("this is not a folder. Name a new folder, or one that exists.", Place(str(folder))) from error
    try:
        with target.open("xb") as file:
            file.write(STARTER.read_bytes())
    except FileExistsError as error:
        raise StudyError("this file exists already. Move it, or name another folder.", Place(str(target))) from error
    quoted = as_typed(str(target))
    return f"Wrote {target}. Next:\n  epipipe check {quoted}\n  epipipe run {quoted}"


def models() -> str:
    from epipipe.spec.reading.builtin_models import builtin_models

    paragraphs = []
    for name, model in builtin_models().items():
        facts = [
            model.description,
            f"compartments: {', '.join(model.compartments)}",
            f"parameters: {', '.join(model.parameters)}",
            f"flows: {', '.join(model.flows)}",
            model.citation and f"source: {model.citation}",
        ]
        lines = (textwrap.fill(fact, 110, initial_indent="  ", subsequent_indent="    ") for fact in facts if fact)
        paragraphs.append("\n".join([name, *lines]))
    return "\n\n".join(paragraphs)
