"""Each warning comes when it should. That none comes on a sound fit is tested with the estimates."""

import shutil

from epipipe.inference.fit.calibration import fit
from epipipe.spec.load import load_study
from tests.inference.fit.synthetic import BOUNDS, MODEL, curves, noisy, study
from tests.support import CASES

DATA = noisy(curves(), "least_squares", seed=3)


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_an_estimate_on_a_bound_and_the_run_of_residuals_that_follows(tmp_path):
    result = fit(study(tmp_path, DATA, parameters=BOUNDS | {"beta": {"from": 0.05, "to": 0.4}}))
    assert result.values["beta"] == 0.4
    assert warned(result, "beta sits on its upper bound, 0.4. The fit is better beyond") and not warned(result, "gamma")
    assert warned(result, "'ill' are strongly autocorrelated")


def test_parameters_that_act_only_as_a_product_are_named_and_get_wide_intervals(tmp_path):
    sections = {"parameters": {"beta": "contacts * chance"}}
    bounds = {"contacts": {"from": 1, "to": 20}, "gamma": BOUNDS["gamma"], "chance": {"from": 0.01, "to": 0.5}}
    for data in (DATA, curves()):
        result = fit(study(tmp_path, data, sections, parameters=bounds, bootstrap=100))
        assert warned(result, "cannot tell contacts and chance apart") and not warned(result, "gamma")
        assert result.estimates["contacts"].high > 3 * result.estimates["contacts"].low
        assert 2.2 < result.r0.low <= result.r0.high < 2.3


def test_a_parameter_without_effect_is_named(tmp_path):
    sections = {"time": {"end": 100}, "interventions": {"late": {"multiply": {"beta": "factor"}, "from": 80}}}
    result = fit(study(tmp_path, DATA, sections, parameters=BOUNDS | {"factor": {"from": 0, "to": 1}}))
    assert warned(result, "next to nothing about factor") and not warned(result, "beta")


def test_a_second_solution_is_named_and_the_interval_spans_both(tmp_path):
    model = MODEL | {"parameters": MODEL["parameters"] | {"beta": "0.36 + (x - 1) ** 2", "x": 1}}
    bounds = {"x": {"from": 0, "to": 2}, "gamma": BOUNDS["gamma"]}
    result = fit(study(tmp_path, DATA, {"model": model}, parameters=bounds, bootstrap=100))
    assert warned(result, "second solution that fits about as well, with x = ")
    assert result.estimates["x"].low < 0.71 and result.estimates["x"].high > 1.29


def test_counts_that_vary_more_than_poisson_allows(tmp_path):
    result = fit(study(tmp_path, noisy(curves(), "negative_binomial", seed=1), loss="poisson"))
    assert len(warned(result, "Use `loss: negative_binomial`")) == 2


def test_a_count_where_the_model_can_have_none(tmp_path):
    observe = {"ill": "I if t > 3 else 0"}
    result = fit(study(tmp_path, noisy(curves()[:1], "poisson", seed=1), observe=observe, loss="poisson"))
    assert warned(result, "next to nobody in 'ill' on day 1")


def test_failed_runs_are_counted_and_do_not_stop_the_search(tmp_path):
    result = fit(study(tmp_path, curves(), parameters=BOUNDS | {"seeded": {"from": 1, "to": 1e6}}))
    assert abs(result.values["seeded"] - 20) < 1e-3
    assert warned(result, "starts could not be solved") == warned(result, "out_of_range") != []


def test_a_bound_at_the_end_of_a_range_is_not_to_be_widened(tmp_path):
    sections = {"parameters": {"beta": "0.47 + extra", "gamma": 0.2, "extra": {"value": 0, "range": [0, 1]}}}
    result = fit(study(tmp_path, DATA, sections, parameters={"extra": {"from": 0, "to": 1}}))
    assert warned(result, "lower bound, 0. The model allows no value beyond it") and not warned(result, "Widen")


def test_a_bound_that_is_the_optimum_is_not_to_be_widened(tmp_path):
    sections = {"parameters": {"gamma": 0.2}}
    result = fit(study(tmp_path, curves(), sections, parameters={"beta": {"from": 0.1, "to": 0.45}}))
    assert warned(result, "upper bound, 0.45. The fit is no better beyond it") and not warned(result, "Widen")


def test_a_count_loss_on_values_that_are_not_counts(tmp_path):
    counts = noisy(curves(), "poisson", seed=1)
    result = fit(study(tmp_path, counts * [[1], [0.1]], loss="poisson"))
    (warning,) = warned(result, "is for counts")
    assert "'new'" in warning and "loss: least_squares" in warning


def test_an_optimum_beyond_the_opposite_bound(tmp_path):
    shutil.copy(CASES / "tiny-rate.data.csv", tmp_path)
    (tmp_path / "study.yaml").write_text((CASES / "tiny-rate.yaml").read_text().replace("from: 0,", "from: 1e-6,"))
    result = fit(load_study(tmp_path / "study.yaml"))
    assert warned(result, "upper bound, 1. But the fit is better beyond its lower bound, 1e-06. Widen that one.")


def test_weights_that_even_out_sizes_are_questioned_where_each_column_has_its_own_sd(tmp_path):
    def questioned(**fit):
        return [each for each in study(tmp_path, DATA, **fit).warnings if "weights" in str(each)]

    walk = {"beta": {"from": 0.05, "to": 5, "every": 14}}
    (warning,) = questioned(weights={"ill": 1e-4, "new": 1e-2}, parameters=walk)
    assert "'ill' counts as 0.01 of a row" in str(warning)
    assert not questioned(weights={"ill": 1e-4, "new": 1e-2}) and not questioned(weights={"ill": 0.5}, parameters=walk)
