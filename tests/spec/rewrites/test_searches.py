"""`for_R0` and `initial: endemic`, against the closed forms of SIR with births."""

import pickle

import numpy as np
import pytest

import epipipe
from epipipe.engine.status import Status
from epipipe.inference.evaluator import Evaluator
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MU, SIZE = 0.01, 1e6
MODEL = {
    "compartments": ["S", "I", "R", "D"],
    "infected": ["I"],
    "dead": ["D"],
    "parameters": {"beta": 0.5, "gamma": 0.2, "q": 0.1, "mu": MU},
    "flows": {
        "birth": {"to": "S", "total": "mu * N"},
        "infection": {"from": "S", "to": "I", "rate": "beta * mix(I / N)"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma + q"},
        "death": {"from": ["S", "I", "R"], "to": "D", "rate": "mu"},
    },
    "initial": {"S": SIZE - 10, "I": 10, "D": 7},
}
TARGET = {"beta": {"for_R0": "target"}, "target": 2}


def study(**more):
    return {"model": MODEL, "time": {"end": 20}, "parameters": TARGET, "outcomes": {"b": "beta"}, **more}


def swept(**more):
    return epipipe.sweep(study(**more), cores=1)


@pytest.mark.slow
def test_it_follows_the_target_and_the_draws_but_no_policy():
    results = swept(
        scenarios={"base": {}, "short": {"parameters": {"mu": 0.05}}},
        sweep={"target": [0, 0.8, 2.5], "q": [0.1, 0.4]},
        uncertainty={"samples": 2, "parameters": {"gamma": {"uniform": [0.1, 0.3]}}},
        interventions={"faster": {"multiply": {"gamma": 2}, "from": 5}},
        analysis={"thresholds": ["gamma"]},
    )
    beta = results["target"] * (results["gamma"] + 0.1 + MU)
    mu = results["scenario"].copy(data=[MU, 0.05])
    assert not results["status"].any()
    assert abs(results["b"] - beta).max() < 1e-12
    assert abs(results["R0"] - beta / (results["gamma"] + results["q"] + mu)).max() < 1e-10
    threshold = (beta - results["q"] - mu).transpose(*results["R0"].dims)
    np.testing.assert_allclose(results["threshold_gamma"], threshold.where(threshold >= 0), rtol=1e-9)


def test_it_makes_up_for_what_is_listed_in_follow():
    results = swept(
        parameters={"beta": {"for_R0": 2, "follow": ["gamma", "mu"]}, "gamma": "1 / days"},
        scenarios={"base": {}, "short": {"parameters": {"mu": 0.05}}},
        sweep={"days": [4, 8]},
    )
    np.testing.assert_allclose(results["R0"], 2, rtol=1e-10)


def test_r0_need_not_be_in_proportion_to_it():
    results = swept(parameters={"q": {"for_R0": "target"}}, sweep={"target": [0.5, 2, 3]}, outcomes={"rate": "q"})
    np.testing.assert_allclose(results["rate"], [0.79, 0.04, np.nan], rtol=1e-9)
    assert list(results["status"].values) == [0, 0, Status.R0_NOT_REACHED]


def test_each_scenario_starts_at_its_own_equilibrium():
    results = swept(
        initial="endemic",
        sweep={"target": [0.8, 2, 15]},
        interventions={"later": {"multiply": {"beta": 0.5}, "from": 10}},
        outcomes={"s": "at(S, 0)", "i": "at(I, 10)", "d": "at(D, 0)", "last": "final(I)"},
    )
    assert list(results["status"].values) == [Status.NO_ENDEMIC_START, 0, 0]
    r0 = np.array([2, 15])
    np.testing.assert_allclose(results["R0"], [0.8, *r0], rtol=1e-10)
    np.testing.assert_allclose(results["R_start"], [np.nan, 1, 1], rtol=1e-8)
    np.testing.assert_allclose(results["s"][1:], SIZE / r0, rtol=1e-8)
    np.testing.assert_allclose(results["i"][1:], SIZE * MU / (0.3 + MU) * (1 - 1 / r0), rtol=1e-5)
    np.testing.assert_allclose(results["d"][1:], 7)
    assert (results["last"][1:] < results["i"][1:] / 2).all()


def test_groups_and_stages_stay_at_their_start():
    contacts = {"rows": "participant", "values": [[3, 1], [1, 2]]}
    results = swept(
        initial="endemic",
        groups={"labels": ["a", "b"], "contacts": contacts},
        stages={"recovery": 2},
        analysis={"equilibria": True},
        outcomes={"first": "at(I[b], 0)", "last": "final(I[b])"},
    )
    assert results["R0"] == pytest.approx(2, rel=1e-10)
    assert results["first"] > 1000
    assert results["last"] == pytest.approx(float(results["first"]), rel=1e-5)
    assert results["endemic_I"].sel(group="b") == pytest.approx(float(results["first"]), rel=1e-9)


def test_a_worker_gets_the_same_numbers():
    loaded = load_study(study(initial="endemic", outcomes={"s": "final(S)"}))
    solve = Evaluator(Lowering(loaded, ["target"]), ["s"])
    values = np.array([[2.0, 4.0]])
    sent = pickle.loads(pickle.dumps(solve))(values).results["s"]
    np.testing.assert_array_equal(sent, solve(values).results["s"])
    np.testing.assert_allclose(sent, SIZE / values[0], rtol=1e-5)


@pytest.mark.slow
def test_a_fit_finds_the_target_and_what_it_follows(tmp_path):
    true = study(parameters=TARGET | {"target": 3, "gamma": 0.25}, time={"end": 60}, trajectories={"of": ["I"]})
    epipipe.sweep(true, cores=1)["I"].to_series().rename_axis("day").to_csv(tmp_path / "ill.csv")
    bounds = {"target": {"from": 1, "to": 5}, "gamma": {"from": 0.05, "to": 1}}
    fit = {"data": tmp_path / "ill.csv", "observe": {"I": "I"}, "parameters": bounds, "bootstrap": 0}
    estimates = epipipe.fit(study(time={"end": 60}, fit=fit)).estimates.set_index("parameter")["estimate"]
    assert estimates[["target", "gamma"]].tolist() == pytest.approx([3, 0.25], rel=1e-4)


@pytest.mark.slow
def test_sensitivity_sees_r0_held_at_its_target():
    spans = {"target": {"uniform": [2, 4]}, "gamma": {"uniform": [0.1, 0.3]}}
    table = epipipe.sensitivity(
        study(initial="endemic", outcomes={"s": "final(S)"}, sensitivity={"samples": 64, "parameters": spans})
    )
    elasticities = table.query("method == 'elasticity'").set_index(["outcome", "parameter"])["value"]
    assert elasticities["R0"][["target", "gamma"]].tolist() == pytest.approx([1, 0], abs=1e-5)
    assert elasticities["s"][["target", "gamma"]].tolist() == pytest.approx([-1, 0], abs=1e-3)


def test_a_fitted_schedule_of_the_target_gives_a_value_for_each_period(tmp_path):
    (tmp_path / "ill.csv").write_text("day,ill\n" + "".join(f"{day},{10 + day % 3}\n" for day in range(20)))
    bounds = {"target": {"from": 1, "to": 5, "every": 10}, "gamma": {"from": 0.05, "to": 1, "every": 10}}
    fit = {"data": tmp_path / "ill.csv", "observe": {"ill": "I"}, "parameters": bounds}
    loaded = load_study(study(fit=fit, outcomes={"early": "at(beta, 5)", "late": "at(beta, 15)"}))
    inputs = [name for target, schedule in loaded.schedules.items() for name in schedule.names(target)[:2]]
    results = Evaluator(Lowering(loaded, inputs), ["early", "late", "R0"])(np.array([[3, 1.5, 0.4, 0.9]]).T).results
    np.testing.assert_allclose(list(results.values()), [[3 * 0.51], [1.5 * 0.51], [3]], rtol=1e-10)
