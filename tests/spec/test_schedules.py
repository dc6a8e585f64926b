"""A schedule against the closed form of exponential growth, and the places where it is refused."""

import numpy as np
import pandas
import pytest

from epipipe import StudyError, load_study
from epipipe.inference.evaluator import Evaluator
from epipipe.spec.lowering import Lowering
from epipipe.spec.schedules import schedule_table
from epipipe.spec.study import Schedule
from epipipe.spec.target import Target

GROWTH = {
    "compartments": ["I"],
    "infected": ["I"],
    "parameters": {"R": 2, "gamma": 0.1, "beta": "R * gamma"},
    "flows": {"infection": {"to": "I", "total": "beta * I", "infection": True}, "end": {"from": "I", "rate": "gamma"}},
    "initial": {"I": 1000},
}
DATA = pandas.DataFrame({"day": np.arange(1.0, 61), "I": np.arange(1.0, 61)})


def fitted(entry=None, fit=None, **more):
    wanted = {"data": DATA, "observe": {"I": "I"}, "parameters": {"R": entry or {"from": 0.1, "to": 3, "every": 14}}}
    return load_study({"model": GROWTH, "time": {"end": 100}, "fit": wanted | (fit or {}), **more})


def test_sixty_values_as_inputs_with_an_intervention_on_top():
    study = load_study(
        {
            "model": GROWTH,
            "time": {"end": 130},
            "outcomes": {"last": "final(I)", "effort": "total(R)", "late": "at(Rt, 101)"},
            "interventions": {"half": {"multiply": {"beta": 0.5}, "from": 100}},
        }
    ).with_schedules({Target("R"): Schedule.covering(120, 2, 1.0)})
    names = list(study.period_names)
    values = np.random.default_rng(1).uniform(0.5, 2, (60, 9))
    found = Evaluator(Lowering(study, names), ["last", "effort", "late", "R0"])(values).results
    growth = 0.1 * (2 * values[:50].sum(axis=0) + values[50:].sum(axis=0) + 5 * values[-1] - 130)
    np.testing.assert_allclose(found["last"], 1000 * np.exp(growth), rtol=1e-4)
    np.testing.assert_allclose(found["effort"], 2 * values.sum(axis=0) + 10 * values[-1], rtol=1e-6)
    np.testing.assert_allclose(found["late"], values[50] / 2, rtol=1e-9)
    np.testing.assert_allclose(found["R0"], values[0], rtol=1e-9)


def test_a_fit_has_the_periods_that_its_rows_reach():
    study = fitted(fit={"until": 42}, time={"start": "2021-01-01", "end": 100})
    assert list(study.fitted) == ["R@0", "R@14", "R@28"]
    assert study.fit.observations[0].held_out.days.tolist() == list(range(43, 61))
    table = schedule_table(study.with_values({"R@14": 0.7}), study.schedules)
    assert table.iloc[1].tolist() == ["R", 14, 28, 0.7, "2021-01-15", "2021-01-29"]
    assert table["until"].iloc[-1] == 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcomes": {"cost": "1e9 * R ** 2"}}, r"'R' has a schedule.*inside a measure"),
        ({"outcomes": {"cost": "beta * total(I)"}}, "'beta' follows the schedule of 'R'"),
        ({"outcomes": {"x": "at(I, R)"}}, "has a schedule"),
        ({"sweep": {"R": [1, 2]}}, "an axis cannot give 'R' one value"),
        ({"uncertainty": {"parameters": {"R": {"uniform": [1, 2]}}}}, "a distribution cannot"),
        ({"interventions": {"x": {"multiply": {"beta": 0.5}, "from": "10 * R"}}}, "no one value"),
        ({"entry": {"from": -1, "to": 3, "every": 7}}, "drift: none"),
        ({"entry": {"from": 1, "to": 3, "drift": 0.1}}, "Add `every`"),
        ({"entry": {"from": 1, "to": 3, "every": 0}}, "longer than 0"),
        ({"entry": {"from": 1, "to": 3, "every": 0.001}}, "limit on the periods"),
        ({"entry": {"from": 1, "to": 3, "every": 7, "drift": "auto"}}, "leave `drift` out"),
        ({"entry": {"from": 1, "normal": {"mean": 1, "sd": 1}}}, "not both"),
        ({"entry": {"from": 1}}, "`to` is missing"),
        ({"fit": {"until": 0.5}}, "after `until`"),
        ({"fit": {"until": 9, "observe": {"I": {"value": "I", "weekday": True}}}}, "two weeks"),
        ({"forecast": {"days": 0.5}}, "reaches none"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(StudyError, match=message):
        fitted(**change)
