import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epipipe.inference.decision.advice import advise
from epipipe.inference.decision.policy import baseline_of
from epipipe.runs.sweep.in_memory import sweep_in_memory
from epipipe.spec.expressions.expr import leaf
from epipipe.spec.load import load_study
from tests.inference.synthetic import synthetic

MODEL = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 0.5, "gamma": 0.2, "cut": 0},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * (1 - cut) * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma"},
    },
    "initial": {"S": 9990, "I": 10},
}
TIMES = [0, 20, 60]


def recovered(beta, gamma):
    def change(t, y):
        return -beta * y[0] * y[1] / 1e4, beta * y[0] * y[1] / 1e4 - gamma * y[1], gamma * y[1]

    return solve_ivp(change, (0, 60), [9990, 10, 0], "DOP853", TIMES, rtol=1e-11, atol=1e-9).y[2]


def test_a_baseline_off_the_grid_is_solved_with_the_same_draws():
    study = load_study(
        {
            "model": MODEL,
            "time": {"end": 60},
            "sweep": {"cut": [0.2, 0.4]},
            "outcomes": {"cases": "final(R)", "cost": "1000 * cut"},
            "uncertainty": {"samples": 4, "seed": 1, "parameters": {"beta": {"uniform": [0.4, 0.6]}}},
            "decision": {
                "cost_effectiveness": {"cost": "cost", "averted": "cases"},
                "subject_to": ["cut > 0.1", "gamma < 0.22"],
            },
            "report": {"baseline": {"gamma": 0.25}},
        }
    )
    dataset = sweep_in_memory(study, 1)
    advice, betas = advise(study, dataset), dataset["beta"].values
    baseline, truth = advice.baseline, np.array([recovered(beta, 0.25) for beta in betas])
    assert (baseline.number, baseline.parameters) == (None, {"cut": 0, "gamma": 0.25})
    assert [limit.met for limit in baseline.limits] == [0, 0]
    np.testing.assert_allclose(baseline.draws["cases"], truth[:, -1], rtol=1e-5)
    np.testing.assert_allclose(baseline.draws["R0"], betas / 0.25)
    np.testing.assert_allclose(baseline.curves({"R": leaf("name", "R")}, TIMES)["R"], truth, rtol=1e-5)

    table = advice.cost_effectiveness.set_index("cut")
    averted = truth[:, -1] - [recovered(0.6 * beta, 0.2)[-1] for beta in betas]
    assert table.loc[0, ["status", "baseline"]].tolist() == ["infeasible", True]
    assert table.loc[0.4, "ratio_to_baseline"] == pytest.approx(400 / averted.mean(), rel=1e-4)
    ends = table.loc[0.4, ["averted_low", "averted_high"]].tolist()
    assert ends == pytest.approx(np.quantile(averted, [0.05, 0.95]), rel=1e-4)


LOCKDOWN = {
    "interventions": {"lockdown": {"multiply": {"beta": "1 - strength"}, "from": 10}},
    "sweep": {"strength": [0.2, 0.4], "gamma": {"from": 0.1, "to": 0.4, "count": 4}},
    "parameters": {"gamma": 0.2},
}
NAMED = {"scenarios": {"act": {"interventions": ["lockdown"]}, "wait": {"interventions": []}}}


@pytest.mark.parametrize(
    ("keys", "baseline", "position"),
    [
        (NAMED, {"scenario": "wait"}, {"scenario": 1, "strength": 0, "gamma": 1}),
        (NAMED, {"strength": 0.4, "gamma": 0.3}, {"scenario": 0, "strength": 1, "gamma": 2}),
        ({"parameters": {"gamma": 0.2, "beta": 0.5}}, {"strength": 0.2, "beta": 0.5}, {"strength": 0, "gamma": 1}),
    ],
)
def test_a_baseline_on_the_grid_comes_from_the_store(keys, baseline, position):
    assert baseline_of(*synthetic(**{**LOCKDOWN, **keys}, report={"baseline": baseline})).position == position


def test_a_row_of_a_table_can_be_the_baseline(tmp_path):
    (tmp_path / "plans.csv").write_text("plan,beta,gamma\nsome,0.3,0.2\nnone,0.5,0.1\n")
    keys = {"sweep": {"plan": {"table": str(tmp_path / "plans.csv")}}, "report": {"baseline": {"plan": "none"}}}
    assert baseline_of(*synthetic(**keys)).position == {"plan": 1}


def test_there_is_no_baseline_where_only_the_sweep_gives_a_value():
    assert baseline_of(*synthetic(**LOCKDOWN)) is None
