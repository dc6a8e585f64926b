import csv
import dataclasses
import math

import numpy as np
import pytest

from epipipe.inference.sensitivity import responses
from epipipe.inference.sensitivity.elasticity import FACTORS, elasticity
from epipipe.inference.sensitivity.responses import Sensitivity, sensitivity
from epipipe.report.sections.parameter_ranking import sensitivity_section
from epipipe.report.writing.figure_files import write_chart
from epipipe.runs.executors.executor import Execution, open_executor
from epipipe.spec.load import load_study
from tests.inference.synthetic import table_of
from tests.reference import Reference
from tests.support import CASES

SIR = {
    "name": "sir",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 0.6, "gamma": 0.2, "masks": {"value": 0.5, "range": [0, 1]}, "doses": 0},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * (1 - masks / 2) * mix(I / N)"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma"},
        "vaccinate": {"from": "S", "to": "R", "total": "doses"},
    },
    "initial": {"S": 9990, "I": 10},
}
RANGES = {"beta": [0.4, 0.8], "gamma": [0.15, 0.25], "masks": [0, 1], "doses": [0, 20], "cut": [0, 1]}


def study_of(varied, samples=64, **keys):
    parameters = {name: {"uniform": RANGES[name.partition("[")[0]]} for name in varied}
    sampling = {"samples": samples, "seed": 1, "parameters": parameters}
    return load_study({"model": SIR, "time": {"end": 150}, "sensitivity": sampling, **keys})


def analysed(study, cores=1):
    with open_executor(Execution(cores=cores)) as executor:
        found = sensitivity(study, executor)
    return found, sensitivity_section(study, found)


def elasticities(found, name):
    return found.responses[name].estimates["elasticity"].value


@pytest.fixture(scope="module")
def reference_case():
    return analysed(load_study(CASES / "sir.yaml"))


def test_the_reference_case(reference_case):
    table = table_of(reference_case[1], "sensitivity")
    assert list(table) == ["outcome", "parameter", "method", "value", "low", "high"]
    values = {tuple(row[:3]): row[3] for row in zip(*table.values(), strict=True)}
    expected = list(csv.DictReader((CASES / "sir.sensitivity.csv").read_text().splitlines()))
    assert len(values) == len(expected)
    for row in expected:
        value = values[row["outcome"], row["parameter"], row["method"]]
        assert value == pytest.approx(float(row["value"]), abs=float(row["allowed_error"])), row


def test_the_reference_case_in_words_and_charts(reference_case, tmp_path):
    section = reference_case[1]
    assert "beta matters most for peak_I" in section.findings[0]
    assert "reporting matters most for reported" in section.findings[0]
    assert any("too small to rank gamma against quarantine for R0" in text for text in section.paragraphs)
    assert not section.warnings
    assert ">quarantine<" in write_chart(section.charts[0], tmp_path / "chart")[1].read_text()


def test_a_saved_result_reads_back(reference_case, tmp_path):
    found = reference_case[0]
    found.save(tmp_path)
    assert Sensitivity.load(tmp_path).runs == 8192 * 6
    np.testing.assert_equal(
        dataclasses.asdict(Sensitivity.load(tmp_path))["responses"], dataclasses.asdict(found)["responses"]
    )


def test_the_bits_depend_on_neither_cores_nor_calls(monkeypatch):
    study = study_of(["beta", "gamma"], 300, outcomes={"top": "peak(I)"})
    one = dataclasses.asdict(analysed(study)[0])
    monkeypatch.setattr(responses, "VALUES_PER_CALL", 1)
    np.testing.assert_equal(dataclasses.asdict(analysed(study, cores=2)[0]), one)


@pytest.mark.parametrize("absent", [[], [0, 1], [3, 4]])
def test_differences_are_of_second_order_on_either_side(absent):
    results = FACTORS**-7.0
    results[absent] = np.nan
    assert elasticity(results) == pytest.approx(-7, abs=1e-5)


@pytest.mark.parametrize("results", [np.minimum(FACTORS, 1), 1.0 + (FACTORS > 1), FACTORS - 1, FACTORS * np.nan])
def test_there_is_no_elasticity_at_a_kink_a_jump_or_zero(results):
    assert math.isnan(elasticity(results))


def test_elasticities_at_the_ends_of_ranges():
    found, section = analysed(
        study_of(["masks", "doses"], parameters={"masks": 1}, outcomes={"used": "total(vaccinate)"})
    )
    assert elasticities(found, "R0") == pytest.approx([-1, 0], abs=1e-6)
    assert np.isnan(elasticities(found, "used")).all()
    text = " ".join(section.paragraphs)
    assert "The base value of doses is 0" in text and "used is 0 at the base values" in text


def test_a_result_far_below_the_tolerance_gets_no_wrong_elasticity():
    days = (60, 150, 300, 600, 1200)
    study = study_of(["beta"], 16, time={"end": 1200}, outcomes={f"day_{day}": f"at(I, {day})" for day in days})
    found, _ = analysed(study)
    above, below = (Reference(study, {"beta": 0.6 * factor}) for factor in (1.0001, 1 / 1.0001))
    for name in study.outcomes:
        true = math.log(above.outcome(name)[0] / below.outcome(name)[0]) / (2 * math.log(1.0001))
        (ours,) = elasticities(found, name)
        assert ours == pytest.approx(true, abs=1e-3) or (math.isnan(ours) and name != "day_60")


def test_the_first_scenario_and_derived_parameters_apply():
    scenarios = {"first": {"parameters": {"beta": "20 * gamma**2"}}, "second": {}}
    found, _ = analysed(study_of(["gamma"], scenarios=scenarios))
    assert found.responses["R0"].base == pytest.approx(3)
    assert elasticities(found, "R0") == pytest.approx([1], abs=1e-6)


def test_a_parameter_that_differs_by_group_is_scaled_in_each():
    groups = {"labels": ["young", "old"], "contacts": {"values": [[1, 1], [1, 1]], "rows": "participant"}}
    parameters = {"beta": {"young": 0.6, "old": 0.2}}
    found, _ = analysed(study_of(["beta", "gamma[old]"], groups=groups, parameters=parameters))
    assert elasticities(found, "R0") == pytest.approx([1, -0.25], abs=1e-6)


def test_a_parameter_that_the_groups_share_may_stand_in_an_outcome():
    groups = {"labels": ["young", "old"], "contacts": {"values": [[1, 1], [1, 1]], "rows": "participant"}}
    found, _ = analysed(study_of(["masks"], groups=groups, outcomes={"cost": "masks ** 2"}))
    assert elasticities(found, "cost") == pytest.approx([2], abs=1e-6)


def test_a_lever_that_the_first_scenario_lacks_is_pointed_out():
    keys = {
        "parameters": {"cut": 0.5},
        "interventions": {"lockdown": {"multiply": {"beta": "1 - cut"}, "from": 10}},
        "scenarios": {"idle": {"interventions": []}, "strict": {}},
        "outcomes": {"when": "peak_time(I)"},
    }
    _, section = analysed(study_of(["beta", "cut"], **keys))
    assert section.findings[0].startswith("Of the parameters tested in the scenario idle, beta matters most")
    assert section.findings[0].endswith("more beta brings forward when, and raises R0.")
    assert [text for text in section.warnings if text.startswith("No result changes with cut in the scenario idle.")]


def test_constant_outcomes_are_told_from_those_that_vary_little():
    outcomes = {"all": "final(S + I + R)", "lost": "final(N) - 1e4", "gap": "total(recovery) - final(R)"}
    outcomes |= {"seed": "at(I, 0)", "slight": "1e9 + peak(I)", "tiny": "1e-200 * peak(I)"}
    found, section = analysed(study_of(["beta", "gamma"], outcomes=outcomes))
    assert [name for name, each in found.responses.items() if each.constant] == ["all", "lost", "gap", "seed"]
    assert np.isnan(found.responses["lost"].estimates["sobol_total"]).all()
    assert any(text.startswith("all, lost, gap and seed are constant") for text in section.warnings)


@pytest.mark.parametrize(("at_tight_tolerance", "constant"), [(0, True), (1e-12, False)])
def test_a_rare_value_is_error_only_if_the_tight_tolerance_takes_it_away(at_tight_tolerance, constant):
    values = np.r_[np.zeros(99), 1e-12]
    assert responses._is_constant(values, np.array([0, 99]), np.array([0, at_tight_tolerance])) == constant


def test_failed_runs_are_counted_with_an_example():
    found, section = analysed(study_of(["beta", "doses"], 256, outcomes={"top": "peak(I)"}))
    (failure,) = found.failures
    assert 0 < failure.runs == found.responses["top"].missing < found.runs
    assert f"{failure.runs} of 1,024 sensitivity runs failed (negative_compartment), for example" in section.warnings[0]
    assert "no value for top. The indices rest on the other runs" in section.warnings[-1]


def test_nothing_is_made_up_where_every_run_fails():
    found, section = analysed(study_of(["beta"], parameters={"doses": 1e4}, outcomes={"top": "peak(I)"}))
    assert np.isnan(list(found.responses["top"].estimates.values())).all()
    assert "left empty" in section.warnings[1]
    assert "top" not in " ".join(section.findings)


def test_an_event_that_never_happens_counts_as_the_last_day():
    found, section = analysed(study_of(["beta", "masks"], outcomes={"full": "first_time_above(I, 1500)"}))
    response = found.responses["full"]
    assert response.never > 0 and response.missing == 0
    assert response.estimates["prcc"].high[0] < 0 < response.estimates["prcc"].low[1]
    assert any(f"full never happened in {response.never} of 256" in text for text in section.warnings)


def test_a_small_sample_names_no_winner():
    _, section = analysed(study_of(["beta", "masks"], 16))
    assert "beta and masks matter most for R0, too close to rank" in section.findings[0]
    assert "too small to rank beta against masks" in section.warnings[0]


def test_the_leading_lever_is_named_beside_the_leading_parameter():
    _, section = analysed(study_of(["beta", "gamma"], 1024, sweep={"gamma": [0.1, 0.2]}))
    assert "beta matters most for R0, explaining " in section.findings[0]
    assert section.findings[0].endswith("By and large, more beta raises R0.")
    assert "policy levers (gamma), gamma matters most for R0" in section.findings[1]
    assert "more gamma lowers R0" in section.findings[1]
