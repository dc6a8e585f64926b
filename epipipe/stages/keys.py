"""One hash for each stage, over all that its result depends on."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from epipipe.spec.study import Study
from epipipe.version import __version__

KEY_LENGTH = 16

# What each stage does not read. A key that is not listed counts, so an oversight costs a rerun, never a stale result.
_GRID = ("sweep", "trajectories", "uncertainty")
_UNREAD: Mapping[str, tuple[str, ...]] = {
    "fit": ("description", "decision", "sensitivity", "analysis", "outcomes", *_GRID),
    "sweep": ("description", "decision", "sensitivity", "analysis.bifurcation"),
    "sensitivity": ("description", "decision", "analysis", *_GRID),
    "dynamics": ("description", "decision", "sensitivity", "analysis.thresholds", "outcomes", *_GRID),
}


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def study_hash(study: Study) -> str:
    """The same wherever the study's files lie, and whatever their comments say."""
    return _digest(_sections(study))


def stage_keys(study: Study) -> dict[str, str]:
    """The stages that the study needs, in the order they run, each with its hash."""
    needed = {
        "fit": study.fit is not None,
        "sweep": True,
        "sensitivity": study.sensitivity is not None,
        "dynamics": study.analysis.equilibria or bool(study.analysis.bifurcation),
    }
    sections = _sections(study)
    parts: dict[str, Any] = {
        stage: {name: value for name, value in sections.items() if not _is_among(name, _UNREAD[stage])}
        for stage in needed
        if needed[stage]
    }
    if "dynamics" in parts and any(parameter.value is None for parameter in study.parameters.values()):
        # A name with no base value borrows one from where it is varied.
        parts["dynamics"] |= {name: sections.get(name) for name in ("sweep", "uncertainty", "sensitivity")}
    # The report holds a copy of each file, so there even a comment counts.
    parts["report"] = [sections, study.name, [checksum(file.content) for file in study.files]]
    return {stage: _digest([__version__, stage, part])[:KEY_LENGTH] for stage, part in parts.items()}


def _sections(study: Study) -> dict[str, Any]:
    """The study by top-level key, with each data file's checksum in place of its path."""
    document = dict(study.document)
    for file in study.files:
        if len(file.key) > 1:  # the model is written in place already
            document = _replaced(document, file.key, checksum(file.content))
    analysis = document.pop("analysis", None) or {}
    document.update({f"analysis.{name}": value for name, value in analysis.items()})
    return dict(sorted(document.items()))  # only here: deeper down, order has meaning


def _replaced(mapping: Mapping[str, Any], key: tuple[str, ...], value: str) -> dict[str, Any]:
    return {**mapping, key[0]: _replaced(mapping[key[0]], key[1:], value) if key[1:] else value}


def _is_among(name: str, names: tuple[str, ...]) -> bool:
    return name in names or name.partition(".")[0] in names


def _digest(data: Any) -> str:
    return checksum(json.dumps(data).encode())
