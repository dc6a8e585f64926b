"""States that start from nothing, and so have no scale to measure an error by."""

import math

import numpy as np
import pytest

from epipipe.spec.load import load_study
from tests.engine.running import assert_promise_kept, integrator, sir, sweep
from tests.reference import PROMISE

METHODS = ["auto", "dopri5", "rodas"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("imports", "start", "power"), [("m", 0, 1), ("m * (t > 30)", 30, 1), ("m * t", 0, 2)])
def test_an_outbreak_that_imports_start(imports, start, power, method):
    """So few are infected that I' = 0.5 I + imports."""
    model = sir({"arrive": {"to": "I", "total": imports}}, {"beta": 0.6, "gamma": 0.1, "m": 0}, {"S": 6e12})
    rates = np.array([1e-12, 1e-6, 1e-2, 1])
    stored = sweep(
        model, start + 16, sweep={"m": rates.tolist()}, outcomes={"x": "final(I)"}, solver={"method": method}
    )
    true = rates * (math.exp(8) - sum(8**k / math.factorial(k) for k in range(power))) / 0.5**power
    np.testing.assert_allclose(stored.x, true, rtol=PROMISE)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_total_that_changes_faster_than_any_compartment(method):
    model = sir(parameters={"beta": 0, "gamma": 1e-3})
    stored = sweep(model, 50, outcomes={"x": "total(1e-15 / (1 + t) ** 2)"}, solver={"method": method})
    assert float(stored.x) == pytest.approx(1e-15 * 50 / 51, rel=PROMISE, abs=0)


def test_a_fast_strain_two_flows_away_from_the_seed():
    flows = {
        "infection": {"from": "S", "to": "E", "rate": "beta * I / N"},
        "onset": {"from": "E", "to": "I", "rate": 0.05},
        "mutate": {"from": "I", "to": "J", "rate": 1e-25},
        "variant": {"from": "S", "to": "J", "rate": "fitness * J / N"},
    }
    model = sir(flows, {"beta": 0.05, "gamma": 0.05, "fitness": 0}, {"S": 1e6, "E": 10}, more=["E", "J"])
    assert_promise_kept(
        model | {"infected": ["E", "I", "J"]}, 30, reference={"atol": 1e-60},
        sweep={"fitness": [0.3, 0.6, 1]}, outcomes={"x": "final(J)"},
    )  # fmt: skip


def test_a_chain_of_more_empty_stages_than_the_series_has_terms_stays_explicit():
    stages = ["I", *(f"I{i}" for i in range(15))]
    flows = {a: {"from": a, "to": b, "rate": 2} for a, b in zip(stages[1:], [*stages[2:], "R"], strict=True)}
    flows["recovery"] = {"from": "I", "to": "I0", "rate": 2}
    flows["infection"] = {"from": "S", "to": "I", "rate": f"beta * ({' + '.join(stages)}) / N"}
    model = sir({f"f{name}" if name in stages else name: flow for name, flow in flows.items()}, more=stages[1:])
    study = load_study({"model": model | {"infected": stages}, "time": {"end": 400}, "outcomes": {"x": "final(R)"}})
    assert integrator(study, ["beta"])([[0.3, 0.6, 1.2]]).steps.max() < 1000
