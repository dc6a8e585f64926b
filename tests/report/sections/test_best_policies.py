import re

import numpy as np
import pytest

from epipipe.report.sections import best_policies
from epipipe.report.writing.figure_files import write_chart
from tests.inference.synthetic import section_of, synthetic, table_of

NAN = np.nan


def test_never_counts_as_the_last_day_in_an_objective():
    study, dataset = synthetic(2, 2, {"first": [[60, 60], [40, NAN]]}, decision={"maximise": ["first"]})
    section = section_of(best_policies, study, dataset)
    assert table_of(section, "pareto")["first"] == [70]
    assert "counts as the last day, 100" in section.paragraphs[0]


def test_policies_without_an_objective_are_counted():
    section = section_of(best_policies, *synthetic(3, None, {"a": [NAN, 2, 2]}, decision={"minimise": ["a"]}))
    assert "leaves out 1 of 3 policies" in section.warnings[0]
    assert table_of(section, "pareto")["gamma"] == [2, 3]
    assert "gamma = 2" in section.findings[0] and "tied with 1 other" in section.findings[0]


def test_a_best_policy_with_failed_draws_is_flagged():
    values = {"status": [[0] * 9 + [3], [0] * 10], "a": [[1], [2]]}
    section = section_of(best_policies, *synthetic(2, 10, values, decision={"minimise": ["a"]}))
    assert table_of(section, "pareto")["failed_draws"] == [1]
    assert "some draws failed" in section.warnings[0]


@pytest.mark.parametrize(
    ("constraints", "order"),
    [
        (["b < 10"], [2, 3, 1]),
        (["10 > b", "c < 1000"], [3, 2, 1]),
        (["b < 10 or c < 1000"], [1, 2, 3]),
        (["not (b > 10 or c > 1000)"], [3, 2, 1]),
        (["b <= 0"], [2, 3, 1]),
    ],
)
def test_where_nothing_is_feasible_the_nearest_are_shown(constraints, order):
    values = {"b": [30, 11, 12], "c": [1001, 1500, 1150]}
    aims = {"minimise": ["a"], "subject_to": constraints}
    section = section_of(best_policies, *synthetic(3, None, values, decision=aims))
    assert table_of(section, "pareto")["gamma"] == []
    assert table_of(section, "nearest")["gamma"] == order
    assert section.findings[0].startswith("No policy is feasible") and f"gamma = {order[0]}" in section.findings[0]


def test_the_table_and_findings_name_the_best_policies():
    values = {"a": [9, 3, 1, 5], "b": [1, 3, 9, 5]}
    section = section_of(best_policies, *synthetic(4, None, values, decision={"minimise": ["a", "b"]}))
    table = table_of(section, "pareto")
    assert list(table) == ["gamma", "a", "b", "c", "d", "first"]
    assert (table["gamma"], table["a"]) == ([3, 2, 1], [1, 3, 9])
    text = " ".join(section.findings)
    assert all(words in text for words in ("for a is gamma = 3", "for b is gamma = 1", "compromise is gamma = 2"))


def findings_of(policies, draws, values, **aims):
    return section_of(best_policies, *synthetic(policies, draws, values, decision=aims)).findings


def test_a_policy_that_wins_by_the_solvers_error_is_not_recommended():
    (finding,) = findings_of(2, None, {"a": [1000, 1000 - 1e-6], "b": [1, 50]}, minimise=["a", "b"])
    assert "The best for a and b is gamma = 1 per day" in finding and "lists 1 more" in finding


def test_policies_that_only_the_solvers_error_parts_are_tied():
    for_a, for_b = findings_of(3, None, {"a": [1, 1 + 1e-9, 9], "b": [9, 9 - 1e-8, 1]}, minimise=["a", "b"])
    assert for_a.endswith("tied with 1 other.") and "gamma = 3" in for_b


def test_an_infinite_objective_is_no_compromise():
    findings = findings_of(4, None, {"a": [0, 1, 4, 10], "b": [np.inf, 10, 3, 0]}, minimise=["a", "b"])
    assert "The most even compromise is gamma = 3" in findings[0]


@pytest.mark.parametrize(
    ("days", "expected"),
    [([NAN, NAN], "(first: never)"), ([40, NAN], "(mean first: 70 days, with never counted as the last day)")],
)
def test_an_event_that_never_happens_is_not_given_a_day(days, expected):
    assert expected in findings_of(1, 2, {"first": days}, maximise=["first"])[0]


def test_every_policy_that_is_named_is_in_the_table_however_long_the_front():
    a = np.linspace(0, 1, 60) ** 2
    aims = {"minimise": ["a", "b"], "subject_to": ["c < 2"]}
    values = {"a": a[:, None], "b": (1 - a[:, None]) ** 4, "c": [1] * 19 + [3]}
    section = section_of(best_policies, *synthetic(60, 20, values, decision=aims, report={"baseline": {"gamma": 7}}))
    table = table_of(section, "policies")
    assert table[""][:4] == ["Recommended", "Best for a", "Best for b", "Baseline"]
    assert [re.search(r"gamma = (\d+)", text)[1] for text in section.findings] == table["Recovery rate (per day)"][:3]
    assert set(list(table.values())[-1]) == {"95%"}


def test_columns_of_a_table_axis_can_be_objectives_and_constrained(tmp_path):
    (tmp_path / "plans.csv").write_text("plan,beta,gamma\nx,0.3,0.1\ny,0.2,0.4\nz,0.1,0.2\n")
    aims = {"minimise": ["beta"], "subject_to": ["gamma > 0.3 or beta > 0.25"]}
    study, dataset = synthetic(sweep={"plan": {"table": str(tmp_path / "plans.csv")}}, decision=aims)
    table = table_of(section_of(best_policies, study, dataset), "pareto")
    assert (table["plan"], table["beta"]) == (["y"], [0.2])


@pytest.mark.parametrize(
    ("policies", "aims"),
    [
        (None, {"minimise": ["a"]}),
        (9, {"minimise": ["a"], "subject_to": ["b < 0"]}),
        (9, {"minimise": ["a", "gamma"], "maximise": ["R0"]}),
    ],
)
def test_the_front_can_be_drawn(policies, aims, tmp_path):
    (chart,) = section_of(best_policies, *synthetic(policies, decision=aims)).charts
    assert ">a (people)<" in write_chart(chart, tmp_path / "pareto")[1].read_text()
