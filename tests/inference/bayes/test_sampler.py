"""The sampler on densities whose moments are known."""

import numpy as np
import pytest
from scipy import stats

from epipipe.inference.bayes import sampler
from epipipe.inference.bayes.convergence import Convergence
from epipipe.inference.bayes.gaussian_mixture import Mixture
from epipipe.inference.bayes.sampler import sample
from epipipe.runs.executors.threads import LocalExecutor


def at(*means, sd=1.0):
    return Mixture.of([(1.0, np.array(mean, dtype=float), sd**2 * np.eye(len(mean))) for mean in means])


def draws_of(found):
    assert found.convergence.is_reached()
    return found.points.reshape(-1, found.points.shape[2])


def assert_follows(draws, distribution, within=0.06):
    """The largest gap between the distribution functions: 1,000 independent draws pass 0.06 once in 700 times."""
    assert stats.kstest(draws, distribution.cdf).statistic < within


def skewed(points):
    return np.sum(2 * points - np.exp(points), axis=1)


def test_fifty_standard_dimensions_take_a_gradient_or_two_a_draw():
    found = sample(lambda x: -np.sum(x**2, axis=1) / 2, at(np.zeros(50)), 1)
    assert_follows(np.sum(draws_of(found) ** 2, axis=1), stats.chi2(50))
    assert found.gradients < 500


@pytest.mark.slow
def test_a_poor_guess_of_a_correlated_density_is_mended():
    factor = np.random.default_rng(0).normal(size=(8, 8)) * np.geomspace(0.1, 3, 8)[:, None]
    inverse = np.linalg.inv(factor)
    draws = draws_of(sample(lambda x: -np.sum(((x - 1) @ inverse.T) ** 2, axis=1) / 2, at(np.zeros(8)), 1))
    assert_follows(np.sum(((draws - 1) @ inverse.T) ** 2, axis=1), stats.chi2(8))


def test_no_chain_goes_where_the_density_is_not_a_number():
    found = sample(lambda x: np.where(x[:, 0] > 2, np.nan, -(x[:, 0] ** 2) / 2), at([0]), 1)
    draws = draws_of(found)[:, 0]
    assert draws.max() <= 2
    assert_follows(draws, stats.truncnorm(-np.inf, 2))


def test_a_skewed_density():
    for column in draws_of(sample(skewed, at([0, 0, 0]), 1)).T:
        assert_follows(column, stats.loggamma(2))


@pytest.mark.slow
def test_trajectories_alone_keep_the_density(monkeypatch):
    """Where jumps work, they would hide a fault in the trajectories, and in how they choose among components."""
    monkeypatch.setattr(
        "epipipe.inference.bayes.chain_moves._Chains._jump", lambda _, offers, *rest: np.zeros(len(offers))
    )
    guess = Mixture.of([(1.0, np.array([-0.5]), np.array([[2.0]])), (1.0, np.array([1.0]), np.array([[0.1]]))])
    draws = draws_of(sample(skewed, guess, 1, least_ess=4000))
    assert_follows(draws[:, 0], stats.loggamma(2), within=0.03)


def test_far_modes_of_unlike_width_get_their_true_shares():
    def log_density(x):
        wide, narrow = -np.sum((x - 10) ** 2, axis=1) / 2, -np.sum(((x + 10) / 0.1) ** 2, axis=1) / 2
        return np.logaddexp(np.log(0.8) + wide, np.log(0.2) + narrow + 5 * np.log(10))

    draws = draws_of(sample(log_density, at(np.full(5, 10), np.full(5, -10), sd=0.3), 1))
    assert np.mean(draws[:, 0] < 0) == pytest.approx(0.2, abs=0.04)


@pytest.mark.slow
def test_a_thin_curved_ridge_is_followed_to_its_ends():
    guess = Mixture.of([(1.0, np.zeros(2), np.diag([1, 0.05**2]))])
    draws = draws_of(sample(lambda x: -(x[:, 0] ** 2 + ((x[:, 1] - x[:, 0] ** 2) / 0.05) ** 2) / 2, guess, 1))
    assert_follows(draws[:, 0], stats.norm())
    assert np.mean(np.abs(draws[:, 0]) > 1.96) == pytest.approx(0.05, abs=0.02)


@pytest.mark.slow
def test_no_draw_lies_where_there_is_no_density():
    draws = draws_of(sample(lambda x: np.where(x[:, 0] > 0, -(x[:, 0] ** 2) / 2, -np.inf), at([0.1]), 1))
    assert draws.min() > 0
    assert_follows(draws[:, 0], stats.halfnorm())


def test_the_draws_are_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(sampler, "MOST_DRAWS", 20)
    monkeypatch.setattr(sampler, "WARM_UP", (10, 10))
    alone, shared = (sample(skewed, at(np.zeros(20)), 1, each) for each in (None, LocalExecutor(3)))
    assert np.array_equal(alone.points, shared.points)


def test_it_says_so_when_the_allowance_is_spent(monkeypatch):
    monkeypatch.setattr(sampler, "MOST_DRAWS", 40)
    (warning,) = sample(skewed, at([0]), 1).convergence.warnings(["a"])
    assert warning.startswith("The sampler did not converge for 1 of 1 unknowns")


@pytest.mark.parametrize("fault", ["apart", "still"])
def test_chains_that_disagree_or_never_move_have_not_converged(fault):
    draws = np.random.default_rng(1).normal(size=(8, 1000, 2))
    assert Convergence.of(draws).is_reached()
    if fault == "apart":
        draws[0, :, 1] += 1
    else:
        draws[:, :, 1] = 3
    (warning,) = Convergence.of(draws).warnings(["a", "b"])
    assert "The worst is b" in warning
