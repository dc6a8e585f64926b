"""`stages`, against the Erlang distribution and against chains that are written out."""

import numpy as np
import pytest
from scipy import stats

import epipipe
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.spec.rewrites.random_flows import random_study, same_results

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", range(10))
def test_one_stage_changes_nothing(seed):
    study = random_study(seed)
    flows = study["model"]["flows"]
    staged = {**study, "model": {**study["model"], "stages": {"recovery": 3}}, "stages": dict.fromkeys(flows, 1)}
    plain, single = (Lowering(load_study(each)).system for each in (study, staged))
    assert (single.states, single.transfers, single.initial) == (plain.states, plain.transfers, plain.initial)


def test_the_wait_is_erlang_and_a_move_keeps_the_stage():
    model = {
        "compartments": ["A", "B", "C"],
        "flows": {"most": {"from": "A", "to": "B", "rate": 0.15}, "few": {"from": "A", "to": "C", "rate": 0.05}},
        "stages": {"most": 5, "few": 5},
        "initial": {"A": {"here": 1, "there": 0}},
    }
    groups = {"labels": ["here", "there"], "moves": {"leave": {"from": "here", "to": "there", "rate": 0.3}}}
    trajectories = {"of": ["A", "B", "few", "leave"]}
    results = epipipe.sweep(
        {"model": model, "groups": groups, "time": {"end": 15}, "trajectories": trajectories}, cores=1
    )
    wait, times, total = stats.gamma(5, scale=1), results["time"].values, results.sum("group")
    np.testing.assert_allclose(total["A"], wait.sf(times), atol=1e-5)
    np.testing.assert_allclose(total["B"], 0.75 * wait.cdf(times), atol=1e-5)
    np.testing.assert_allclose(total["few"], 0.25 * wait.pdf(times), atol=1e-6)
    np.testing.assert_allclose(results["A"].sel(group="here"), wait.sf(times) * np.exp(-0.3 * times), atol=1e-5)
    np.testing.assert_allclose(total["leave"], 0.3 * np.exp(-0.3 * times), atol=1e-5)


@pytest.mark.slow
def test_a_total_is_shared_by_the_stages_sizes():
    """So one that is in proportion to its source is a rate, also in R0, and from an empty chain until it dies out."""

    def study(**isolation):
        flows = {
            "infection": {"from": "S", "to": "E", "rate": "0.9 * I / N"},
            "onset": {"from": "E", "to": "I", "rate": 0.5},
            "recovery": {"from": "I", "to": "R", "rate": 0.2},
            "isolate": {"from": "I", "to": "R", **isolation},
        }
        model = {"compartments": list("SEIR"), "infected": ["E", "I"], "flows": flows, "initial": {"S": 1e6, "E": 9}}
        outcomes = {"ill": "peak(I)", "isolated": "total(isolate)"}
        return {"model": model, "stages": {"recovery": 3}, "time": {"end": 2000}, "outcomes": outcomes}

    same_results(study(rate=0.1), study(total="min(1e9, 0.1 * I)"))


@pytest.mark.slow
def test_the_equilibrium_of_a_built_in_model_is_where_a_long_run_ends():
    study = {
        "model": "sveiqhrd",
        "stages": {"onset": 3, "wane_r": 2},
        "time": {"end": 3e5},
        "outcomes": {name: f"final({name})" for name in "SEIR"},
        "analysis": {"equilibria": True},
    }
    results = epipipe.sweep(study, cores=1)
    for name in "SEIR":
        assert results[f"endemic_{name}"] == pytest.approx(float(results[name]), rel=1e-4)


@pytest.mark.parametrize(("stages", "warnings"), [({"E_to_I": 4}, 1), ({"E_to_I": 4, "E_to_A": 4}, 0)])
def test_stages_on_one_end_of_a_shared_wait_get_a_warning(stages, warnings):
    equations = {"E": "-(sigma + mu) * E", "I": "p * sigma * E", "A": "(1 - p) * sigma * E"}
    model = {"equations": equations, "parameters": {"sigma": 1, "p": 0.3, "mu": 0.1}, "initial": {"E": 1e5}}
    study = epipipe.load_study({"model": model, "stages": stages, "time": {"end": 10}})
    assert sum("Add `E_to_A: 4`" in warning for warning in study.warnings) == len(study.warnings) == warnings
