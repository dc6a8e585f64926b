"""What the sections of a report are made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epipipe.report.survey.scan import Survey
from epipipe.runs.store.store_reader import open_store
from epipipe.spec.study import Study

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Results:
    study: Study  # with the fitted values, where there is a fit
    in_memory: xarray.Dataset | None  # None: the store in the folder
    folder: Path
    provenance: Mapping[str, Any]  # what the manifest will hold: hash, input checksums, versions, CPU kinds
    sources: Mapping[str, Path] = field(default_factory=dict)  # by stage, for results that are not in the folder

    def source(self, stage: str) -> Path:
        """The folder that holds a stage's result, laid out as a results folder is."""
        return self.sources.get(stage, self.folder)

    def stage(self, name: str) -> Path:
        """The folder where a stage saved its result."""
        return self.source(name) / "stages" / name

    @cached_property
    def dataset(self) -> xarray.Dataset:
        """Lazy, and maybe larger than memory."""
        return open_store(self.source("sweep")) if self.in_memory is None else self.in_memory

    @cached_property
    def survey(self) -> Survey:
        """The ranges and excerpts of the store, read once for all sections."""
        return Survey(self.study, self.dataset)
