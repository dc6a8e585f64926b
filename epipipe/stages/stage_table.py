"""What each stage does. Each imports only what it needs, since every job pays for its own imports."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from epipipe.runs.executors.resources import Execution
from epipipe.spec.study import Study
from epipipe.stages.plan import Plan
from epipipe.stages.results_folder import MANIFEST, MASTERS, REPORT
from epipipe.stages.stopping import LOG_ONLY

logger = logging.getLogger(__name__)


def run_stage(plan: Plan, stage: str, execution: Execution, *, force: bool = False) -> None:
    """Make the stage's result, unless it is there already. The report is cheap to redo, and follows its inputs."""
    folder = plan.folder
    if force or stage == "report" or not plan.is_done(stage):
        folder.require_replaceable(stage)  # now, not only after hours of work
        staging = folder.begin(stage, resume=stage == "sweep" and not force)
        _link(staging / "logs", folder.path / "logs")
        folder.finish(stage, plan.keys[stage], _WORK[stage](plan, staging, execution))
    if folder.pending(stage).key == plan.keys[stage]:
        folder.require_room(stage)
        # With no earlier result to keep whole, a finished store need not wait for the report.
        if stage != "report" and not folder.published("report").key:
            folder.publish(stage)


def fitted_study(plan: Plan) -> Study:
    """The study with the fitted values, where it has a fit."""
    if "fit" not in plan.keys:
        return plan.study
    from epipipe.inference.fit.estimates import FitResult

    return FitResult.load(plan.result("fit")["stages/fit"]).apply(plan.study)


def _fit(plan: Plan, staging: Path, execution: Execution) -> list[str]:
    from epipipe.inference.fit.calibration import fit

    assert plan.study.fit is not None
    logger.info("%s: fitting %s.", plan.study.name, ", ".join(plan.study.fit.parameters))
    for note in plan.study.fit.notes:
        logger.info("  %s", note)
    result = fit(plan.study)
    for warning in result.warnings:
        logger.info("%s", warning, extra=LOG_ONLY)
    return _saved(result.save, staging, "fit")


def _sweep(plan: Plan, staging: Path, execution: Execution) -> list[str]:
    from epipipe.runs.store.store_reader import STORE
    from epipipe.runs.store.store_writer import sweep_to_store

    study = plan.study
    for note in study.notes:
        if study.fit is None or note not in study.fit.notes:
            logger.info("%s: %s", study.name, note)
    headline, *failures = sweep_to_store(fitted_study(plan), staging, execution, plan.keys["sweep"]).lines()
    logger.info("%s: %s", study.name, headline)
    for line in failures:
        logger.info("%s", line, extra=LOG_ONLY)
    return [STORE, "stages/sweep"]


def _sensitivity(plan: Plan, staging: Path, execution: Execution) -> list[str]:
    from epipipe.inference.sensitivity.responses import sensitivity
    from epipipe.runs.executors.executor import open_executor

    logger.info("%s: working out the sensitivity.", plan.study.name)
    with open_executor(execution, plan.folder.path.absolute()) as executor:
        return _saved(sensitivity(fitted_study(plan), executor).save, staging, "sensitivity")


def _dynamics(plan: Plan, staging: Path, execution: Execution) -> list[str]:
    from epipipe.dynamics.bifurcation.behaviour import study_behaviour

    logger.info("%s: following equilibria and their stability.", plan.study.name)
    return _saved(study_behaviour(fitted_study(plan)).save, staging, "dynamics")


def _report(plan: Plan, staging: Path, execution: Execution) -> list[str]:
    from epipipe.report.build import WARNINGS, build_report
    from epipipe.stages.run_record import manifest, record_provenance

    logger.info("%s: writing tables, figures and the report.", plan.study.name)
    for stage in plan.needs("report"):
        for item, path in plan.result(stage).items():
            _link(staging / item, path)
    study = fitted_study(plan)
    provenance = record_provenance(plan, staging)
    build_report(study, staging, provenance, execution.threads)
    warnings = json.loads((staging / WARNINGS).read_bytes())
    (staging / MASTERS).mkdir(parents=True)
    (staging / REPORT).rename(staging / MASTERS / REPORT)
    (staging / MASTERS / MANIFEST).write_bytes(manifest(plan, provenance, warnings))
    made = (path for name in ("tables", "figures", "inputs", MASTERS) for path in (staging / name).rglob("*"))
    return sorted(path.relative_to(staging).as_posix() for path in made if path.is_file())


def _saved(save: Callable[[Path], object], staging: Path, stage: str) -> list[str]:
    folder = staging / "stages" / stage
    folder.mkdir(parents=True)
    save(folder)
    return [f"stages/{stage}"]


def _link(link: Path, target: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(os.path.relpath(target.resolve(), link.parent.resolve()), target_is_directory=True)


_WORK: Mapping[str, Callable[[Plan, Path, Execution], list[str]]] = {
    "fit": _fit,
    "sweep": _sweep,
    "sensitivity": _sensitivity,
    "dynamics": _dynamics,
    "report": _report,
}
