"""From a finished store and the stages' results to tables/, figures/ and report.html."""

from __future__ import annotations

import importlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from epipipe.dynamics.reproduction.caveats import caveats
from epipipe.report.charts import preload_matplotlib, write_charts, writing_charts
from epipipe.report.filenames import SectionFiles
from epipipe.report.page.render import render_page, template
from epipipe.report.results import Results
from epipipe.report.sections.model import section as model_section
from epipipe.report.sections.provenance import section as provenance_section
from epipipe.report.sections.reproduction import r0_markdown
from epipipe.report.tables import write_table
from epipipe.runs.store.sweep_summary import SweepSummary
from epipipe.spec.study import Analysis, Study

# The modules of report/sections that show results, in order, each with the part of a study that calls for it, if any.
SECTIONS = {
    "reproduction": None,
    "outcomes": None,
    "scenarios": "scenarios",
    "trajectories": "trajectories",
    "sensitivity": "sensitivity",
    "decision": "decision",
    "uncertainty": "uncertainty",
    "fit": "fit",
    "dynamics": "analysis",
}
WARNINGS = Path("stages", "report", "warnings.json")


def preload() -> None:
    """Import what every report needs, so that a caller can do it while the sweep runs. Starts no thread."""
    preload_matplotlib()
    template()
    _modules(None)


def build_report(study: Study, folder: Path, provenance: Mapping[str, Any], cores: int = 1) -> list[Path]:
    """Write the report into a results folder that holds a finished sweep, and return the files written."""
    return write_report(Results(study, None, folder, provenance), SweepSummary.load(folder).warnings(), cores)


@np.errstate(invalid="ignore", over="ignore")  # results may be infinite, and their differences NaN
def write_report(results: Results, failures: Sequence[str], cores: int = 1) -> list[Path]:
    study, folder = results.study, results.folder
    files = SectionFiles(folder)
    sections = [section for module in _modules(study) if (section := module.section(results))]
    with writing_charts(files.charts(sections), cores):
        closing = [model_section(results), provenance_section(results)]  # the formulas take a while
        sections += closing
        write_charts(files.charts(closing), 1)
        for table, path in files.tables(sections):
            write_table(table, path)
        raised = [*failures, *caveats(study), *study.warnings, *(text for each in sections for text in each.warnings)]
    warnings = list(dict.fromkeys(raised))
    texts = {
        folder / "tables" / "r0.md": r0_markdown(results),
        folder / WARNINGS: json.dumps(warnings, indent=1),
        folder / "report.html": render_page(results, sections, warnings, files.places),
    }
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(errors="replace"))
    return [*files.written, *texts]


def _modules(study: Study | None) -> list[ModuleType]:
    """Only those that the study calls for are imported."""
    needed = (name for name, part in SECTIONS.items() if part is None or (study and _asks_for(study, part)))
    return [importlib.import_module(f"epipipe.report.sections.{name}") for name in needed]


def _asks_for(study: Study, part: str) -> bool:
    return study.analysis != Analysis() if part == "analysis" else bool(getattr(study, part))
