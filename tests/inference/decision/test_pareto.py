import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from epipipe.inference.decision.pareto import decide, non_dominated
from epipipe.report.sections import best_policies
from epipipe.report.writing.figure_files import write_chart
from tests.inference.synthetic import section_of, synthetic, table_of

NAN = np.nan


def brute_force(costs):
    return np.array([not ((costs <= row).all(axis=1) & (costs < row).any(axis=1)).any() for row in costs], dtype=bool)


def front(*args, **keys):
    return decide(*synthetic(*args, **keys)).front.numbers.tolist()


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    arrays(
        float,
        st.tuples(st.integers(0, 40), st.integers(1, 6)),
        elements=st.sampled_from([-np.inf, -0.0, 0, 1, 2, 1e308, 1.5e308, np.inf]) | st.floats(allow_nan=False),
        fill=st.nothing(),
    )
)
def test_the_front_equals_brute_force(costs):
    assert np.array_equal(non_dominated(costs), brute_force(costs))


@pytest.mark.parametrize("objectives", [2, 3, 4, 6])
@pytest.mark.parametrize("levels", [3, 10, 10**6])
def test_large_fronts_with_ties_equal_brute_force(objectives, levels):
    costs = np.random.default_rng(levels).integers(levels, size=(600, objectives))
    costs[:, 0] = costs[:, 0] % 2 - costs[:, 1:].sum(axis=1)
    assert np.array_equal(non_dominated(costs.astype(float)), brute_force(costs))


@pytest.mark.parametrize("seed", range(24))
def test_a_decision_equals_brute_force_however_the_store_is_cut(seed):
    random = np.random.default_rng(seed)
    draws, names = (None, 4)[seed % 2], "abc"[: 1 + seed % 3]
    shape = (2, 30, draws or 1)
    values = {name: random.integers(4, size=shape).astype(float) for name in "abcd"}
    values["status"] = random.random(shape) < 0.1
    aims = {"minimise": list(names[::2]), "maximise": list(names[1::2]), "subject_to": ["d < 3"], "probability": 0.75}
    stored = {name: each if draws else each[..., 0] for name, each in values.items()}
    verdict = decide(*synthetic(30, draws, stored, scenarios={"x": {}, "y": {}}, decision=aims), 200 * (1 + seed) ** 2)

    solved = ~values["status"].reshape(60, -1)
    feasible = np.flatnonzero((solved & (values["d"].reshape(60, -1) < 3)).mean(axis=1) >= 0.75)
    signed = [values[name].reshape(60, -1) * (-1 if name == "b" else 1) for name in names]
    costs = np.array([[each[policy, solved[policy]].mean() for each in signed] for policy in feasible])
    assert sorted(verdict.front.numbers) == feasible[brute_force(costs)].tolist()
    assert (verdict.policies, verdict.feasible) == (60, len(feasible))


@pytest.mark.parametrize(("draws", "probability", "needed"), [(10, 0.9, 9), (100, 0.07, 7), (7, 1, 7), (16, 0.9, 15)])
def test_a_constraint_must_hold_with_just_the_stated_probability(draws, probability, needed):
    values = {"b": np.arange(draws) >= np.array([[needed - 1], [needed]])}
    aims = {"minimise": ["a"], "subject_to": ["b < 0.5"], "probability": probability}
    assert front(2, draws, values, decision=aims) == [1]


@pytest.mark.parametrize("constraint", ["b < 2", "not b > 2", "b != 2", "gamma > 0", "first > 50"])
def test_a_failed_run_never_meets_a_constraint(constraint):
    aims = {"minimise": ["gamma"], "subject_to": [constraint]}
    assert front(2, None, {"status": [1, 0], "first": 60}, decision=aims) == [1]


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [("first > 50", [1, 2]), ("first < 50", [0]), ("not b > 5", [0, 1]), ("b * gamma >= 2 and beta > 0", [1])],
)
def test_never_is_later_than_any_day_and_other_gaps_meet_nothing(constraint, expected):
    values = {"first": [10, 90, NAN], "b": [1, 1, NAN]}
    assert front(3, None, values, decision={"minimise": ["a"], "subject_to": [constraint]}) == expected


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


def test_the_nearest_under_uncertainty_needs_the_least_change():
    values = {"b": [[1, 1, 50, 50], [11, 11, 11, 99]]}
    aims = {"minimise": ["a"], "subject_to": ["b < 10"], "probability": 0.75}
    nearest = decide(*synthetic(2, 4, values, decision=aims), block_bytes=1).nearest
    assert nearest.numbers.tolist() == [1, 0]
    assert nearest.distance == pytest.approx([0.1, 4])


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
    assert "the best for a and b is gamma = 1 per day" in finding and "lists 1 more" in finding


def test_policies_that_only_the_solvers_error_parts_are_tied():
    _, for_a, for_b = findings_of(3, None, {"a": [1, 1 + 1e-9, 9], "b": [9, 9 - 1e-8, 1]}, minimise=["a", "b"])
    assert for_a.endswith("tied with 1 other.") and "gamma = 3" in for_b


def test_an_infinite_objective_is_no_compromise():
    findings = findings_of(4, None, {"a": [0, 1, 4, 10], "b": [np.inf, 10, 3, 0]}, minimise=["a", "b"])
    assert findings[-1].startswith("The most even compromise is gamma = 3")


@pytest.mark.parametrize(
    ("days", "expected"),
    [([NAN, NAN], "(first: never)"), ([40, NAN], "(mean first: 70 days, with never counted as the last day)")],
)
def test_an_event_that_never_happens_is_not_given_a_day(days, expected):
    assert expected in findings_of(1, 2, {"first": days}, maximise=["first"])[0]


def test_the_best_policy_comes_with_its_spread():
    values = {"a": [[50] * 21, range(21)], "b": [[0] * 21, [0] * 20 + [9]]}
    assert findings_of(2, 21, values, minimise=["a"], subject_to=["b < 5"])[-1] == (
        "For that policy, in the median over the draws, a is 10 people (5–95%: 1 to 19) and b is 0 people. "
        "It has b < 5 in 95% of the draws."
    )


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


@pytest.mark.slow
def test_a_million_policies_all_on_the_front():
    sweep = {name: {"from": 0.1, "to": 1, "count": 1000} for name in ("beta", "gamma")}
    a, b = np.random.default_rng(0).random((2, 1000, 1000))
    values = {"a": a, "b": b, "c": -a - b}
    assert len(front(values=values, sweep=sweep, decision={"minimise": ["a", "b", "c"]})) == 10**6


def test_memory_does_not_grow_with_the_policies():
    peaks = []
    for rows in (10, 100, 400):
        sweep = {"beta": {"from": 0.1, "to": 1, "count": rows}, "gamma": {"from": 0.1, "to": 1, "count": 1000}}
        values = dict(zip("ab", np.random.default_rng(0).random((2, rows, 1000)), strict=True))
        study, dataset = synthetic(values=values, sweep=sweep, decision={"minimise": ["a", "b"]})
        tracemalloc.start()
        decide(study, dataset, block_bytes=2**20)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]
