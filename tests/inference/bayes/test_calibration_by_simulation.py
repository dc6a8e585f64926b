"""Unknowns are drawn from the prior, synthetic waves from them, and each is fitted and forecast.

If the posterior is right, the truth is one more draw from it, so its rank among the draws is uniform (Talts and others,
2018), and a 90% band holds 90% of what comes later.
"""

import numpy as np
import pandas
import pytest
from scipy import stats

import epipipe
from epipipe.inference.bayes import sampler
from epipipe.inference.bayes.posterior import fit_posterior
from epipipe.inference.fit.forecasting import forecast
from epipipe.inference.fit.statistical_model import StatisticalModel

EPIDEMICS, WEEKS, FITTED_WEEKS = 60, 14, 10
pytestmark = pytest.mark.slow


def study(counts, weeks):
    fit = {
        "method": "bayes",
        "data": pandas.DataFrame({"day": 7 * np.arange(1, WEEKS + 1), "cases": counts}),
        "until": 7 * weeks,
        "observe": {"cases": "0.3 * since_last(infection)"},
        "loss": "negative_binomial",
        "parameters": {
            "beta": {"from": 0.12, "to": 0.5, "every": 14},
            "seeded": {"lognormal": {"mean": 2000, "sd": 1000}},
        },
    }
    return epipipe.load_study({"model": "sir", "parameters": {"gamma": 0.2}, "time": {"end": 7 * WEEKS}, "fit": fit})


def test_ranks_are_uniform_and_forecast_bands_hold_their_share(monkeypatch):
    # A rank needs tens of independent draws, not a thousand.
    monkeypatch.setattr(sampler, "WARM_UP", (5, 15))
    monkeypatch.setattr(sampler, "MOST_TRACED", 0)
    monkeypatch.setattr(sampler, "MOST_DRAWS", 40)
    random = np.random.default_rng(1)
    whole = StatisticalModel(study(np.ones(WEEKS), WEEKS))
    shorter = StatisticalModel(study(np.ones(WEEKS), FITTED_WEEKS))
    truths = whole.draw_prior(EPIDEMICS, random)
    data = whole.simulate(truths, whole.expected(truths), random)
    guesses = shorter.draw_prior(2000, random)
    guessed = shorter.expected(guesses)

    ranks, coverage = [], []
    for truth, counts in zip(truths[:, [whole.names.index(name) for name in shorter.names]], data, strict=True):
        own, seen = study(counts, FITTED_WEEKS), counts[:FITTED_WEEKS]
        result = fit_posterior(own, guesses[None, shorter.log_likelihood(guesses, guessed, seen).argmax()])
        rows = np.vstack([truth, result.rows[1::5]])
        # The likelihood's rank would show a posterior that ignores the data, which the unknowns' ranks cannot.
        values = np.column_stack([rows, shorter.log_likelihood(rows, shorter.expected(rows), seen)])
        ranks.append((np.sum(values[1:] < values[0], axis=0) + random.random(values.shape[1])) / len(values))
        scores = forecast(own, result).columns[0].scores
        coverage.append([scores.coverage(0.5), scores.coverage(0.9)])

    ranks = np.array(ranks)
    centred = 2 * np.abs(ranks - 0.5)  # uniform too, and more telling of a posterior that is too narrow or wide
    p_values = stats.kstest(np.hstack([ranks, centred]), "uniform").pvalue
    half, most = np.mean(coverage, axis=0)
    print(f"smallest p {p_values.min():.3f} of {len(p_values)}; bands of 50% hold {half:.1%}, of 90% {most:.1%}")
    assert p_values.min() > 0.01 / len(p_values)
    assert np.mean(centred < 0.9) == pytest.approx(0.9, abs=0.05)
    assert half == pytest.approx(0.5, abs=0.12)
    assert most == pytest.approx(0.9, abs=0.06)
