import numpy as np
import pytest

from epipipe.dynamics.search_status import Found
from tests.dynamics.small_models import INFECT, RECOVER, analysed, assert_close, groups, model, r0

START = {"S": 900, "I": 10, "R": 90}
NAN = np.nan


def threshold(written, target, inputs=None, **more):
    found = analysed(written, inputs, [target], **more)
    return found[f"threshold_{target}"], found[f"threshold_{target}_status"].tolist()


def test_thresholds_of_every_magnitude():
    sizes = np.array([1e-6, 1, 1e9, 1e15])
    written = model("I", ["S>I: beta * I", RECOVER], {"S": "size", "I": 0}, {"size": 1})
    assert_close(threshold(written, "beta", {"size": sizes})[0], 0.2 / sizes)


def test_a_swept_parameter_has_the_same_threshold_all_along_its_axis():
    values, _ = threshold(model("I", [INFECT, RECOVER], START), "beta", {"beta": [1, 2, 3], "gamma": [0.1, 0.1, 0.4]})
    assert_close(values, [0.1, 0.1, 0.4])


def test_parameters_that_are_worked_out_from_the_target_follow_it():
    written = model("I", [INFECT, RECOVER], START, {"days": 5, "gamma": "1 / days"})
    assert_close(threshold(written, "days", {"beta": [0.5, 0.01]})[0], [2, 100])


def test_only_the_range_is_searched_and_its_ends_count():
    written = model(
        "I", ["S>I: (1 - 0.5 * masks) * beta * I / N", RECOVER], START, {"masks": {"value": 0, "range": [0, 1]}}
    )
    values, status = threshold(written, "masks", {"beta": [0.1, 0.2, 0.25, 0.4, 0.41]})
    assert_close(values, [NAN, 0, 0.4, 1, NAN])
    assert status == [Found.NONE, Found.FOUND, Found.FOUND, Found.FOUND, Found.NONE]


def test_a_range_may_reach_below_0():
    written = model("I", ["S>I: exp(x) * I / N", RECOVER], START, {"x": {"value": 0, "range": [-50, 50]}})
    assert_close(threshold(written, "x")[0], np.log(0.2))


def test_a_value_that_puts_another_out_of_its_range_is_no_threshold():
    parameters = {"effort": 0, "cut": {"value": "effort / 10", "range": [0, 1]}}
    written = model("I", ["S>I: beta / (1 + cut) * I / N", RECOVER], START, parameters)
    values, status = threshold(written, "effort", {"beta": [0.3, 0.6]})
    assert_close(values, [5, NAN])
    assert status == [Found.FOUND, Found.NONE]


@pytest.mark.parametrize("flows", [[INFECT, "S>V: x"], ["S>I: (beta if x < 0.37 else 0.1) * I / N"]])
def test_a_jump_over_1_is_no_threshold(flows):
    assert threshold(model("I", [*flows, RECOVER], START, {"x": 0}), "x")[1] == [Found.NONE]


def test_the_smaller_of_two_thresholds_is_found_even_between_grid_points():
    beta = np.array([0.6, 0.2001, 0.1999])
    written = model("I", ["S>I: beta / (1 + (x - 1.9)**2) * I / N", RECOVER], START, {"x": 0})
    assert_close(threshold(written, "x", {"beta": beta})[0], [*(1.9 - np.sqrt(beta[:2] / 0.2 - 1)), NAN])


def test_a_gap_in_r0_is_not_found_rather_than_none():
    written = model("I", ["S>I: (beta + sqrt(2 - x)) * I / N", RECOVER], START, {"x": 0})
    assert threshold(written, "x")[1] == [Found.NOT_FOUND]


def test_doses_a_day():
    written = model("I", [INFECT, RECOVER, "S>V= min(doses, 10 * S)", "V>S: 0.01"], START, {"doses": 1})
    values, status = threshold(written, "doses", {"beta": [0.6, 0.1]})
    assert_close(values, [20 / 3, NAN], rtol=1e-7)
    assert status == [Found.FOUND, Found.NONE]


def test_one_groups_share_of_a_parameter():
    more = {"groups": groups([[0.2, 0.1], [0.1, 0.9]])}
    values, _ = threshold("sveiqhrd", "vaccination[g1]", {"vaccination": [0.001, 0.01]}, **more)
    assert_close(r0("sveiqhrd", {"vaccination": [0.001, 0.01], "vaccination[g1]": values}, **more), 1)
    assert threshold("sveiqhrd", "vaccination[g0]", **more)[1] == [Found.NONE]


def test_a_threshold_just_before_r0_ceases_to_be_defined():
    written = model("I", [INFECT, RECOVER, "S>V= doses", "V>S: waning"], START, {"doses": 1, "waning": 0.01})
    waning = np.array([0.004, 0.009, 0.02])
    assert_close(threshold(written, "doses", {"waning": waning})[0], waning * 2000 / 3, rtol=1e-7)
