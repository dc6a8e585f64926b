"""A study with its results folder: which stages it has, and which of them are done."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError
from epipipe.spec.load import load_study
from epipipe.spec.study import Study
from epipipe.stages.keys import stage_keys
from epipipe.stages.results_folder import ResultsFolder
from epipipe.stages.study_inputs import study_file


@dataclass(frozen=True)
class Plan:
    source: Path
    study: Study
    folder: ResultsFolder
    keys: dict[str, str]

    @classmethod
    def read(cls, source: Path, out: Path) -> Plan:
        """Validate the study and the place for its results. Nothing is written."""
        source = study_file(source)
        study = load_study(source)
        if not study.name.strip("."):
            raise StudyError("the file's name cannot name a results folder. Rename it.", Place(str(source)))
        folder = ResultsFolder(out / study.name)
        folder.require_ours()
        return cls(source, study, folder, stage_keys(study))

    def needs(self, stage: str) -> list[str]:
        """The stages whose results this one reads."""
        earlier = list(self.keys)[: list(self.keys).index(stage)]
        return earlier if stage == "report" else [name for name in earlier if name == "fit"]

    def is_done(self, stage: str) -> bool:
        return self.folder.find(stage, self.keys[stage]) is not None

    def is_finished(self) -> bool:
        """Whether the results folder holds the whole result of the study as it is now."""
        published = all(self.folder.is_published(stage, key) for stage, key in self.keys.items())
        return published and self.folder.finals_in_place()

    def require_whole_store(self) -> None:
        """Of a finished result. Scratch disks are purged file by file, and xarray reads a lost chunk as NaN."""
        from epipipe.runs.store.store_reader import finished_store, require_every_file

        require_every_file(*finished_store(self.folder.path))

    def result(self, stage: str) -> dict[str, Path]:
        """Where each item of a finished stage is."""
        found = self.folder.find(stage, self.keys[stage])
        if found is None:
            raise RunError(f"the {stage} stage has no result for the study as it is now. Run it again.", self.place)
        return found

    @property
    def place(self) -> Place:
        return Place(str(self.source))
