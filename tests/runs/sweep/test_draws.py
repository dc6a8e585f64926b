import math
import warnings

import numpy as np
import pytest
from scipy import stats

from epipipe.runs.sweep.draws import drawn_targets, draws
from epipipe.spec.errors import StudyError
from epipipe.spec.study import Distribution, Sampling

UNIT = Distribution("uniform", (0, 1), 0, 1)


def drawn(kind, arguments, low=0.0, high=math.inf, samples=2**14):
    return draws(Sampling(samples, 1, {"x": Distribution(kind, arguments, low, high)}))["x"]


@pytest.mark.parametrize(
    ("kind", "arguments", "mean", "sd"),
    [
        ("uniform", (2, 5), 3.5, 3 / math.sqrt(12)),
        ("loguniform", (1, math.e), math.e - 1, math.sqrt((math.e**2 - 1) / 2 - (math.e - 1) ** 2)),
        ("triangular", (1, 2, 6), 3, math.sqrt(21 / 18)),
        ("normal", (10, 1), 10, 1),
        ("lognormal", (3, 1), 3, 1),
        ("gamma", (3, 2), 3, 2),
        ("beta", (0.3, 0.1), 0.3, 0.1),
    ],
)
def test_moments(kind, arguments, mean, sd):
    values = drawn(kind, arguments)
    assert values.mean() == pytest.approx(mean, rel=1e-3)
    assert values.std() == pytest.approx(sd, rel=3e-3)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0.4, math.inf), (10, 11), (-11, -10)])
def test_a_distribution_is_truncated_not_clipped(low, high):
    values = drawn("normal", (0.2, 0.5), low, high)
    truth = stats.truncnorm((low - 0.2) / 0.5, (high - 0.2) / 0.5, 0.2, 0.5)
    assert low < values.min() and values.max() < high
    assert stats.kstest(values, truth.cdf).statistic < 1e-3


def test_a_distribution_outside_the_range_is_refused():
    with pytest.raises(StudyError, match="no weight within its range"):
        drawn("uniform", (2, 3), 0, 1)


@pytest.mark.parametrize("samples", [1, 2, 3, 100, 257])
def test_any_count_gives_the_start_of_one_sequence_without_warnings(samples):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        values = drawn("uniform", (0, 1), samples=samples)
    assert np.array_equal(values, drawn("uniform", (0, 1), samples=512)[:samples])


def test_draws_are_stratified_and_independent():
    values = draws(Sampling(256, 7, {"a": UNIT, "b": UNIT}))
    cells = np.floor(16 * values["a"]) * 16 + np.floor(16 * values["b"])
    assert sorted(cells) == list(range(256))


def test_only_the_seed_changes_the_draws():
    first = draws(Sampling(8, 1, {"a": UNIT, "b": UNIT}))
    assert np.array_equal(first["a"], draws(Sampling(8, 1, {"b": UNIT, "a": UNIT}))["a"])
    assert not np.array_equal(first["a"], draws(Sampling(8, 2, {"a": UNIT, "b": UNIT}))["a"])


@pytest.mark.parametrize("parameters", [{}, {"a": UNIT}])
def test_draws_of_a_fit_keep_their_order(parameters):
    fitted = {"beta": np.array([3.0, 1, 2]), "gamma": np.array([6.0, 2, 4])}
    sampling = Sampling(3, 1, parameters, from_fit=True, fit_draws=fitted)
    values = draws(sampling)
    assert tuple(values) == drawn_targets(sampling) == ("beta", "gamma", *parameters)
    assert values["beta"].tolist() == [3, 1, 2] and values["gamma"].tolist() == [6, 2, 4]
