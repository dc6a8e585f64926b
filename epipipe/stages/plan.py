"""A study with its results folder: which stages it has, the hash of each, and which of them are done."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError
from epipipe.spec.load import load_study
from epipipe.spec.study import Study
from epipipe.stages.results_folder import ResultsFolder
from epipipe.stages.stage_table import STAGES
from epipipe.stages.study_inputs import checksum, digest, study_file, study_parts
from epipipe.version import __version__

KEY_LENGTH = 16
_VARYING = ("sweep", "uncertainty", "sensitivity")  # the parts of a study that can lend a name its base value


def stage_keys(study: Study) -> dict[str, str]:
    """The stages that the study has, in the order they run, each with a hash of all that its result depends on."""
    parts = study_parts(study)
    listed = {part for stage in STAGES.values() for part in stage.reads}
    borrows = any(parameter.value is None for parameter in study.parameters.values())
    keys: dict[str, str] = {}
    for name, stage in STAGES.items():
        if not stage.wanted(study):
            continue
        reads = set(stage.reads)
        if stage.uses_base_values and borrows:
            reads.update(_VARYING)
        read = {part: value for part, value in parts.items() if part in reads or part not in listed}
        if stage.narrowed:
            read = stage.narrowed(study, read)
        content = [__version__, name, read, [keys[earlier] for earlier in stage.follows if earlier in keys]]
        if stage.last:  # inputs/ holds a copy of each file, so there even a comment counts
            content += [parts, study.name, [checksum(file.content) for file in study.files]]
        keys[name] = digest(content)[:KEY_LENGTH]
    return keys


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
        return [name for name in earlier if STAGES[stage].last or name in STAGES[stage].follows]

    def with_followers(self, stages: Iterable[str]) -> list[str]:
        """These stages, and all that read their results, directly or not."""
        found = set(stages)
        for stage in self.keys:
            if found.intersection(self.needs(stage)):
                found.add(stage)
        return [stage for stage in self.keys if stage in found]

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

    def sources(self, stage: str) -> dict[str, Path]:
        """For each stage whose result this one reads, the folder that holds it."""
        sources = {}
        for name in self.needs(stage):
            source = self.folder.source(name, self.keys[name])
            if source is None:
                raise RunError(f"the {name} stage has no result for the study as it is now. Run it again.", self.place)
            sources[name] = source
        return sources

    @property
    def place(self) -> Place:
        return Place(str(self.source))
