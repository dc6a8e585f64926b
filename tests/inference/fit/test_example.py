"""The shipped example, and the section of the report that it gets."""

import runpy

import numpy as np
import pytest

from epipipe.inference.fit.calibration import fit
from epipipe.report.sections import change_and_forecast, fit_to_data
from epipipe.report.study_results import Results
from epipipe.report.writing.figure_files import write_chart
from epipipe.spec.load import load_study
from tests.support import ROOT

STUDIES = ROOT / "config" / "studies"
TRUTH = runpy.run_path(STUDIES / "outbreak_data.py")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study, folder = load_study(STUDIES / "outbreak.yaml"), tmp_path_factory.mktemp("outbreak")
    result = fit(study)
    results = Results(result.apply(study), None, folder, {})
    result.save(results.stage("fit"))
    return results


def test_the_intervals_hold_the_values_that_made_the_data(results):
    shown = fit_to_data.section(results)
    table = shown.tables[0]
    assert (table.name, *table.columns) == ("fit", "parameter", "estimate", "low", "high")
    intervals = {name: (low, high) for name, _, low, high in table.rows}
    truth = {"seeded": TRUTH["SEEDED"], "fatality": TRUTH["FATALITY"], "dispersion of cases": TRUTH["DISPERSION"]}
    truth |= {f"beta@{day}": TRUTH["beta"](day + np.arange(0.5, 14)).mean() for day in range(0, 196, 14)}
    assert set(intervals) == {*truth, "drift of beta"}
    assert [name for name, value in truth.items() if not intervals[name][0] < value < intervals[name][1]] == []
    assert shown.warnings == []


def test_the_section_gives_r0_the_assumptions_the_reading_and_a_plot(results, tmp_path):
    shown = fit_to_data.section(results)
    assert "R0 is" in shown.findings[1] and "95% interval" in shown.findings[1]
    assert "They assume" in " ".join(shown.paragraphs)
    assert "Fitted 28 values of column 'cases'" in shown.listings[0].text
    write_chart(shown.charts[0], tmp_path / "fit")
    assert "95% of refits" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


def test_the_forecast_beats_a_flat_one_and_every_scenario_is_drawn(results, tmp_path):
    shown = change_and_forecast.section(results)
    tables = {table.name: table for table in shown.tables}
    assert set(tables) == {"forecast", "forecast_scores", "schedule", "fit_rt"}
    for _, wis, flat, _, coverage, _ in tables["forecast_scores"].rows:
        assert wis < flat / 3 and coverage >= 0.75
    for chart in shown.charts:
        write_chart(chart, tmp_path / chart.name)
    drawn = (tmp_path / "forecast.svg").read_text(encoding="utf-8")
    assert all(label in drawn for label in ("held out", *results.study.scenarios))
