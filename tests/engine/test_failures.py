"""A scenario that fails gets a name and NaN, and leaves its neighbours alone."""

import numpy as np
import pytest

from epipipe.engine.status import Status
from epipipe.spec.load import load_study
from tests.engine.running import integrator, sir, sweep

FAULTS = {
    "fixed doses": ({"from": "S", "to": "R", "total": "2e4 * bad"}, Status.NEGATIVE_COMPARTMENT),
    "from an empty compartment": ({"from": "X", "total": "0.001 * bad"}, Status.NEGATIVE_COMPARTMENT),
    "a negative rate": ({"from": "I", "to": "X", "rate": "-0.01 * bad"}, Status.NEGATIVE_COMPARTMENT),
    "blow-up": ({"to": "X", "total": "bad * (1 + X ** 2)"}, Status.NOT_FINITE),
    "overflow": ({"to": "X", "total": "bad * (1 + 50 * X)"}, Status.NOT_FINITE),
    "a root of a negative number": ({"to": "X", "total": "sqrt(101 - 3 * t * bad)"}, Status.NOT_FINITE),
    "0 / 0": ({"to": "X", "total": "(1 - bad) / (1 - bad + X)"}, Status.NOT_FINITE),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("solver", [{"method": "auto"}, {"method": "rodas"}, {"method": "rk4", "step": 0.05}], ids=str)
def test_a_failure_stays_in_its_lane(fault, solver):
    flow, status = FAULTS[fault]
    model = sir({"fault": flow}, {"bad": 0}, more=["X"])
    keys = {
        "outcomes": {"top": "peak(I)", "any": "1 + bad"},
        "trajectories": {"of": ["I"], "every": 10},
        "solver": solver,
    }
    mixed = sweep(model, 100, sweep={"beta": [0.3, 0.5], "bad": [0, 1]}, **keys)
    failed, neighbours = mixed.sel(bad=1), mixed.sel(bad=[0])
    assert (failed["status"] == status).all()
    assert all(failed[name].isnull().all() for name in ("top", "any", "I"))
    assert neighbours.equals(sweep(model, 100, sweep={"beta": [0.3, 0.5], "bad": [0]}, **keys))


def test_an_explicit_method_runs_out_of_steps_on_a_stiff_model():
    model = sir({"wane": {"from": "R", "to": "S", "rate": "waning"}}, {"waning": 0})
    keys = {"sweep": {"waning": [0.01, 1e6]}, "outcomes": {"top": "peak(I)"}}
    assert sweep(model, 100, solver={"method": "dopri5"}, **keys).status.values.tolist() == [0, Status.TOO_MANY_STEPS]
    assert sweep(model, 100, **keys).status.values.tolist() == [0, 0]


def test_a_draw_that_puts_another_value_out_of_range():
    draws = {"samples": 16, "parameters": {"seeded": {"normal": {"mean": 9e5, "sd": 2e5}}}}
    stored = sweep("sveiqhrd", 10, uncertainty=draws, outcomes={"given": "seeded + 0"})
    illegal = (stored["status"] == Status.OUT_OF_RANGE).values
    assert 0 < illegal.sum() < 16 and (stored["given"].values[~illegal] <= 1e6).all()
    np.testing.assert_array_equal(stored["R0"].isnull(), illegal)


def test_a_day_outside_the_run_is_out_of_range():
    study = load_study({"model": "sir", "time": {"end": 10}, "sweep": {"day": [5]}, "outcomes": {"x": "at(I, day)"}})
    solution = integrator(study, ["day"])([[0, 10, 10.5, -1]])
    assert solution.status.tolist() == [0, 0, Status.OUT_OF_RANGE, Status.OUT_OF_RANGE]


def test_a_population_may_be_empty_or_die_out():
    model = sir({"recovery": {"from": "I", "to": "R", "rate": 1}}, {"beta": 3}, {"S": "9000 * alive", "I": "alive"})
    stored = sweep(
        model | {"dead": ["R"], "parameters": {"beta": 3, "alive": 1}},
        2000,
        sweep={"alive": [0, 1]},
        outcomes={"x": "final(R)"},
    )
    np.testing.assert_allclose(stored.x, [0, 9001], rtol=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["auto", "rodas"])
def test_a_run_that_stops_in_a_tiny_step_leaves_nothing_but_nan(method):
    model = sir({"growth": {"to": "I", "total": "beta * I / N"}})
    keys = {"trajectories": {"of": {"new": "daily(infection)", "I": "I"}}, "solver": {"method": method, "max_steps": 5}}
    stored = sweep(model, 50, sweep={"beta": np.logspace(3, 30, 28).tolist()}, **keys)
    assert stored.status.all()
    assert stored.new.isnull().all() and stored.I.isnull().all()
