import numpy as np
import pytest

from epipipe.dynamics.bifurcation.behaviour import study_behaviour
from epipipe.report.sections import long_run_behaviour, model_description
from epipipe.report.study_results import Results
from epipipe.report.writing.figure_files import drawn
from epipipe.runs.sweep.in_memory import sweep_in_memory
from epipipe.spec.load import load_study
from tests.support import CASES


def results_of(source, folder):
    study = load_study(source)
    study_behaviour(study).save(folder / "stages" / "dynamics")
    return Results(study, sweep_in_memory(study, 1), folder, {})


def named(items, name):
    return next(item for item in items if item.name == name)


@pytest.fixture(scope="module")
def backward(tmp_path_factory):
    return long_run_behaviour.section(results_of(CASES / "backward.yaml", tmp_path_factory.mktemp("backward")))


def test_persistence_below_one_and_bistability_are_warned_of(backward):
    text = " ".join(backward.warnings)
    assert "can persist with R0 < 1" in text
    assert "for beta between 1.155 and 3.643" in text
    assert "more than one stable state" in text
    assert "numerical evidence, not proof" in " ".join(backward.findings)


def test_the_table_of_points_has_the_public_columns(backward):
    table = named(backward.tables, "bifurcation_points")
    assert table.columns == ("parameter", "kind", "value")
    assert table.rows == [
        ("beta", "fold", pytest.approx(1.154679434)),
        ("beta", "backward", pytest.approx(3.642857143)),
    ]


def test_unstable_branches_are_dashed(backward):
    with drawn(named(backward.charts, "bifurcation_beta")) as figure:
        lines = [line for line in figure.axes[0].lines if len(line.get_xdata()) > 2]
        spans = {(line.get_linestyle(), *np.round([min(line.get_xdata()), max(line.get_xdata())], 3)) for line in lines}
    assert spans == {("-", 0.3, 3.643), ("--", 3.643, 6), ("--", 1.155, 3.643), ("-", 1.155, 6)}


def test_threshold_curves_follow_the_formula_and_ignore_their_own_axis(tmp_path):
    sweep = {"beta0": [1, 2], "Kq0": {"from": 0, "to": 1, "count": 11}, "KI": [0.1, 0.5]}
    source = {"model": "sepihr", "time": {"end": 1}, "sweep": sweep, "analysis": {"thresholds": ["beta0"]}}
    section = long_run_behaviour.section(results_of(source, tmp_path))
    assert section.findings[0].startswith("R0 is 1 where beta0 is 4.16")
    with drawn(section.charts[0]) as figure:
        for line, admission in zip(figure.axes[0].lines, sweep["KI"], strict=True):
            expected = 7 * (0.1 + 1 / 7 + line.get_xdata()) * (0.3 + admission)
            np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-6)


def test_the_model_section_shows_each_flow_and_where_each_value_comes_from(tmp_path):
    source = {"model": "seiqrd", "time": {"end": 1}, "parameters": {"beta": 1}, "sweep": {"sigma": [1, 2]}}
    results = results_of(source, tmp_path)
    section = model_description.section(results)
    rows = {row[0]: row for row in named(section.tables, "parameters").rows}
    assert (rows["beta"][1], rows["beta"][-1], rows["sigma"][3]) == (1, "this study", "sweep")
    assert rows["mu"][-1] == results.study.model.parameters["mu"].source
    assert named(section.tables, "compartments").rows[0][2:] == (9000, pytest.approx(35200))
    with drawn(section.charts[0]) as figure:
        assert {text.get_text() for text in figure.axes[0].texts} == {*"SEIQRD", *results.study.model.flows}
    assert long_run_behaviour.section(results) is None
