"""Optima that lie a tiny share of the bounds' width from 0 or from a bound. The truth is always beta = 0.45."""

import pytest

from epipipe.inference.fit.calibration import fit
from tests.inference.fit.synthetic import BOUNDS, curves, noisy, study

UNIT = {"from": 0, "to": 1}
slow = pytest.mark.slow


def fitted(tmp_path, beta, bounds, data=None, **keys):
    """Few steps are allowed, as most of these bounds hold absurd rates."""
    parameters = {"beta": beta, "gamma": 0.2, "x": {"value": bounds["x"]["from"], "range": [-1, None]}}
    sections = {"parameters": parameters, "solver": {"max_steps": 2000}}
    return fit(study(tmp_path, curves() if data is None else data, sections, parameters=bounds, **keys))


def doubts(result):
    return [warning for warning in result.warnings if "could not be solved" not in warning]


@pytest.mark.parametrize(
    ("beta", "bounds", "anchor", "offset"),
    [
        ("(1 - x) * 1e8", UNIT, 1, -0.45e-8),
        pytest.param("x * 1e9", UNIT, 0, 0.45e-9, marks=slow),
        pytest.param("x * 1e18", UNIT, 0, 0.45e-18, marks=slow),
        pytest.param("x / 1e7", {"from": 0, "to": 1e20}, 0, 0.45e7, marks=slow),
        pytest.param("-x * 1e9", {"from": -1, "to": 1}, 0, -0.45e-9, marks=slow),
        pytest.param("-x * 1e9", {"from": -1, "to": 0}, 0, -0.45e-9, marks=slow),
        pytest.param("(x - 1) * 1e8", {"from": 1, "to": 2}, 1, 0.45e-8, marks=slow),
        pytest.param("(x - 1) * 1e7", {"from": 1, "to": 1e4}, 1, 0.45e-7, marks=slow),
        pytest.param("x * 1e9", {"from": 1e-30, "to": 1e30}, 0, 0.45e-9, marks=slow),
        pytest.param("1e12 / x", {"from": 1, "to": 1e15}, 0, 1e12 / 0.45, marks=slow),
    ],
)
def test_one_parameter(tmp_path, beta, bounds, anchor, offset):
    result = fitted(tmp_path, beta, {"x": bounds})
    assert result.values["x"] - anchor == pytest.approx(offset, rel=1e-5, abs=0)
    assert doubts(result) == []


@slow
@pytest.mark.parametrize("loss", ["least_squares", "poisson", "negative_binomial"])
@pytest.mark.parametrize("seed", [1, 2])
def test_several_get_the_estimates_and_intervals_of_ordinary_bounds(tmp_path, loss, seed):
    keys = {"data": noisy(curves(), loss, seed), "loss": loss, "bootstrap": 60, "seed": seed}
    usual = fitted(tmp_path, "x", {"x": BOUNDS["beta"], "gamma": UNIT, "seeded": {"from": 1, "to": 100}}, **keys)
    wide = fitted(tmp_path, "x * 1e9", {"x": UNIT, "gamma": UNIT, "seeded": {"from": 0, "to": 1e12}}, **keys)
    for name, unit in (("x", 1e-9), ("gamma", 1), ("seeded", 1)):
        assert [end / unit for end in wide.estimates[name]] == pytest.approx(usual.estimates[name], rel=1e-3)
    assert doubts(wide) == doubts(usual)


@slow
def test_a_tiny_effect_that_may_be_none_gets_an_interval_from_0(tmp_path):
    keys = {"data": noisy(curves(beta=0.4499), "poisson", 1), "loss": "poisson", "bootstrap": 100}
    usual = fitted(tmp_path, "0.45 + x", {"x": UNIT}, **keys).estimates["x"]
    tiny = fitted(tmp_path, "0.45 + 1e9 * x", {"x": UNIT}, **keys).estimates["x"]
    assert usual.low == 0 < usual.high
    assert [1e9 * end for end in tiny] == pytest.approx(usual, abs=0.01 * usual.high)
