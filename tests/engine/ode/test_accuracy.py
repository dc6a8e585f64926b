"""The accuracy promise, against SciPy, closed forms and conservation."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from epipipe.spec.load import load_study
from epipipe.spec.study import SolverSettings
from tests.engine.hard import HARD, hard_study, random_inputs
from tests.engine.running import assert_promise_kept, integrator, sir, sweep
from tests.reference import PROMISE, PROMISED_DAYS, Reference

METHODS = ["auto", "dopri5", "rodas"]
TIMES = ("day", "days", "days_lockdown", "days_campaign")


def random_model(seed):
    """Stages of infection, further compartments and flows between them, at rates from slow to stiff."""
    rng = np.random.default_rng(seed)
    infected = [f"I{i}" for i in range(rng.integers(1, 5))]
    others = ["S", "R", *(f"X{i}" for i in range(rng.integers(0, 3)))]
    load = " + ".join(f"{rng.uniform(0.2, 1):.3f} * {name}" for name in infected)
    incidence = rng.choice(
        ["({}) / N", "({0}) / (N + 20 * ({0}))", "tanh(({}) / N)", "({}) / N * (1 + 0.3 * sin(t / 20))"]
    )
    flows = {"infection": {"from": "S", "to": "I0", "rate": f"beta * {incidence.format(load)}"}}
    for i, (source, target) in enumerate(zip(infected, [*infected[1:], "R"], strict=True)):
        flows[f"stage{i}"] = {"from": source, "to": target, "rate": 10 ** rng.uniform(-1, 2 if i else -0.3)}
    for i in range(rng.integers(1, 5)):
        source, target = map(str, rng.choice(others, 2, replace=False))
        flows[f"move{i}"] = {"from": source, "to": target, "rate": 10 ** rng.uniform(-3.5, -1.5)}
    for name in others[2:]:
        flows[f"into_{name}"] = {"from": str(rng.choice(infected)), "to": name, "rate": 10 ** rng.uniform(-3, -1)}
    if rng.random() < 0.5:
        flows |= {"birth": {"to": "S", "total": "1e-4 * N"}, "death": {"from": others + infected, "rate": 1e-4}}
    initial = {"S": 1e6, "I0": 10 ** rng.uniform(-4, 3)}
    return {
        "compartments": others + infected,
        "infected": infected,
        "parameters": {"beta": 1},
        "flows": flows,
        "initial": initial,
    }


def check_random_model(seed, method):
    model = random_model(seed)
    outcomes = {"top": "peak(I0)", "day": "peak_time(I0)", "cases": "total(infection)", "left": "at(S, 123.4)"}
    assert_promise_kept(
        model, 300, reference={"method": "LSODA", "atol": 1e-20}, sweep={"beta": [0.3, 2]}, solver={"method": method},
        outcomes=outcomes | {"busy": "time_above(I0, 300)", "first": "first_time_above(R, 50)"},
        trajectories={"of": [*model["compartments"], "infection", "daily(infection)"], "every": 1},
    )  # fmt: skip


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 3, 4, 5))])
def test_random_models_agree_with_scipy(seed):
    check_random_model(seed, METHODS[seed % 3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6, 70))
def test_more_random_models_agree_with_scipy(seed):
    check_random_model(seed, "auto")


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_studies_keep_the_promise(name):
    """Hundreds of scenarios against a far tighter tolerance, and the worst of them against SciPy."""
    study, (inputs, values) = hard_study(name), random_inputs(name, 300, seed=2)
    ours = integrator(study, inputs)(values)
    tight = integrator(study, inputs, SolverSettings(rtol=1e-12, max_steps=10**7))(values)
    assert not ours.status.any() and not tight.status.any()
    allowed = [
        np.full(len(row), PROMISED_DAYS) if key in TIMES else PROMISE * abs(row)
        for key, row in zip(study.outcomes, tight.measures, strict=True)
    ]
    shares = np.vstack([
        abs(ours.measures - tight.measures) / allowed,
        abs(ours.samples - tight.samples).max(axis=-1) / (PROMISE * tight.samples.max(axis=-1)),
    ])  # fmt: skip
    assert shares.max() <= 1
    worst = shares.max(axis=0).argmax()
    reference = Reference(
        study,
        dict(zip(inputs, values[:, worst], strict=True)),
        method="LSODA" if name == "stiff" else "DOP853",
        atol=1e-200,
    )
    for key in ("peak_I", "cases"):
        true, error = reference.outcome(key)
        assert ours.measures[list(study.outcomes).index(key), worst] == pytest.approx(true, abs=error)


@pytest.fixture(scope="module")
def closed_sir():
    outcomes = {"top": "peak(I)", "left": "final(S)"}
    document = {"model": sir(initial={"S": "1 - seed", "I": "seed"}, parameters={"seed": 0}), "time": {"end": 30000}}
    return integrator(load_study(document | {"outcomes": outcomes}), ["beta", "seed"])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(r0=st.floats(1.2, 40), seed=st.floats(-250, -1).map(lambda power: 10**power))
def test_peak_and_final_size_of_sir(closed_sir, r0, seed):
    top, left = closed_sir([[0.2 * r0], [seed]]).measures[:, 0]
    assert top == pytest.approx(1 - (1 + np.log(r0 * (1 - seed))) / r0, rel=PROMISE)
    assert left == pytest.approx(-lambertw(-r0 * (1 - seed) * np.exp(-r0)).real / r0, abs=PROMISE)


@pytest.mark.parametrize(
    "solver", [{"method": method} for method in METHODS] + [{"method": "rk4", "step": 0.5}], ids=str
)
def test_people_are_conserved(solver):
    compartments = list("SVEIQHRD")
    stored = sweep(
        "sveiqhrd", 365, parameters={"mu": 0}, sweep={"quarantine": [0, 0.1, 0.4]}, solver=solver,
        trajectories={"of": compartments, "every": 1}, outcomes={"everyone": f"final({' + '.join(compartments)})"},
    )  # fmt: skip
    np.testing.assert_allclose(stored["everyone"], 1e6, rtol=1e-12)
    np.testing.assert_allclose(sum(stored[name].astype(float) for name in compartments), 1e6, rtol=2e-7)
    assert min(float(stored[name].min()) for name in compartments) >= 0


@pytest.mark.parametrize(
    ("name", "most"), [("sir", 45), ("policy", 90), ("two_quarantines", 100), ("stiff", 700), ("fifty_years", 1100)]
)
def test_auto_needs_few_steps(name, most):
    inputs, values = random_inputs(name, 64)
    assert integrator(hard_study(name), inputs)(values).steps.mean() < most


def test_a_tighter_tolerance_is_honoured():
    study = load_study({"model": "seir", "time": {"end": 200}, "outcomes": {"x": "at(I, 80)"}})
    true = Reference(study).outcome("x")[0]
    for method in METHODS:
        tight = dataclasses.replace(study.solver, method=method, rtol=1e-11)
        assert integrator(study, settings=tight)(np.empty((0, 1))).measures.item() == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize("rate", ["1 - exp(-beta * I / N)", "log(1 + beta * I / N)", "1 - (1 - I / N) ** beta"])
def test_a_tiny_infection_is_not_lost_against_one(rate):
    model = sir({"infection": {"from": "S", "to": "I", "rate": rate}}, initial={"S": 1e6, "I": 1e-20})
    stored = sweep(model, 50, sweep={"beta": [0.1, 0.5]}, outcomes={"x": "final(I)", "day": "peak_time(I)"})
    assert stored["day"].values.tolist() == [0, 50]
    assert float(stored.x[1]) == pytest.approx(1e-20 * np.exp(15), rel=PROMISE, abs=0)
