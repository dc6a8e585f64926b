"""The whole workflow from Python, and the results folder that it fills."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epipipe.api.study_loading import StudySource, warn
from epipipe.runs.executors.resources import Execution, SlurmProfile
from epipipe.runs.run_error import RunError
from epipipe.runs.store.export import safe_cell
from epipipe.runs.store.store_reader import finished_store, open_store
from epipipe.spec.errors import suggestion
from epipipe.spec.phrases.display import Card, Displayed
from epipipe.stages.launch import run_study
from epipipe.stages.results_folder import MANIFEST, REPORT
from epipipe.stages.terminal import user_path

if TYPE_CHECKING:
    import pandas
    import xarray


def run(
    study: StudySource,
    out: str | os.PathLike[str] = "results",
    *,
    name: str | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    slurm: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> Results:
    """Run every stage of a study through to its report, as `epipipe run` does. What is up to date is not run again.

    Args:
        study: A study, its path, or its content as a dict.
        out: The folder in which the study gets a folder of its own.
        name: That folder's name. By default it is the study file's, or `study` for a dict.
        cores: How many of this machine's to use. By default, all.
        scheduler: The address of a running dask scheduler, whose workers then do the solving.
        slurm: A SLURM profile, as a file or a dict, for workers that are started as SLURM jobs.
        quiet: Whether to leave out the messages about progress.

    Returns:
        The results. Each warning of the report is given as a UserWarning too.

    Raises:
        StudyError: The study is not valid.
        RunError: The run could not finish. Calling again carries on where it stopped.

    Example:
        >>> study = {"model": "sir", "time": {"end": 100}, "sweep": {"beta": [0.3, 0.4]}}
        >>> results = epipipe.run(study, out="results", name="first", quiet=True)
        >>> results.report.name
        'report.html'
    """
    profile = None
    if slurm is not None:
        profile = SlurmProfile.read(slurm if isinstance(slurm, Mapping) else user_path(slurm))
    results = open_results(run_study(study, out, Execution(cores, scheduler, profile), name=name, quiet=quiet))
    warn(results.warnings)
    return results


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of a finished run, of this or any earlier version.

    Args:
        folder: A study's results folder, such as `results/policy`.

    Returns:
        The results. Nothing large is read until it is asked for.

    Raises:
        StudyError: There is no such folder.
        RunError: The run in it is not finished.

    Example:
        >>> study = {"model": "sir", "time": {"end": 100}, "sweep": {"beta": [0.3, 0.4]}}
        >>> _ = epipipe.run(study, out="results", name="first", quiet=True)
        >>> epipipe.open_results("results/first").tables["r0"]["R0"].round(6).tolist()
        [1.5, 2.0]
    """
    path = finished_store(user_path(folder))[0].parent
    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
        return Results(path, manifest["name"], manifest["finished"], manifest["warnings"])
    except (OSError, ValueError, KeyError, TypeError):
        raise RunError(f"The run in {path} is not finished. Run its study again to carry on.") from None


class Results(Displayed):
    """A finished run, from `run` or `open_results`.

    Attributes:
        dataset: The store, as a Dataset whose values are read when they are asked for.
        tables: Each file of `tables/` as a DataFrame, by its name: `tables["r0"]`.
        report: The path of `report.html`.
        warnings: Those of the report.
        folder: The path of the results folder.
    """

    def __init__(self, folder: Path, name: str, finished: str, warnings: list[str]) -> None:
        self.folder = folder
        self.report = folder / REPORT
        self.tables: Mapping[str, pandas.DataFrame] = _Tables(folder / "tables")
        self.warnings = warnings
        self._name, self._finished = name, finished

    @cached_property
    def dataset(self) -> xarray.Dataset:
        return open_store(self.folder)

    def _card(self) -> Card:
        facts = {
            "finished": self._finished,
            "report": str(self.report),
            "dimensions": ", ".join(f"{name} ({size:,})" for name, size in self.dataset.sizes.items()),
            "dataset": ", ".join(map(str, self.dataset.data_vars)),
            "tables": ", ".join(self.tables),
        }
        facts |= {f"warning {number}": warning for number, warning in enumerate(self.warnings, 1)}
        return Card(f"Results of {self._name}", facts)


class _Tables(Mapping[str, "pandas.DataFrame"]):
    """Each is read when it is asked for."""

    def __init__(self, folder: Path) -> None:
        self._files = {path.stem: path for path in sorted(folder.glob("*.csv")) if not path.name.startswith(".")}

    def __getitem__(self, name: str) -> pandas.DataFrame:
        import pandas

        if name not in self._files:
            raise KeyError(f"There is no table '{name}'. {suggestion(str(name), self._files)}")
        # Only an empty cell is missing: NA or None may be a label.
        table = pandas.read_csv(self._files[name], keep_default_na=False, na_values=[""])
        for column in table.select_dtypes(exclude=["number", "bool"]):
            table[column] = table[column].map(_as_written)
        return table.rename(columns=_as_written)

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def __repr__(self) -> str:
        return f"<epipipe tables: {', '.join(self._files)}>"


def _as_written(cell: Any) -> Any:
    """Without the apostrophe that keeps a spreadsheet from running the text as a formula."""
    guarded = isinstance(cell, str) and cell.startswith("'") and safe_cell(cell[1:]) == cell
    return cell[1:] if guarded else cell
