"""The point fit with priors, walks, weekday factors, delays and a loss for each column."""

import dataclasses
import warnings

import numpy as np
import pandas
import pytest
from scipy import optimize, special, stats

import epipipe
from epipipe.inference.fit.calibration import fit, point_estimate
from epipipe.inference.fit.estimates import FitResult
from epipipe.runs.executors.threads import LocalExecutor
from tests.inference.fit.test_statistical_model import GROWTH
from tests.support import ROOT

DAYS = np.arange(1.0, 57)


def study_of(columns, observe, parameters, days=DAYS, more=None, **fit):
    data = pandas.DataFrame({"day": days, **columns})
    fit = {"data": data, "observe": observe, "parameters": parameters, "cumulative": [], "bootstrap": 0, **fit}
    return epipipe.load_study({"model": GROWTH, "time": {"end": days[-1]}, "fit": fit, **(more or {})})


def infected(betas, every, days=DAYS):
    return 1000 * np.exp(np.clip(days[:, None] - every * np.arange(len(betas)), 0, every) @ betas - 0.1 * days)


def test_the_mode_and_the_width_of_a_conjugate_posterior():
    """Poisson counts of a level with a gamma prior have a gamma posterior."""
    counts, prior = np.array([21, 34, 27]), {"level": {"gamma": {"mean": 20, "sd": 2}}}
    result = fit(study_of({"n": counts}, {"n": "level"}, prior, DAYS[:3], loss="poisson", bootstrap=2000))
    shape, rate = 100 + counts.sum(), 5 + 3
    assert result.values["level"] == pytest.approx((shape - 1) / rate, rel=1e-6)
    assert result.replicates.std() == pytest.approx(shape**0.5 / rate, rel=0.08)
    assert result.warnings == []


@pytest.mark.slow
def test_a_walk_with_a_given_drift_ends_at_the_mode_on_any_number_of_cores():
    counts = np.random.default_rng(1).poisson(infected(np.array([0.12, 0.15, 0.06, 0.09]), 14) / 50)
    walk = {"beta": {"lognormal": {"mean": 0.1, "sd": 0.02}, "every": 14, "drift": 0.1}}
    study = study_of({"n": counts}, {"n": "I / 50"}, walk, loss="poisson", bootstrap=200)
    first = stats.lognorm(np.log(1.04) ** 0.5, scale=0.1 / 1.04**0.5)

    def misfit(logs):
        density = stats.poisson.logpmf(counts, infected(np.exp(logs), 14) / 50).sum() + first.logpdf(np.exp(logs[0]))
        return np.sum(np.diff(logs) ** 2) / 0.02 - density

    mode = np.exp(optimize.minimize(misfit, np.log([0.1] * 4), method="BFGS", jac="3-point").x)
    result = fit(study)
    np.testing.assert_allclose(list(result.values.values()), mode, rtol=1e-5)
    np.testing.assert_equal(dataclasses.asdict(fit(study, LocalExecutor(3))), dataclasses.asdict(result))


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.05, 0.3])
def test_fifty_values_with_their_drift_and_the_noise(drift):
    random, days = np.random.default_rng(2), np.arange(1.0, 201)
    steps = random.normal(0, drift, 49)
    logs = np.concatenate([[0], np.cumsum(steps)])
    betas = np.exp(logs) * 0.1 / np.exp(logs).mean()
    seen = np.log(infected(betas, 4, days)) + random.normal(0, 0.02, len(days))
    walk = {"beta": {"from": 1e-4, "to": 2, "every": 4}}
    result = fit(study_of({"n": seen}, {"n": "log(I)"}, walk, days, bootstrap=100))
    for name, truth in {"drift of beta": steps.std(), "sd of n": 0.02}.items():
        assert result.others[name].low < truth < result.others[name].high < 2.5 * result.others[name].low
    _, low, high = np.array(list(result.estimates.values())).T
    assert np.mean((low < betas) & (betas < high)) >= 0.85
    assert result.warnings == []


@pytest.mark.slow
def test_a_fitted_delay_weekday_factors_and_a_loss_for_each_column():
    factors, level = np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6]), {"parameters": {"beta": 0.1}}
    shape, scale = (9 / 4) ** 2, 16 / 9  # I stays at 1000, so the delayed curve is the delay's distribution function
    late = 1e6 * special.gammainc(shape, DAYS / scale) * factors[DAYS.astype(int) % 7]
    random = np.random.default_rng(3)
    columns = {"late": random.poisson(late), "level": DAYS + 7 + random.normal(0, 0.1, len(DAYS))}
    observe = {"late": {"value": "1000 * delayed(I, mean, sd)", "loss": "poisson", "weekday": True}, "level": "t + k"}
    bounds = {"mean": {"from": 2, "to": 20}, "sd": {"from": 1, "to": 10}, "k": {"from": 1, "to": 20}}
    result = fit(study_of(columns, observe, bounds, more=level))
    assert result.values == pytest.approx({"mean": 9, "sd": 4, "k": np.mean(columns["level"] - DAYS)}, rel=2e-3)
    found = [result.others[f"factor of late on day {day} of the week"].value for day in range(7)]
    np.testing.assert_allclose(found, factors, rtol=2e-3)
    assert result.others["sd of level"].value == pytest.approx(np.std(columns["level"] - DAYS, ddof=1), rel=1e-3)


@pytest.mark.slow
def test_a_schedule_for_r0_and_one_for_a_group():
    levels = np.array([1.5, 0.7, 1.2, 0.9])
    more = {"groups": {"labels": ["a", "b"]}, "parameters": {"R": 1.0, "beta": {"for_R0": "R"}}}
    free = {"from": 0.01, "to": 3, "every": 14, "drift": "none"}
    found = point_estimate(study_of({"n": infected(levels / 10, 14)}, {"n": "I[a]"}, {"R": free}, more=more))
    np.testing.assert_allclose(list(found.values()), levels, rtol=1e-5)
    columns = {"a": infected(levels / 10, 14), "b": infected(np.array([0.2]), 56)}
    more = {"groups": {"labels": ["a", "b"]}}
    found = point_estimate(study_of(columns, {"a": "I[a]", "b": "I[b]"}, {"beta[a]": free}, more=more))
    assert found == pytest.approx({f"beta[a]@{14 * i}": level / 10 for i, level in enumerate(levels)}, rel=1e-4)


def test_a_fit_that_the_first_release_saved_opens_whole():
    result = FitResult.load(ROOT / "tests" / "inference" / "fit" / "first_release")
    assert result.table()["parameter"].tolist() == ["beta", "dispersion"]
    assert result.replicates.shape == (20, 1) and result.columns[0].band.shape == (2, 300)
    study = epipipe.load_study(
        {
            "model": "sir",
            "time": {"end": 30},
            "uncertainty": {"from": "fit", "samples": 20},
            "fit": {
                "data": pandas.DataFrame({"day": result.columns[0].days, "ill": result.columns[0].observed}),
                "observe": {"ill": "I"},
                "parameters": {"beta": {"from": 0.1, "to": 1}},
                "cumulative": [],
            },
        }
    )
    assert sorted(result.apply(study).uncertainty.fit_draws["beta"]) == sorted(result.replicates[:, 0])


@pytest.mark.slow
def test_a_study_in_weeks_gives_what_its_twin_in_days_gives():
    dates = pandas.date_range("2021-01-10", periods=8, freq="7D").strftime("%Y-%m-%d")
    data = pandas.DataFrame({"date": dates, "n": [90, 520, 800, 950, 900, 700, 600, 500]})
    found = []
    for unit, days in {"day": 1, "week": 7}.items():
        wanted = {
            "data": data,
            "until": "2021-02-14",
            "observe": {"n": f"since_last(delayed(infection, {7 / days}, {3.5 / days}))"},
            "parameters": {"beta": {"from": 0.01 * days, "to": days, "every": 14 / days, "drift": 0.3}},
            "loss": "poisson",
            "bootstrap": 0,
        }
        time = {"start": "2021-01-03", "end": "2021-03-01", "unit": unit}
        study = {"model": GROWTH, "parameters": {"gamma": 0.1 * days}, "time": time, "fit": wanted}
        with warnings.catch_warnings(action="ignore"):
            found.append(epipipe.fit(study, cores=1))
    in_days, in_weeks = found
    np.testing.assert_allclose(in_weeks.schedule["value"], 7 * in_days.schedule["value"], rtol=1e-4)
    assert in_weeks.schedule["from_date"].tolist() == ["2021-01-03", "2021-01-17", "2021-01-31"]
    assert set(in_weeks.forecast["target_end_date"]) == {"2021-02-21", "2021-02-28"}
    np.testing.assert_allclose(in_weeks.forecast["value"], in_days.forecast["value"], rtol=0.01)
    np.testing.assert_allclose(in_weeks.Rt["value"], in_days.Rt["value"], rtol=1e-4)
