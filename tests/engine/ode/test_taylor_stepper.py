"""The damped Taylor series, and the scenarios that lean on it most."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from epipipe.engine.ode import taylor_stepper
from epipipe.engine.ode.taylor_terms import ORDER
from epipipe.spec.load import load_study
from tests.engine.hard import hard_study
from tests.engine.running import assert_promise_kept, integrator, sir, sweep
from tests.reference import PROMISE, Reference


def of_a_decay(weights, z):
    """What a step makes of y' = -z y / h, with these weights on terms 0, 1, ..."""
    return sum(weight * (-z) ** k / math.factorial(k) for k, weight in enumerate(weights))


@pytest.mark.parametrize("damping", [taylor_stepper.PLAIN, taylor_stepper.DAMPED, taylor_stepper.STRETCHED])
def test_a_damping_is_stable_as_far_as_it_says_and_little_further(damping):
    weights = [1] * (ORDER + 1 - len(damping.weights)) + list(damping.weights)
    assert abs(of_a_decay(weights, np.linspace(0, damping.stable_until, 2000))).max() <= 1
    assert abs(of_a_decay(weights, 1.05 * damping.stable_until)) > 1


def test_the_filter_hides_a_trace_of_a_decay_but_not_what_one_step_can_reach():
    z = np.linspace(0, taylor_stepper.STRETCHED.stable_until, 2000)[100:]
    estimate = abs(of_a_decay([0] * 7 + [1, *taylor_stepper.FILTER], z))
    error = abs(of_a_decay([1] * 7 + list(taylor_stepper.STRETCHED.weights), z) - np.exp(-z))
    assert estimate.max() < 48
    assert (estimate > 5 * error)[z < 11].all()


@pytest.mark.parametrize("point", [(0.432852046, 0.377244421, 0.740883357), (0.437413585, 0.373908508, 0.644375203)])
def test_a_hundred_doublings_at_steps_that_stability_sets(point):
    """A looser pass takes the same steps here, and so agrees with a wrong result."""
    beta, gamma, sigma = point
    document = {"model": "seir", "time": {"end": 2000}, "outcomes": {"x": "final(I / N)"}}
    found = integrator(load_study(document), ["beta", "gamma", "sigma", "seeded"])(np.array([*point, 1e-40])[:, None])
    true = expm(2000 * np.array([[-sigma, beta], [sigma, -gamma]]))[1, 1] * 1e-40 / 1e6
    assert found.measures.item() == pytest.approx(true, rel=PROMISE / 2, abs=0)


@pytest.mark.parametrize("point", [(0.641168228, 3.9e-20, 0.276364974), (0.567117776, 2.14e-14, 0.30142134)])
def test_a_strain_that_lingers_at_its_threshold_after_another_has_gone(point):
    study, names = hard_study("two_strains", outcomes={"x": "final(J)"}), ["beta", "mutation", "escape"]
    true, allowed = Reference(study, dict(zip(names, point, strict=True)), atol=1e-200).outcome("x")
    assert integrator(study, names)(np.array(point)[:, None]).measures.item() == pytest.approx(true, abs=allowed / 2)


@pytest.mark.slow
@pytest.mark.parametrize("strength", [1.000001, 1.00003, 1.001, 1.3])
def test_a_switch_between_long_steps_starts_a_transient(strength):
    assert_promise_kept(
        "sveiqhrd", 3400, breaks=[3000], sweep={"quarantine": [0.02, 0.05, 0.3]},
        interventions={"sudden": {"multiply": {"sigma": strength}, "from": 3000}},
        outcomes={"soon": "at(E, 3025)"}, trajectories={"of": ["E", "I", "Q"], "every": 4},
    )  # fmt: skip


@pytest.mark.parametrize("rate", [1e12, 1e28, 1e40])
def test_a_rate_that_overflows_the_series(rate):
    flows = {"recovery": {"from": "I", "to": "Q", "rate": "gamma"}, "out": {"from": "Q", "to": "R", "rate": rate}}
    fast = sweep(sir(flows, more=["Q"], initial={"S": 1e6, "I": 10, "Q": 5}), 300, outcomes={"x": "final(R)"})
    plain = sweep(sir(initial={"S": 1e6, "I": 10, "R": 5}), 300, outcomes={"x": "final(R)"})
    assert float(fast.x) == pytest.approx(float(plain.x), rel=PROMISE)


@pytest.mark.parametrize(("pace", "seed"), [(1e-5, 1e-280), (1e8, 1e-280), (1, 1e-285)])
def test_no_term_underflows_whatever_the_unit_of_time(pace, seed):
    model = sir(parameters={"beta": 0.5 * pace, "gamma": 0.2 * pace}, initial={"S": 1, "I": seed})
    found = sweep(model, 100 / pace, outcomes={"x": "final(I)"})
    assert float(found.x) == pytest.approx(seed * math.exp(30), rel=PROMISE, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("total", ["S + I + R", "S + I", "S + weight * I + R / 2 + 100", "S + I + R * S / 1e6"])
@pytest.mark.parametrize("turnover", [0, 0.01])
def test_any_n_in_an_open_or_closed_population(total, turnover):
    flows = {"birth": {"to": "S", "total": "1.5 * mu * N"}, "death": {"from": ["S", "I", "R"], "rate": "mu"}}
    model = sir(flows, {"mu": turnover, "weight": 1}) | {"definitions": {"N": total}}
    assert_promise_kept(model, 200, sweep={"weight": [0.2, 3]}, trajectories={"of": ["S", "I", "R"], "every": 2})


def test_a_long_run_does_not_follow_an_infection_down_to_nothing():
    """It starts under relative control, as later waves are expected."""
    study = load_study({"model": "sir", "time": {"end": 20000}, "outcomes": {"x": "final(R)"}})
    assert integrator(study, ["beta"])([[0.3, 1, 3]]).steps.max() < 100


@pytest.mark.slow
def test_a_long_run_whose_infection_returns_from_far_below_what_was_expected():
    model = sir({"wane": {"from": "R", "to": "S", "rate": "waning"}}, {"beta": 0.75, "gamma": 0.25, "waning": 0})
    assert_promise_kept(
        model, 8000, reference={"atol": 1e-200}, sweep={"waning": [1e-4, 1e-3, 1e-2]},
        outcomes={"cases": "total(infection)"}, trajectories={"of": ["I"], "every": 5},
    )  # fmt: skip
