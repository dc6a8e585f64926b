import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epipipe.engine.prepare.small_differences import precise_forms
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.engine.running import sir, sweep
from tests.reference import PROMISE

# As written, and the same in terms of x, free of any difference.
FORCES = {
    "1 - 1 / (1 + x)": lambda x: x / (1 + x),
    "beta * (1 - (S + R) / N)": lambda x: x,
    "2 * (sqrt(1 + x) - 1)": lambda x: 2 * x / (np.sqrt(1 + x) + 1),
    "-exp(-x) + 1": lambda x: -np.expm1(-x),
    "beta * (N - S - R) / N": lambda x: x,
    "1 - max(0, 1 - x)": lambda x: x,
    "1 - (1 + x / 2) ** -2": lambda x: (x + x * x / 4) / (1 + x / 2) ** 2,
}
QUICK, SLOW = list(FORCES)[:2], [pytest.param(force, marks=pytest.mark.slow) for force in list(FORCES)[2:]]


def sirs(force, initial=None):
    flows = {"infection": {"from": "S", "to": "I", "rate": force}, "wane": {"from": "R", "to": "S", "rate": 5e-4}}
    model = sir(flows, {"beta": 0.75, "gamma": 0.25}, initial or {"S": 999990, "I": 10})
    return model | {"definitions": {"x": "beta * I / N"}}


def infections_by_scipy(force):
    """In the logarithm of I, which no trough troubles."""

    def rates(t, y):
        s, i = y[0], np.exp(y[1])
        new = s * force(0.75 * i / 1e6)
        return [5e-4 * (1e6 - s - i) - new, new / i - 0.25, new]

    return solve_ivp(rates, (0, 3000), [999990, np.log(10), 0], "DOP853", rtol=1e-11, atol=1e-9, max_step=10).y[2, -1]


@pytest.mark.parametrize("force", [*QUICK, *SLOW])
def test_the_wave_after_a_deep_trough(force):
    stored = sweep(sirs(force), 3000, outcomes={"cases": "total(infection)"})
    assert float(stored.cases) == pytest.approx(infections_by_scipy(FORCES[force]), rel=PROMISE)


@pytest.mark.slow
def test_a_model_that_does_not_name_its_infected():
    model = {key: value for key, value in sirs(QUICK[0]).items() if key != "infected"}
    stored = sweep(model, 3000, outcomes={"cases": "total(infection)"})
    assert float(stored.cases) == pytest.approx(infections_by_scipy(FORCES[QUICK[0]]), rel=PROMISE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("force", "plain", "initial"),
    [
        ("beta * (1 - (2 * S + 2 * R) / (2 * N))", "x", {"S": 0, "I": 1000}),
        ("1 - (1 - 9 * x) ** 2 / (1 + 81 * x * x)", "18 * x / (1 + 81 * x * x)", None),
    ],
    ids=["everyone infected", "a base below 0"],
)
def test_the_written_form_stands_in_where_the_new_one_is_undefined(force, plain, initial):
    found, true = (sweep(sirs(each, initial), 30, outcomes={"end": "final(R)"}).end for each in (force, plain))
    assert float(found) == pytest.approx(float(true), rel=2 * PROMISE)


@pytest.mark.parametrize("force", ["x", "1 - exp(-x)", "log(1 + x)", "x * (1 - S / N) * (N - I)", "x * max(0, I - 5)"])
def test_other_flows_stay_as_written(force):
    assert precise_forms(Lowering(load_study({"model": sirs(force), "time": {"end": 1}})).system) == {}
