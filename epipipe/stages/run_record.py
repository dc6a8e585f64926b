"""What a result was made from: inputs/ and manifest.json."""

from __future__ import annotations

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epipipe.runs.store.sweep_summary import SweepSummary
from epipipe.stages.keys import checksum, study_hash
from epipipe.stages.plan import Plan
from epipipe.stages.study_inputs import PINS, input_files, write_inputs
from epipipe.stages.versions import all_versions, pins

FORMAT_VERSION = 1


def record_provenance(plan: Plan, folder: Path) -> dict[str, Any]:
    """Write inputs/ in a folder that holds the finished sweep, and describe it."""
    name, files = input_files(plan.study)
    write_inputs(folder / "inputs", name, files, pins())
    return {
        "hash": study_hash(plan.study),
        "study_file": f"inputs/{name}",
        "pins_file": f"inputs/{PINS}",
        "inputs": {path: checksum(content) for path, content in files.items()},
        "versions": all_versions(),
        "cpu_kinds": list(SweepSummary.load(folder).cpu_kinds),
    }


def manifest(plan: Plan, provenance: Mapping[str, Any], warnings: list[str]) -> bytes:
    content = {
        "format_version": FORMAT_VERSION,
        "name": plan.study.name,
        "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **provenance,
        "stages": plan.keys,
        "warnings": warnings,
        "study": plan.study.document,
    }
    return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()
