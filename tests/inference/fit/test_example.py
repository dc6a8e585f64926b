"""The shipped example, and the section of the report that it gets."""

import runpy

import pytest

from epipipe.inference.fit.calibration import fit
from epipipe.report.sections.fit_to_data import section
from epipipe.report.study_results import Results
from epipipe.report.writing.figure_files import write_chart
from epipipe.spec.load import load_study
from tests.support import ROOT

STUDIES = ROOT / "config" / "studies"


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    study, folder = load_study(STUDIES / "outbreak.yaml"), tmp_path_factory.mktemp("outbreak")
    result = fit(study)
    results = Results(result.apply(study), None, folder, {})
    result.save(results.stage("fit"))
    return section(results)


def test_the_intervals_hold_the_values_that_made_the_data(shown):
    truth = runpy.run_path(STUDIES / "outbreak_data.py")
    table = shown.tables[0]
    assert (table.name, *table.columns) == ("fit", "parameter", "estimate", "low", "high")
    assert [row[0] for row in table.rows] == ["beta", "seeded", "strength", "measures_day", "dispersion"]
    for name, estimate, low, high in table.rows:
        assert low < truth[name.upper()] < high and low < estimate < high
    assert shown.warnings == []


def test_the_section_gives_r0_the_assumptions_the_reading_and_a_plot(shown, tmp_path):
    assert "R0 is" in shown.findings[1] and "95% interval" in shown.findings[1]
    assert "They assume" in " ".join(shown.paragraphs)
    assert "Fitted 70 values of column 'new_cases'" in shown.listings[0].text
    write_chart(shown.charts[0], tmp_path / "fit")
    assert "95% of refits" in (tmp_path / "fit.svg").read_text(encoding="utf-8")
