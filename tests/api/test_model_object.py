"""`epipipe.load_model`, against closed forms and SciPy."""

import numpy as np
import pandas
import pytest
import sympy
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epipipe

pytestmark = pytest.mark.filterwarnings("error")

SIRS = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 0.5, "gamma": 0.2, "wane": 0.01, "seeded": 10},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma"},
        "waning": {"from": "R", "to": "S", "rate": "wane"},
    },
    "initial": {"S": "1e6 - seeded", "I": "seeded"},
}


def with_flows(**flows):
    return epipipe.load_model({**SIRS, "flows": {**SIRS["flows"], **flows}})


@pytest.fixture(scope="module")
def model():
    return epipipe.load_model(SIRS)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(beta=st.floats(0, 5), gamma=st.floats(0.01, 5))
def test_r0_is_a_float_that_equals_the_closed_form(model, beta, gamma):
    r0 = model.R0({"gamma": gamma, "beta": beta})
    assert type(r0) is float and r0 == pytest.approx(beta / gamma, rel=1e-12)


def test_arrays_broadcast_by_shape_and_by_dimension(model):
    beta, gamma = np.array([0.2, 0.4, 0.6]), np.array([0.1, 0.2])
    np.testing.assert_allclose(model.R0({"beta": beta, "gamma": gamma[:, None]}), beta / gamma[:, None])
    labelled = {"beta": xarray.DataArray(beta, {"b": beta}), "gamma": xarray.DataArray(gamma, {"g": gamma}), "wane": 1}
    xarray.testing.assert_allclose(model.R0(labelled), labelled["beta"] / labelled["gamma"])
    assert model.R0({"beta": []}).shape == (0,)


def test_an_undefined_r0_says_why():
    with pytest.warns(UserWarning, match="R0") as raised:
        assert not np.isfinite(epipipe.load_model(SIRS).R0({"gamma": 0}))
    assert raised[0].filename == __file__


def test_the_formula_gives_the_numbers():
    model = epipipe.load_model("sveiqhrd")
    values = dict(zip(model.parameters["parameter"], model.parameters["value"], strict=True)) | {"quarantine": 0.17}
    formula = model.R0_formula().subs({sympy.Symbol(name): value for name, value in values.items()})
    assert float(formula) == pytest.approx(model.R0({"quarantine": 0.17}), rel=1e-10)


def test_the_formula_keeps_functions_and_decimals():
    model = with_flows(infection={"from": "S", "to": "I", "rate": "0.5 * sqrt(beta) * exp(-wane) * I / N"})
    beta, gamma, wane = sympy.symbols("beta gamma wane")
    assert sympy.simplify(model.R0_formula() - 0.5 * sympy.sqrt(beta) * sympy.exp(-wane) / gamma) == 0


@pytest.mark.parametrize("beta", [0.3, 0.9])
def test_simulate_agrees_with_scipy(model, beta):
    def slopes(_, y):
        infections = beta * y[0] * y[1] / 1e6
        return [0.01 * y[2] - infections, infections - 0.2 * y[1], 0.2 * y[1] - 0.01 * y[2]]

    days = np.arange(366)
    expected = solve_ivp(slopes, (0, 365), [1e6 - 10, 10, 0], "DOP853", days, rtol=1e-11, atol=1e-9).y
    curves = model.simulate(365, {"beta": beta})
    assert list(curves) == ["S", "I", "R"] and curves["time"].values.tolist() == days.tolist()
    for name, values in zip(curves, expected, strict=True):
        np.testing.assert_allclose(curves[name], values, rtol=0, atol=1e-5 * values.max())


def test_a_failed_run_is_nan_with_a_warning():
    with pytest.warns(UserWarning, match="negative_compartment"):
        curves = with_flows(jab={"from": "S", "to": "R", "total": 1e5}).simulate(100)
    assert curves["S"].isnull().all()


def test_a_flow_that_runs_backwards_is_named():
    model = with_flows(waning={"from": "R", "to": "S", "rate": "wane * (1 - t / 80)"})
    model.simulate(70, {"wane": 1e-3})
    with pytest.warns(UserWarning, match="'waning' runs backwards"):
        model.simulate(100, {"wane": 1e-3})


def test_equilibria_are_the_textbook_ones(model):
    found = model.equilibria({"beta": 0.8}).set_index("equilibrium")
    assert found["stability"].to_dict() == {"disease-free": "unstable", "endemic": "stable"}
    np.testing.assert_allclose(found.loc["endemic", ["S", "I"]].astype(float), [25e4, 75e4 * 0.01 / 0.21], rtol=1e-6)
    assert model.equilibria({"beta": 0.1})["stability"].tolist() == ["stable"]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"betta": 1}, "Did you mean 'beta'"),
        ({"beta": -1}, "outside its range"),
        ({"beta": float("nan")}, "outside its range"),
        ({"beta": "0.3"}, "must be a number"),
        ({"seeded": 2e6}, "initial S"),
        ({"beta": [1, 2], "gamma": [1, 2, 3]}, "do not broadcast"),
        (0.3, "give a dict"),
    ],
)
@pytest.mark.parametrize("method", ["R0", "equilibria", "simulate"])
def test_bad_parameters_are_refused(model, method, parameters, words):
    arguments = (10, parameters) if method == "simulate" else (parameters,)
    with pytest.raises(epipipe.StudyError, match=words):
        getattr(model, method)(*arguments)


def test_a_model_prints_its_text_as_text():
    model = epipipe.load_model({**SIRS, "description": "<script>x</script>"})
    assert "S, I, R" in repr(model) and "gamma" in repr(model)
    assert "<script>" not in model._repr_html_() and "&lt;script&gt;" in model._repr_html_()


@pytest.mark.parametrize("source", [SIRS, "sveiqhrd"], ids=["a dict", "built in"])
def test_a_loaded_model_can_stand_in_a_study(source):
    by_source, by_model = (
        epipipe.load_study({"model": model, "time": {"end": 9}}) for model in (source, epipipe.load_model(source))
    )
    assert by_model.document == by_source.document


def test_series_with_different_indexes_are_not_paired_by_position():
    beta, gamma = pandas.Series({"a": 0.3, "b": 0.4}), pandas.Series({"b": 0.1, "a": 0.2})
    model = epipipe.load_model("sir")
    with pytest.raises(epipipe.StudyError, match="different indexes"):
        model.R0({"beta": beta, "gamma": gamma})
    np.testing.assert_allclose(model.R0(pandas.DataFrame({"beta": beta, "gamma": gamma})), [1.5, 4])


def test_masked_values_are_not_used():
    beta = np.ma.array([0.3, 0.4], mask=[False, True])
    with pytest.raises(epipipe.StudyError, match="masked"):
        epipipe.load_model("sir").R0({"beta": beta})
    with pytest.raises(epipipe.StudyError, match="masked"):
        epipipe.load_study({"model": "sir", "time": {"end": 9}, "sweep": {"beta": beta}})


def test_what_is_no_path_is_bad_input():
    with pytest.raises(epipipe.StudyError, match="give a path"):
        epipipe.open_results(None)
