import numpy as np
import pytest
from scipy import stats

from epipipe.inference.sensitivity import indices
from epipipe.inference.sensitivity.indices import crossed, design, partial_rank_correlations, sobol_indices


def ishigami(points):
    x, y, z = np.pi * (2 * points - 1)
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def ishigami_indices():
    first, second = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    return np.array([[first, second, 0], [first + joint, second, joint]]) / (first + second + joint)


def ratio(points):
    """Like R0: a product of independent factors, whose indices follow from each factor's mean and variance."""
    return (1 + points[0]) * (0.2 + points[1]) / (1 + 2 * points[2])


def ratio_indices():
    means = np.array([1.5, 0.7, np.log(3) / 2])
    squares = np.array([1.5**2 + 1 / 12, 0.7**2 + 1 / 12, 1 / 3])
    variances, variance = squares - means**2, squares.prod() - means.prod() ** 2
    return np.array([variances * means.prod() ** 2 / means**2, variances * squares.prod() / squares]) / variance


def estimated(function, samples, seed):
    a, b, scramble = design(3, samples, seed)
    return sobol_indices(np.array([function(x) for x in (a, b, *(crossed(a, b, i) for i in range(3)))]), scramble)


def coverage(function, exact, samples, seeds):
    _, low, high = np.array([estimated(function, samples, seed) for seed in range(seeds)]).transpose(2, 0, 1, 3)
    return ((low <= exact) & (exact <= high)).mean(axis=0)


EXACT = [(ishigami, ishigami_indices()), (ratio, ratio_indices())]


def test_the_t_quantile_fits_the_number_of_scrambles():
    assert pytest.approx(stats.t.ppf(0.975, indices.SCRAMBLES - 1)) == indices.STUDENT_T


@pytest.mark.parametrize(("function", "exact"), EXACT)
def test_sobol_indices_match_closed_forms(function, exact):
    first, total = estimated(function, 2**15, 1)
    assert np.array([first.value, total.value]) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (0, 1e-200), (0, -1e200)])
def test_sobol_indices_ignore_units(offset, scale):
    moved = estimated(lambda points: offset + scale * ratio(points), 256, 1)
    assert np.array(moved) == pytest.approx(np.array(estimated(ratio, 256, 1)), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("function", "exact"), EXACT)
def test_intervals_cover_at_about_their_stated_rate(function, exact):
    assert 0.92 < coverage(function, exact, 1024, 120).mean() < 0.98


@pytest.mark.slow
@pytest.mark.parametrize("samples", [100, 1000, 8192])
@pytest.mark.parametrize(("function", "exact"), EXACT)
def test_each_interval_covers_at_any_sample_size(function, exact, samples):
    rates = coverage(function, exact, samples, 500)
    assert 0.93 < rates.mean() < 0.97
    assert rates.min() > 0.9 and rates.max() < 0.99


def textbook_prcc(points, results):
    ranks, target = stats.rankdata(points, axis=1), stats.rankdata(results)
    for i in range(len(points)):
        others = np.vstack([np.delete(ranks, i, axis=0), np.ones(len(target))]).T
        left, right = (row - others @ np.linalg.lstsq(others, row)[0] for row in (ranks[i], target))
        yield stats.pearsonr(left, right).statistic


@pytest.mark.parametrize("function", [ratio, lambda points: np.floor(3 * ratio(points))])
def test_prcc_equals_the_correlation_of_residuals(function):
    a, _, scramble = design(3, 500, 1)
    estimate = partial_rank_correlations(a, function(a), scramble)
    assert estimate.value == pytest.approx(list(textbook_prcc(a, function(a))), abs=1e-10)


def test_prcc_of_a_function_of_one_parameter():
    a, _, scramble = design(3, 256, 1)
    assert partial_rank_correlations(a, np.exp(-a[1]), scramble).value == pytest.approx([0, -1, 0], abs=1e-6)


def test_prcc_is_undefined_with_fewer_runs_than_parameters():
    a, _, scramble = design(20, 16, 1)
    assert np.isnan(partial_rank_correlations(a, a.sum(axis=0), scramble).value).all()


@pytest.mark.slow
def test_prcc_intervals_cover_at_about_their_stated_rate():
    many = design(3, 2**17, 0).a
    exact = np.array(list(textbook_prcc(many, ratio(many))))
    samples = (design(3, 512, seed) for seed in range(1, 121))
    estimates = [partial_rank_correlations(a, ratio(a), scramble) for a, _, scramble in samples]
    assert 0.91 < np.mean([(low <= exact) & (exact <= high) for _, low, high in estimates]) < 0.99
