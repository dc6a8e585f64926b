"""What the sections of a report are made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epipipe.inference.decision.advice import Advice, advise
from epipipe.plot.look.dimensions import Dimension, dimensions_of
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
    def advice(self) -> Advice | None:
        return advise(self.study, self.dataset) if self.study.decision else None

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        """Where there is a recommended policy, whatever does not show a dimension holds it at that policy's value."""
        chosen = self.advice and self.advice.recommendation
        return dimensions_of(self.study, chosen.policy.position if chosen else None)

    @property
    def reference_name(self) -> str:
        """What the point at which the dimensions are held is called, if it has a name."""
        chosen = self.advice and self.advice.recommendation
        if not chosen:
            return ""
        return "the policy nearest to the limits" if chosen.rule == "nearest" else "the recommended policy"

    @cached_property
    def survey(self) -> Survey:
        """The ranges and excerpts of the store, read once for all sections."""
        return Survey(self.study, self.dimensions, self.dataset)
