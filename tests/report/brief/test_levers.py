import numpy as np
import pytest

from epipipe.report.brief.levers import effects_on, lever_sentence
from tests.report.synthetic import synthetic

SWEEP = {"beta": [0.4, 0.5], "seeded": [0, 1000]}


def test_the_lever_is_the_axis_that_moves_a_result_most(tmp_path):
    results = synthetic(tmp_path, sweep=SWEEP)
    assert effects_on(results.survey, "R0").by_axis == pytest.approx({"beta": 0.5, "seeded": 0})
    assert lever_sentence(results, "size") == (
        "The lever that matters most for size is “infectious at the start”. Over the ranges tried, "
        "“infectious at the start” moves it by about 7,000 people, and “transmission rate” by 500 people."
    )


def test_a_scenario_that_the_levers_do_not_act_in_is_not_averaged_in(tmp_path):
    results = synthetic(tmp_path, sweep=SWEEP, scenarios={"act": {}, "wait": {}})
    results.dataset["size"][1] = 9000
    effects = effects_on(results.survey, "size")
    assert (effects.scenario, effects.by_axis["seeded"]) == ("act", pytest.approx(7000))
    assert effects_on(results.survey, "size", scenario=1) is None


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_lever_is_named_from_values_that_are_not_there(tmp_path, value):
    results = synthetic(tmp_path, sweep=SWEEP)
    results.dataset["size"][0] = value
    assert lever_sentence(results, "size") == ""
