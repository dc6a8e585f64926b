"""From a finished store and the stages' results to tables/, figures/ and report.html."""

from __future__ import annotations

import importlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from epipipe.dynamics.caveats import caveats
from epipipe.report.charts import chart_files, preload_matplotlib, write_charts
from epipipe.report.filenames import FileNames
from epipipe.report.page.render import render_page, template
from epipipe.report.results import Results
from epipipe.report.section import Section
from epipipe.report.sections.reproduction import r0_markdown
from epipipe.report.tables import write_table
from epipipe.runs.store import open_store
from epipipe.runs.summary import SweepSummary
from epipipe.spec.study import Analysis, Study

# The modules of report/sections in the page's order, each with the part of a study that calls for it, if any.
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
    "model": None,
    "provenance": None,
}
WARNINGS = Path("stages", "report", "warnings.json")


def preload() -> None:
    """Import what every report needs, so that a caller can do it while the sweep runs. Starts no thread."""
    preload_matplotlib()
    template()
    _modules(None)
    for name in ("xarray", "zarr"):
        importlib.import_module(name)


def build_report(study: Study, folder: Path, provenance: Mapping[str, Any], cores: int = 1) -> list[Path]:
    """Write the report into a results folder that holds a finished sweep, and return the files written."""
    with open_store(folder) as dataset:
        results = Results(study, dataset, folder, provenance)
        return write_report(results, SweepSummary.load(folder).warnings(), cores)


def write_report(results: Results, failures: Sequence[str], cores: int = 1) -> list[Path]:
    study, folder = results.study, results.folder
    sections = [section for module in _modules(study) if (section := module.section(results))]
    raised = [*failures, *caveats(study), *study.warnings, *(text for each in sections for text in each.warnings)]
    warnings = list(dict.fromkeys(raised))

    places = _places(sections, folder)
    tables = [(table, places[id(table)]) for section in sections for table in section.tables if table.saved]
    charts = [(chart, places[id(chart)]) for section in sections for chart in section.charts]
    write_charts(charts, cores)
    for table, path in tables:
        write_table(table, path)
    texts = {
        folder / "tables" / "r0.md": r0_markdown(results),
        folder / WARNINGS: json.dumps(warnings, indent=1),
        folder / "report.html": render_page(results, sections, warnings, places),
    }
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(errors="replace"))
    return [*(path for _, path in tables), *(path for _, stem in charts for path in chart_files(stem)), *texts]


def _modules(study: Study | None) -> list[ModuleType]:
    """Only those that the study calls for are imported."""
    needed = (name for name, part in SECTIONS.items() if part is None or (study and _asks_for(study, part)))
    return [importlib.import_module(f"epipipe.report.sections.{name}") for name in needed]


def _asks_for(study: Study, part: str) -> bool:
    return study.analysis != Analysis() if part == "analysis" else bool(getattr(study, part))


def _places(sections: Sequence[Section], folder: Path) -> dict[int, Path]:
    tables, figures = FileNames(), FileNames()
    places: dict[int, Path] = {}
    for section in sections:
        places |= {
            id(item): folder / "tables" / f"{tables.stem(item.name)}.csv" for item in section.tables if item.saved
        }
        places |= {id(item): folder / "figures" / figures.stem(item.name) for item in section.charts}
    return places
