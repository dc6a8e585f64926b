"""Sweeps from Python."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from epipipe.dynamics.reproduction.caveats import caveats
from epipipe.runs.executors.resources import Execution
from epipipe.runs.store.sweep_summary import SweepSummary
from epipipe.runs.sweep.batch_solver import shared_solver
from epipipe.runs.sweep.in_memory import sweep_in_memory
from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study
from epipipe.stages.study_inputs import study_file
from epipipe.stages.terminal import user_path

if TYPE_CHECKING:
    import xarray


def sweep(study: str | os.PathLike[str] | Mapping[str, Any], cores: int | None = None) -> xarray.Dataset:
    """Solve every scenario of a study, in memory, and return what `sweep.zarr` would hold.

    `study` is the path of a study file, or its content as a dict. If it has a `fit`, that runs first. `cores` defaults
    to all that the process may use, and changes no result. No file is written.

    Bad input raises `epipipe.StudyError`. Failed scenarios, and reasons why R0 could mislead, each give a UserWarning.
    """
    if not isinstance(study, str | os.PathLike | Mapping):
        raise StudyError(f"a study is the path of a YAML file, or a dict, not {type(study).__name__}.")
    execution = Execution(cores)
    loaded = load_study(study if isinstance(study, Mapping) else study_file(user_path(study)))
    messages = list(loaded.warnings)
    if loaded.fit:
        from epipipe.inference.fit.calibration import fit

        fitted = fit(loaded)
        loaded = fitted.apply(loaded)
        messages += fitted.warnings

    def find_caveats() -> None:
        messages.extend(caveats(loaded, shared_solver(loaded, Grid(loaded).inputs).reproduction))

    dataset = sweep_in_memory(loaded, execution.threads, also=[find_caveats])
    for message in (*messages, *SweepSummary.of_dataset(loaded, dataset).warnings()):
        warnings.warn(message, stacklevel=2)
    return dataset
