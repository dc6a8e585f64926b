"""The `dynamics` stage: bifurcation diagrams and global behaviour, at a study's base parameters."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path

from epipipe.dynamics.bifurcation.findings import Diagram, Evidence
from epipipe.spec.study import Study

FILE = "behaviour.json"


@dataclass(frozen=True)
class Behaviour:
    diagrams: list[Diagram]  # one for each parameter under `bifurcation`
    evidence: Evidence | None  # with `equilibria`

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / FILE).write_text(json.dumps(dataclasses.asdict(self)), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Behaviour:
        from pydantic import TypeAdapter

        return TypeAdapter(cls).validate_python(json.loads((folder / FILE).read_text(encoding="utf-8")))


def study_behaviour(study: Study) -> Behaviour:
    from epipipe.dynamics.bifurcation.global_evidence import gather_evidence

    return Behaviour(study_diagrams(study), gather_evidence(study) if study.analysis.equilibria else None)


def study_diagrams(study: Study) -> list[Diagram]:
    from epipipe.dynamics.base_parameters import at_base
    from epipipe.dynamics.bifurcation.branch_diagram import bifurcation_diagram

    return [bifurcation_diagram(at_base(study)[0], *each) for each in study.analysis.bifurcation.items()]
