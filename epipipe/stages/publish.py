"""The last job of a run: move the finished stages into the results folder, and say what came of it."""

from __future__ import annotations

import json
from typing import Any

from epipipe.runs.atomic_files import is_litter, write_atomically
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place
from epipipe.stages.results_folder import MANIFEST, MASTERS, REPORT, ResultsFolder


def publish(folder: ResultsFolder, report_key: str) -> None:
    keys = _manifest(folder, report_key)["stages"]
    if missing := [stage for stage, key in keys.items() if folder.find(stage, key) is None]:
        raise _not_ready(folder, missing[0])
    pending = [stage for stage, key in keys.items() if folder.pending(stage).key == key]
    unwanted = [stage for stage in folder.stages() if stage not in keys]
    for stage in (*pending, *unwanted):
        folder.require_room(stage)
    for name in (MANIFEST, REPORT):
        (folder.path / name).unlink(missing_ok=True)
    for stage in unwanted:
        folder.withdraw(stage)
    for stage in keys:
        if stage in pending:
            folder.publish(stage)
        else:
            folder.discard(stage)
    _forget_other_runs(folder, keys)
    for name in (REPORT, MANIFEST):
        write_atomically(folder.path / name, (folder.path / MASTERS / name).read_bytes())


def summary(folder: ResultsFolder) -> str:
    """What a user must know of a finished result."""
    manifest = json.loads((folder.path / MANIFEST).read_bytes())
    warnings = [f"Warning: {warning}" for warning in manifest["warnings"]]
    return "\n".join([*warnings, f"Results: {folder.path}", f"Report:  {folder.path / REPORT}"])


def _manifest(folder: ResultsFolder, report_key: str) -> dict[str, Any]:
    report = folder.find("report", report_key)
    if report is None:
        raise _not_ready(folder, "report")
    return json.loads(report[f"{MASTERS}/{MANIFEST}"].read_bytes())


def _not_ready(folder: ResultsFolder, stage: str) -> RunError:
    return RunError(f"the {stage} stage has no result to publish. Run the study again.", Place(str(folder.path)))


def _forget_other_runs(folder: ResultsFolder, keys: dict[str, str]) -> None:
    """Remove the stamps and logs of stages that have been replaced."""
    for stamp in (folder.private / "done").glob("*-*"):
        stage, _, key = stamp.name.partition("-")
        if keys.get(stage) != key and not is_litter(stamp.name):
            (folder.path / "logs" / f"{stamp.name}.log").unlink(missing_ok=True)
            stamp.unlink()
