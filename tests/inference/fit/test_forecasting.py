"""Forecasts from given draws, against closed forms of exponential growth."""

import datetime

import numpy as np
import pandas
import pytest
from scipy import stats

from epipipe import StudyError, load_study
from epipipe.inference.fit import forecasting
from epipipe.inference.fit.estimates import Estimate, FitResult
from epipipe.inference.fit.forecasting import QUANTILES, forecast
from epipipe.runs.sweep.in_memory import sweep_in_memory
from tests.inference.fit.test_statistical_model import GROWTH

DAYS = np.arange(7.0, 57, 7)
LEVEL = {"from": 1e-4, "to": 10, "every": 14, "drift": 0.2}


def study_with(fit, **more):
    data = pandas.DataFrame({"day": DAYS, "seen": 1000 + 10 * DAYS})
    fit = {"data": data, "until": 28, "observe": {"seen": "I"}, "parameters": {"beta": LEVEL}} | fit
    return load_study({"model": GROWTH, "time": {"start": "2021-01-03", "end": 56}, "fit": fit, **more})


def result_of(method, draws=4000, **other_rows):
    """Every draw has beta = gamma, so I stays at 1000."""
    estimates = dict.fromkeys(["beta@0", "beta@14"], Estimate(0.1, 0.1, 0.1))
    others = {name.replace("_", " "): np.full(draws + 1, value) for name, value in other_rows.items()}
    return FitResult(estimates, np.full((draws, 2), 0.1), Estimate(1, 1, 1), [], 0, [], method, other_rows=others)


def test_a_point_fit_holds_its_last_value_in_each_scenario_and_is_scored():
    study = study_with(
        {"loss": "poisson"},
        forecast={"days": 21},
        interventions={"half": {"multiply": {"beta": 0.5}, "from": 28}},
        scenarios={"as is": {"interventions": []}, "act": {}, "other": {"parameters": {"beta": 0.11}}},
    )
    found = forecast(study, result_of("point", 100))
    assert ["'other' differs from 'as is' before" in warning for warning in found.warnings] == [True]
    table = found.table().set_index(["scenario_id", "horizon"]).sort_index()
    assert len(table) == 3 * 3 * 23 and set(table["reference_date"]) == {"2021-01-31"}
    assert set(table.loc["act", 21]["target_end_date"]) == {"2021-02-21"}
    for scenario, growth in {"as is": 0, "act": -0.05 * 21, "other": 0.28 - 0.045 * 21}.items():
        mean = 1000 * np.exp(growth)
        values = table.loc[scenario, 21].sort_values("output_type_id")["value"]
        np.testing.assert_allclose(values, stats.poisson.ppf(QUANTILES, mean), atol=0.15 * mean**0.5)
    (scores,) = found.score_table().itertuples()
    held_out = np.log1p([1350, 1420, 1490])
    assert (scores.rows, scores.coverage_90) == (3, 0)
    assert scores.baseline_wis == pytest.approx(np.mean(held_out - np.log1p(1280)))
    true_quantiles = np.log1p(stats.poisson.ppf(QUANTILES, 1000))[:, None]
    assert scores.wis == pytest.approx(forecasting.weighted_interval_score(true_quantiles, held_out).mean(), abs=0.002)


def test_a_posterior_goes_on_drifting_in_the_forecast_and_in_the_sweep():
    study = study_with(
        {"method": "bayes"}, uncertainty={"from": "fit", "samples": 2000}, outcomes={"late": "at(beta, 50)"}
    )
    result = result_of("bayes", sd_of_seen=1e-2)
    (column,) = forecast(study, result).columns
    betas = np.log(column.quantiles["base"][:, 1] / 1000) / 14 + 0.1
    np.testing.assert_allclose(np.log(betas / 0.1), 0.2 * stats.norm.ppf(QUANTILES), atol=0.04)
    late = np.log(sweep_in_memory(result.apply(study), 1)["late"].values / 0.1)
    assert stats.kstest(late, "norm", (0, 0.2 * 2**0.5)).pvalue > 0.001


def test_a_scenario_that_sets_one_group_leaves_the_others_their_draws():
    study = study_with(
        {"loss": "poisson", "parameters": {"beta": {"from": 0.01, "to": 1}}},
        groups={"labels": ["young", "old"]},
        scenarios={"as is": {}, "shield": {"parameters": {"beta[old]": 0.1}}},
    )
    betas = stats.norm.ppf((np.arange(400) + 0.5) / 400, 0.12, 0.01)
    result = FitResult({"beta": Estimate(0.12, 0.1, 0.14)}, betas[:, None], Estimate(1, 1, 1), [], 0, [])
    (column,) = forecast(study, result).columns
    young = np.exp(56 * (stats.norm.ppf(QUANTILES, 0.12, 0.01) - 0.1))
    np.testing.assert_allclose(column.quantiles["shield"][:, -1], 1000 * (young + 1), rtol=0.03)


def test_a_scenario_that_has_no_forecast_is_refused_before_the_fit():
    with pytest.raises(StudyError, match=r"the forecast of this scenario .* 'cut' has no value"):
        study_with(
            {},
            interventions={"act": {"multiply": {"beta": "1 - cut"}, "from": 30}},
            scenarios={"as is": {"interventions": []}, "act": {}},
            sweep={"cut": [0, 0.5]},
        )


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles, observed = stats.norm.ppf(QUANTILES)[:, None], np.array([-3, 0.2, 1.5])
    total = np.abs(observed - quantiles[11]) / 2
    for low, high, alpha in zip(quantiles[:11], quantiles[:11:-1], 2 * QUANTILES, strict=False):
        outside = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    np.testing.assert_allclose(forecasting.weighted_interval_score(quantiles, observed), total / 11.5)


@pytest.mark.parametrize("frequency", ["D", "B", "W-SAT", "2W", "ME", "MS", "QE"])
def test_future_rows_keep_the_calendar_of_the_data(frequency):
    dates = pandas.date_range("2021-01-04", periods=26, freq=frequency)
    days = (dates - pandas.Timestamp("2020-09-01")).days.to_numpy()
    data = pandas.DataFrame({"date": dates[:20].strftime("%Y-%m-%d"), "seen": np.arange(20) % 3})
    fit = {"data": data, "observe": {"seen": "since_last(infection)"}, "parameters": {"beta": {"from": 0, "to": 1}}}
    study = load_study({"model": GROWTH, "time": {"start": datetime.date(2020, 9, 1), "end": 3000}, "fit": fit})
    since, future = forecasting._future_rows(study, study.fit.observations[0], days[-1])
    assert (since.tolist(), future.tolist()) == (days[19:-1].tolist(), days[20:].tolist())
