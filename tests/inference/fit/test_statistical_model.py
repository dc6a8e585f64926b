"""The prior and the likelihood, against SciPy's densities and a closed form of the curves."""

import numpy as np
import pandas
import pytest
from scipy import stats

from epipipe import load_study
from epipipe.inference.fit.statistical_model import StatisticalModel

GROWTH = {
    "compartments": ["I"],
    "infected": ["I"],
    "parameters": {"beta": 0.2, "gamma": 0.1},
    "flows": {"infection": {"to": "I", "total": "beta * I", "infection": True}, "end": {"from": "I", "rate": "gamma"}},
    "initial": {"I": 1000},
}
DAYS = np.arange(1.0, 22)


@pytest.fixture(scope="module")
def model():
    data = pandas.DataFrame({"day": DAYS, "a": 1000 + 9 * DAYS, "b": 90 + DAYS % 5, "c": 1000 + DAYS % 3})
    observe = {
        "a": "I",
        "b": {"value": "I / 10", "loss": "poisson"},
        "c": {"value": "I", "loss": "negative_binomial", "weekday": True},
    }
    parameters = {"gamma": {"gamma": {"mean": 0.1, "sd": 0.02}}, "beta": {"from": 0.05, "to": 0.2, "every": 7}}
    fit = {"data": data, "observe": observe, "parameters": parameters, "cumulative": []}
    return StatisticalModel(load_study({"model": GROWTH, "time": {"start": "2021-01-03", "end": 30}, "fit": fit}))


def test_the_likelihood_of_three_losses(model):
    rows = model.draw_prior(20, np.random.default_rng(0))
    named = model.reported(rows)
    days_in = np.clip(DAYS[:, None] - [0, 7, 14], 0, 7)
    curves = 1000 * np.exp(rows[:, 1:4] @ days_in.T - rows[:, :1] * DAYS)
    week = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
    factors = np.column_stack([named[f"factor of c on {day}"] for day in week])
    np.testing.assert_allclose(factors.mean(axis=1), 1)
    expected = model.expected(rows)
    np.testing.assert_allclose(expected, np.hstack([curves, curves / 10, curves * np.tile(factors, 3)]), rtol=1e-5)
    (a, b, c), (mean_a, mean_b, mean_c) = np.split(model.observed, 3), np.hsplit(expected, 3)
    sd, k = named["sd of a"][:, None], named["dispersion of c"][:, None]
    cells = (
        stats.norm.logpdf(a, mean_a, sd) + stats.poisson.logpmf(b, mean_b) + stats.nbinom.logpmf(c, k, k / (k + mean_c))
    )
    np.testing.assert_allclose(model.log_likelihood(rows, expected), cells.sum(axis=1), rtol=1e-8)


def test_the_walk_is_a_chain_of_cut_normal_steps(model):
    rows = model.draw_prior(2000, np.random.default_rng(1))
    before, after, drift = np.log(rows[:, 2]), np.log(rows[:, 3]), rows[:, model.names.index("drift of beta")]
    step = stats.truncnorm((np.log(0.05) - before) / drift, (np.log(0.2) - before) / drift, before, drift)
    assert stats.kstest(step.cdf(after), "uniform").pvalue > 0.01
    other = rows.copy()
    other[:, 3] = 0.1
    ratio = step.logpdf(after) - after - step.logpdf(np.log(0.1)) + np.log(0.1)
    np.testing.assert_allclose(model.log_prior(rows) - model.log_prior(other), ratio, rtol=1e-7, atol=1e-7)
    other[:, 3] = 0.21
    assert np.isneginf(model.log_prior(other)).all()
