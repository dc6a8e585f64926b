import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from epipipe.inference.decision.pareto import decide, non_dominated
from tests.inference.synthetic import synthetic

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


def test_the_nearest_under_uncertainty_needs_the_least_change():
    values = {"b": [[1, 1, 50, 50], [11, 11, 11, 99]]}
    aims = {"minimise": ["a"], "subject_to": ["b < 10"], "probability": 0.75}
    nearest = decide(*synthetic(2, 4, values, decision=aims), block_bytes=1).nearest
    assert nearest.numbers.tolist() == [1, 0]
    assert nearest.distance == pytest.approx([0.1, 4])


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
