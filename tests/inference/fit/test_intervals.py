"""The bootstrap, and the draws that a sweep takes from it."""

import dataclasses

import numpy as np
import pytest

from epipipe.inference.fit.calibration import fit
from epipipe.inference.fit.estimates import FitResult
from tests.inference.fit.synthetic import DISPERSION, TRUTH, curves, noisy, study


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    sections = {"uncertainty": {"from": "fit", "samples": 150}}
    data = noisy(curves(), "poisson", seed=2)
    loaded = study(tmp_path_factory.mktemp("fit"), data, sections, loss="poisson", bootstrap=1000)
    return loaded, fit(loaded)


def test_the_refits_have_the_covariance_that_fisher_information_gives(fitted):
    _, result = fitted
    best = np.array(list(result.values.values()))
    slopes = np.array([(curves(*best + step) - curves(*best - step)).ravel() / 2e-6 for step in 1e-6 * np.eye(2)])
    covariance = np.linalg.inv(slopes / curves(*best).ravel() @ slopes.T)
    np.testing.assert_allclose(np.cov(result.replicates.T), covariance, rtol=0.15)
    r0 = result.replicates[:, 0] / result.replicates[:, 1]
    assert np.mean((result.r0.low <= r0) & (r0 <= result.r0.high)) == pytest.approx(0.95, abs=0.003)


def test_draws_are_whole_refits_and_the_base_values_are_the_estimates(fitted):
    loaded, result = fitted
    applied = result.apply(loaded)
    draws = set(zip(*applied.uncertainty.fit_draws.values(), strict=True))
    assert len(draws) == 150 and draws <= set(map(tuple, result.replicates))
    assert {name: applied.parameters[name].value.value for name in TRUTH} == result.values


def test_a_seed_gives_the_same_result_and_it_survives_saving(fitted, tmp_path):
    loaded, result = fitted
    fit(loaded).save(tmp_path)
    np.testing.assert_equal(dataclasses.asdict(FitResult.load(tmp_path)), dataclasses.asdict(result))


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["least_squares", "poisson", "negative_binomial"])
def test_intervals_cover_the_truth_at_about_their_stated_rate(tmp_path, loss):
    covered = []
    for seed in range(100):
        result = fit(study(tmp_path, noisy(curves(), loss, seed), loss=loss, bootstrap=119, seed=seed))
        pairs = [*((result.estimates[name], TRUTH[name]) for name in TRUTH), (result.r0, 0.45 / 0.2)]
        pairs += [(column.dispersion, DISPERSION) for column in result.columns if column.dispersion]
        covered.append([estimate.low <= truth <= estimate.high for estimate, truth in pairs])
    rates = np.mean(covered, axis=0)
    # At a true rate of 0.95, the share of 100 has a standard error of 0.022.
    assert rates.min() >= 0.88 and rates.mean() <= 0.99, rates
