"""The workflow's settings: config/config.yaml, or the same from the options of `epipipe run`."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epipipe.runs.executors.resources import Execution, SlurmProfile
from epipipe.spec.errors import Place, StudyError, suggestion
from epipipe.stages.terminal import user_path

# Each key's types, and those in words.
_KEYS: Mapping[str, tuple[Any, str]] = {
    "studies": (list | str, "a list of study files"),
    "out": (str, "the path of a folder"),
    "threads": (int, "a whole number, 1 or more"),
    "scheduler": (str, "an address, as in tcp://127.0.0.1:8786"),
    "slurm": (bool | str | Mapping, "true, the path of a profile, or its settings"),
    "wait": (int | float, "a number of seconds"),
    "data": (str, "the path of a folder"),
    "directory": (str, "the path of a folder"),
}


@dataclass(frozen=True)
class Config:
    studies: tuple[Path, ...]
    out: Path
    execution: Execution  # its cores, if given, are the most that one job takes
    directory: Path  # where relative paths start

    @classmethod
    def read(cls, config: Mapping[str, Any]) -> Config:
        given = {key: _checked(key, value) for key, value in config.items() if value is not None}
        studies = given.get("studies", [])
        paths = [studies] if isinstance(studies, str) else studies
        if not all(isinstance(path, str) for path in paths):
            raise StudyError("give each study as the path of its file.", _place("studies"))
        slurm = given.get("slurm", False)
        profile = None if slurm is False else SlurmProfile.read(None if slurm is True else slurm)
        execution = Execution(given.get("threads"), given.get("scheduler"), profile, given.get("wait", Execution.wait))
        out = user_path(given.get("out", "results"))
        return cls(tuple(map(user_path, paths)), out, execution, Path(given.get("directory", "")))


def execution_settings(execution: Execution) -> dict[str, Any]:
    """As the keys of a config."""
    slurm = execution.slurm and dataclasses.asdict(execution.slurm)
    return {"threads": execution.cores, "scheduler": execution.scheduler, "slurm": slurm, "wait": execution.wait}


def execution_from_json(text: str, cores: int | None) -> Execution:
    return Config.read({**json.loads(text), "threads": cores}).execution


def _checked(key: str, value: Any) -> Any:
    if key in ("model", "time", "sweep"):
        message = f"'{key}' belongs in a study, and a study is not a config. Use `--config studies=STUDY.yaml`."
        raise StudyError(message, Place(key="config"))
    if key not in _KEYS:
        raise StudyError(
            f"'{key}' is not a setting of the workflow. {suggestion(str(key), _KEYS)}", Place(key="config")
        )
    kind, wanted = _KEYS[key]
    if not isinstance(value, kind) or (key == "threads" and value < 1):
        message = f"this must be {wanted}, not {value!r}."
        if "folder" in wanted and isinstance(value, int):
            message += f" For a folder of that name, write ./{value}."
        raise StudyError(message, _place(key))
    return value


def _place(key: str) -> Place:
    return Place(key=f"config: {key}")
