"""`move` and `add`: at a time, repeated, or on a condition."""

import math
import warnings

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epipipe
from epipipe.engine.status import Status
from epipipe.spec.expressions.expr import leaf
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.engine.running import assert_promise_kept, integrator, sir, sweep

WANING = {"waning": {"from": "R", "to": "S", "rate": 0.01}}
STILL = {"compartments": ["A", "B", "C"], "flows": {"none": {"from": "C", "rate": 1}}, "initial": {"A": 1000}}


def move(share, source="A", target="B", **timing):
    return {"move": {"from": source, "to": target, "share": share}, **timing}


@pytest.mark.parametrize(
    "method", ["auto", *(pytest.param(method, marks=pytest.mark.slow) for method in ("dopri5", "rodas"))]
)
def test_campaigns_and_arrivals_agree_with_scipy(method):
    assert_promise_kept(
        sir(WANING, initial={"S": 1e6}),
        200,
        interventions={
            "arrival": {"add": {"I": 3}, "at": "day"},
            "campaign": move("min(1, 1e5 / S)", "S", "R", at=30, every=45),
            "tracing": move(0.6, "I", "R", when="I > 2e4", delay=2),
        },
        sweep={"day": [0, 10.5]},
        outcomes={"top": "peak(I)", "when": "peak_time(I)", "cases": "total(infection)", "then": "at(S, 75)"},
        trajectories={"of": ["S", "I", "daily(infection)"]},
        solver={"method": method},
    )


def test_a_move_that_undoes_its_condition_happens_again_and_again():
    """I grows as exp(t / 10) from 50, and is halved at 100: every 10 ln 2 days."""
    model = {"compartments": ["I", "Q"], "flows": {"growth": {"to": "I", "total": "I / 10"}}, "initial": {"I": 50}}
    result = sweep(
        model,
        100,
        interventions={"tracing": move(0.5, "I", "Q", when="I > 100")},
        outcomes={"top": "peak(I)", "traced": "final(Q)", "left": "final(I)"},
    )
    times, rest = divmod(100, 10 * math.log(2))
    expected = [100, 50 * times, 50 * math.exp(rest / 10)]
    np.testing.assert_allclose([result["top"], result["traced"], result["left"]], expected, rtol=1e-5)


def test_repeats_fall_on_the_times_that_were_meant():
    """3 * 0.1 is not 0.3, yet what is read on day 0.3 sees that day's move. Repeats before day 0 are past."""
    result = sweep(
        STILL,
        1,
        interventions={"halve": move(0.5, at="first", every=0.1, until="last")},
        parameters={"first": {"value": 0, "range": [-1, 1]}},
        sweep={"first": [-0.3, 0, 0.1], "last": [0.7, 2]},
        outcomes={"early": "at(A, 0.3)", "left": "final(A)"},
        trajectories={"of": ["A"], "every": 0.1},
    )
    halvings = {name: np.log2(1000 / result[name].values).round(5).tolist() for name in ("early", "left", "A")}
    assert halvings["early"] == [[4, 4], [4, 4], [3, 3]]
    assert halvings["left"] == [[7, 11], [7, 11], [6, 10]]
    assert halvings["A"][2][1] == list(range(11))


def test_changes_at_one_instant_read_the_same_state_and_never_overdraw():
    result = sweep(
        STILL,
        10,
        interventions={
            "first": move(0.6, at=10),
            "second": move("share", target="C", at=10),
            "more": {"add": {"A": "A / 100"}, "at": 10},
        },
        scenarios={"all": None, "one": {"interventions": ["second"]}},
        sweep={"share": [0.3, 0.9]},
        outcomes={name: f"final({name.upper()})" for name in "abc"},
    )
    expected = [[[110, 10], [700, 100]], [[600, 400], [0, 0]], [[300, 600], [300, 900]]]
    np.testing.assert_allclose([result[name] for name in "abc"], expected, rtol=1e-14)


def test_a_share_that_passes_1_in_the_run_ends_its_scenario():
    result = sweep(
        STILL,
        10,
        interventions={"take": move("doses / A", at=1, every=3)},
        sweep={"doses": [200, 300]},
        outcomes={"given": "final(B)"},
    )
    assert result["status"].values.tolist() == [Status.SOLVED, Status.OUT_OF_RANGE]
    assert result["given"].values[0] == pytest.approx(800)


def test_rt_follows_a_campaign():
    result = sweep(
        sir(initial={"S": 1e6}),
        20,
        interventions={"campaign": move(0.8, "S", "R", at=10)},
        outcomes={"before": "at(Rt, 9.99)", "after": "at(Rt, 10)"},
    )
    np.testing.assert_allclose([result["R0"], result["before"], result["after"]], [2.5, 2.5, 0.5])


GROUPED = {
    "model": "seir",
    "stages": {"onset": 3},
    "time": {"end": 30},
    "groups": {
        "age": {"labels": ["young", "old"], "contacts": "proportional"},
        "region": {"labels": ["north", "south"], "contacts": "separate"},
    },
    "parameters": {
        "population": {age: {"north": 1e4, "south": 3e4} for age in ("young", "old")},
        "seeded": {age: {"north": 10, "south": 20} for age in ("young", "old")},
    },
}
PLACES = st.builds(
    lambda name, labels: f"{name}[{labels}]" if labels else name,
    st.sampled_from("SEIR"),
    st.sampled_from(["", "young", "old", "north", "south", "old, north"]),
)
MOVES = st.tuples(st.floats(0.01, 1), PLACES, PLACES).filter(lambda each: each[1][0] != each[2][0] or "[" in each[2])


def changed(document, random):
    """A random state, before and after every instant intervention at once."""
    system = Lowering(load_study(document)).system
    before = random.uniform(0, 1e4, len(system.states))
    values = dict(zip(system.symbols, before, strict=True)) | {leaf("on", policy.name): 1 for policy in system.policies}
    after = before.copy()
    for change in system.changes:
        (after[change.state],) = evaluate([change.value], values)
    return system.states, before, after


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.lists(
        MOVES.filter(lambda each: each[1][0] != each[2][0] or each[2][2:-1] not in each[1]), min_size=1, max_size=4
    )
)
def test_moves_conserve_people(moves):
    interventions = {f"move {i}": move(*each, at=5) for i, each in enumerate(moves)}
    _, before, after = changed({**GROUPED, "interventions": interventions}, np.random.default_rng(1))
    assert after.sum() == pytest.approx(before.sum(), rel=1e-14)
    assert after.min() >= 0
    assert (after != before).any()


def test_people_keep_their_stage_and_the_labels_that_are_not_named():
    interventions = {"flee": move(0.25, "E[north]", "E[south]", at=1), "expose": move(0.5, "S[old]", "E", at=1)}
    states, before, after = changed({**GROUPED, "interventions": interventions}, np.random.default_rng(1))
    old, new = (
        {(s.compartment, *s.labels, s.stage): x for s, x in zip(states, y, strict=True)} for y in (before, after)
    )
    for age in ("young", "old"):
        for stage in (1, 2, 3):
            exposed = old["S", age, "south", 0] / 2 if (age, stage) == ("old", 1) else 0
            gain = new["E", age, "south", stage] - old["E", age, "south", stage]
            assert gain == pytest.approx(old["E", age, "north", stage] / 4 + exposed)


@pytest.mark.slow
def test_local_moves_in_a_large_system_agree_with_scipy_and_conserve_people():
    keys = {key: value for key, value in GROUPED.items() if key not in ("model", "time")}
    keys["stages"] = {"onset": 10}
    result = assert_promise_kept(
        "seir",
        60,
        **keys,
        interventions={
            "ring": move(0.4, ["S", "E"], "R", when="total(onset) > 300", each="region", delay=3),
            "flee": move(0.1, "E[north]", "E[south]", at=5, every=7),
        },
        outcomes={"people": "final(N)", "north": "total(onset[north])", "south": "peak(I[south])"},
    )
    assert result["people"] == pytest.approx(8e4, rel=1e-12)


@pytest.mark.slow
def test_a_scenario_does_not_depend_on_its_neighbours():
    study = load_study(
        {
            "model": sir(WANING),
            "time": {"end": 150},
            "interventions": {
                "campaign": move(0.1, "S", "R", at="wait", every="5 + wait"),
                "tracing": move(0.5, "I", "R", when="I > 1000", delay="wait"),
            },
            "sweep": {"wait": [1]},
            "outcomes": {"cases": "total(infection)"},
        }
    )
    solve, waits = integrator(study, ["wait"]), np.linspace(0, 9, 19)
    assert solve([waits]).measures[0].tolist() == [solve([[wait]]).measures[0, 0] for wait in waits]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_finds_the_share_and_the_day_of_a_campaign():
    document = {
        "model": sir(),
        "time": {"end": 90},
        "parameters": {"coverage": 0.3, "day": 22.4},
        "interventions": {"campaign": move("coverage", "S", "R", at="day")},
    }
    truth = epipipe.sweep({**document, "trajectories": {"of": ["I"], "every": 3}}, cores=1)
    fit = {
        "data": pandas.DataFrame({"day": truth["time"], "cases": truth["I"].astype(float)}),
        "observe": {"cases": "I"},
        "parameters": {"coverage": {"from": 0, "to": 0.9}, "day": {"from": 5, "to": 60}},
        "bootstrap": 0,
    }
    estimates = epipipe.fit({**document, "parameters": {"coverage": 0.6, "day": 40}, "fit": fit}, cores=1).estimates
    np.testing.assert_allclose(estimates["estimate"], [0.3, 22.4], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("arrivals", "is_luck"), [(0, True), (3, False)])
def test_a_return_from_below_one_person_is_luck_unless_someone_arrives(arrivals, is_luck):
    study = {
        "model": sir(),
        "time": {"end": 200},
        "interventions": {
            "cull": move(1 - 1e-5, "I", "R", at=20),
            "arrival": {"add": {"I": arrivals, "S": 1}, "at": 21},
        },
        "outcomes": {"cases": "total(infection)"},
    }
    with warnings.catch_warnings(record=True, action="always") as caught:
        epipipe.sweep(study, cores=1)
    assert any("falls below one person" in str(warning.message) for warning in caught) == is_luck
