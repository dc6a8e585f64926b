"""`epipipe verify --repair`: mend a store from the inputs/ beside it."""

from __future__ import annotations

from pathlib import Path

from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.runs.store.ledger import Damage
from epipipe.runs.store.store_reader import finished_store
from epipipe.runs.store.verify import repair
from epipipe.spec.errors import Place
from epipipe.spec.load import load_study
from epipipe.stages.folder_locks import release_run_lock, take_run_lock
from epipipe.stages.plan import Plan, stage_keys
from epipipe.stages.results_folder import ResultsFolder
from epipipe.stages.stage_table import with_fitted_values
from epipipe.stages.study_inputs import study_file


def repair_results(path: Path, execution: Execution) -> Damage:
    """What was mended."""
    folder = ResultsFolder(finished_store(path)[0].parent)
    if not (folder.path / "inputs").is_dir():
        raise RunError(
            "there is no inputs/ to compute from. Delete the store, and run the study again.", Place(str(path))
        )
    take_run_lock(folder)
    try:
        source = study_file(folder.path / "inputs")
        study = load_study(source)
        plan = Plan(source, study, folder, stage_keys(study))
        if plan.keys["sweep"] != folder.published("sweep").key:
            message = "this is not the study, or the version of epipipe, that wrote the store. Run the study again."
            raise RunError(message, plan.place)
        return repair(with_fitted_values(study, plan.sources("sweep")), folder.path, execution)
    finally:
        release_run_lock(folder)
