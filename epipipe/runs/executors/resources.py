"""Where a sweep runs. None of this changes a result."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epipipe.spec.errors import Place, StudyError, suggestion


@dataclass(frozen=True)
class SlurmProfile:
    """The SLURM jobs that hold the workers."""

    partition: str | None = None
    account: str | None = None
    walltime: str = "01:00:00"
    memory: str = "4GB"  # for each job
    jobs: int = 4
    cores: int = 4  # for each job
    host: str | None = None  # the address at which jobs reach this machine; by default its host name
    interface: str | None = None  # or the network interface to use, here and on the nodes
    tls: bool = True
    python: str | None = None  # on the nodes; by default the one that runs epipipe
    prologue: tuple[str, ...] = ()  # shell lines to run before the worker
    directives: tuple[str, ...] = ()  # further options for sbatch

    @classmethod
    def read(cls, source: str | Path | Mapping[str, Any] | None) -> SlurmProfile:
        """From a YAML file or a mapping. What it leaves out keeps its default."""
        settings, place = _settings_in(source)
        if not isinstance(settings, Mapping):
            raise StudyError("A SLURM profile is a mapping, as in `{partition: short, jobs: 8}`.", place(()))
        given = {key: _checked(key, value, place((key,))) for key, value in settings.items() if value is not None}
        profile = cls(**given)
        if profile.host and profile.interface:
            raise StudyError("Give `host` or `interface`, not both.", place(("interface",)))
        return profile


@dataclass(frozen=True)
class Execution:
    cores: int | None = None  # of this machine; None: all that the process may use
    scheduler: str | None = None  # the address of a running dask scheduler
    slurm: SlurmProfile | None = None
    wait: float = 60.0  # seconds to wait for that scheduler, and whenever it has no worker

    def __post_init__(self) -> None:
        if self.scheduler and self.slurm:
            raise StudyError("Choose a dask scheduler or SLURM, not both.")
        if self.cores is not None and not _is_count(self.cores):
            raise StudyError(f"cores must be a whole number, 1 or more, not {self.cores!r}.")
        if not 0 < self.wait < float("inf"):
            raise StudyError(f"wait must be a number of seconds above 0, not {self.wait!r}.")

    @property
    def threads(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return int(self.cores or usable or 1)


def _is_count(value: Any) -> bool:
    return hasattr(value, "__index__") and not isinstance(value, bool) and value >= 1


def _matches(pattern: str) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value, re.ASCII) is not None


def _are_lines(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(map(_matches(r".+"), value))


_WORD = (_matches(r"[\w.,:@+-]+"), "a name without spaces (in quotes, if it looks like a number)")
_COUNT = (_is_count, "a whole number, 1 or more")
_RULES: Mapping[str, tuple[Callable[[Any], bool], str]] = {
    "partition": _WORD,
    "account": _WORD,
    "walltime": (
        _matches(r"(?=.*[1-9].*:)(\d+-)?\d+:[0-5]\d:[0-5]\d"),
        'a minute or more, as "HH:MM:SS" or "D-HH:MM:SS"',
    ),
    "memory": (_matches(r"(?=.*[1-9])\d+(\.\d+)? ?[MGT](i?B)?"), "a size with its unit, as in 4GB"),
    "jobs": _COUNT,
    "cores": _COUNT,
    "host": _WORD,
    "interface": _WORD,
    "tls": (lambda value: isinstance(value, bool), "true or false"),
    "python": (_matches(r".+"), "the path of a Python interpreter"),
    "prologue": (_are_lines, "a list of shell lines"),
    "directives": (_are_lines, "a list of sbatch options, as in [--qos=long]"),
}


def _checked(key: str, value: Any, place: Place) -> Any:
    if key not in _RULES:
        raise StudyError(f"'{key}' is not a SLURM setting. {suggestion(str(key), _RULES)}", place)
    accepts, wanted = _RULES[key]
    if not accepts(value):
        raise StudyError(f"`{key}` must be {wanted}, not {value!r}.", place)
    return tuple(value) if isinstance(value, list) else value


def _settings_in(source: str | Path | Mapping[str, Any] | None) -> tuple[Any, Callable[[tuple[str, ...]], Place]]:
    """The settings, and a way to find where a key was written."""
    if not isinstance(source, str | Path):
        return source or {}, lambda key: Place(key="slurm")
    from epipipe.spec import limits
    from epipipe.spec.input_files import read_bytes
    from epipipe.spec.reading.yaml_file import read_yaml

    document = read_yaml(read_bytes(Path(source), limits.FILE_SIZE, Place(key="slurm")), str(source))
    return {} if document.data is None else document.data, document.place
