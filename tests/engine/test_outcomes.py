"""What each measure means, at its edges."""

import itertools

import numpy as np
import pytest

from tests.engine.running import assert_promise_kept, sir, sweep

DECAY = sir(parameters={"beta": 0}, initial={"S": 1, "I": 1000})


def values(model, end, **outcomes):
    stored = sweep(model, end, outcomes=outcomes)
    return [float(stored[name]) for name in outcomes]


def test_measures_of_a_decay():
    found = values(
        DECAY, 200, a="peak(I)", b="peak_time(I)", c="at(I, 0)", d="at(I, 7.5)", e="total(I)", f="time_above(I, 1e-9)",
        g="first_time_above(R, 900)", h="first_time_above(I, 5)", i="first_time_above(I, 2000)", j="time_above(S, 0.5)",
    )  # fmt: skip
    expected = [1000, 0, 1000, 1000 * np.exp(-1.5), 5000, 5 * np.log(1e12), 5 * np.log(10), 0, np.nan, 200]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("end", [0.5, 30, 365, 20000])
@pytest.mark.parametrize("method", ["auto", "dopri5", "rodas"])
def test_what_rises_or_levels_off_peaks_at_the_end(end, method):
    outcomes = {"recovered": "peak_time(R)", "everyone": "peak_time(S + I + R)", "constant": "peak_time(beta)"}
    stored = sweep("sir", end, outcomes=outcomes, solver={"method": method}, sweep={"beta": [0.1, 0.3, 0.5, 3]})
    for name in outcomes:
        np.testing.assert_array_equal(stored[name], end, err_msg=name)


def test_a_peak_just_before_the_end_is_found():
    (day,) = values("seir", 400, day="peak_time(I)")
    assert values("seir", day + 0.03, day="peak_time(I)") == [pytest.approx(day, abs=0.002)]


def test_arithmetic_on_measures():
    a, b, both = values("sir", 100, a="peak(I)", b="final(R)", both="100 * peak(I) / final(R) + sqrt(gamma)")
    (gamma,) = values("sir", 100, rate="gamma + 0")
    assert both == pytest.approx(100 * a / b + np.sqrt(gamma), rel=1e-14)


def test_a_small_tail_is_accurate_where_it_is_all_that_counts():
    outcomes = {
        "late": "total(infection if t > 250 else 0)",
        "logarithm": "final(log(I))",
        "share": "final(I / (I + 1e-12))",
    }
    assert_promise_kept("sir", 300, breaks=[250], outcomes=outcomes, sweep={"beta": [0.5, 1]})


def test_a_brief_spell_above_a_level_is_not_stepped_over():
    (top,) = values("seir", 300, top="peak(I)")
    outcomes = {"days": "time_above(I, level)", "first": "first_time_above(I, level)"}
    stored = assert_promise_kept(
        "seir", 300, outcomes=outcomes, sweep={"level": [top * 0.99, top * 0.9995, top * 1.0001]}
    )
    assert 0 < stored["days"][1] < 1.5


def test_daily_totals_and_uneven_times():
    stored = assert_promise_kept("seir", 100.5, trajectories={"of": ["I", "daily(infection)"], "every": 0.7})
    assert np.isnan(stored["daily(infection)"].values[:2]).all()


def test_rt_of_sir_is_r0_times_the_susceptible_share():
    stored = sweep(
        "sir", 100, sweep={"beta": [0.3, 0.6]}, trajectories={"of": ["Rt", "S", "N"], "every": 1},
        interventions={"lockdown": {"multiply": {"beta": 0.5}, "from": 40, "until": 100}},
        outcomes={"before": "at(Rt, 39)", "during": "at(Rt, 40)", "after": "final(Rt)", "twice": "at(2 * Rt, 40)"},
    )  # fmt: skip
    in_force = (stored.time >= 40) & (stored.time < 100)
    np.testing.assert_array_equal(stored["active(lockdown)"][0], in_force)
    np.testing.assert_allclose(stored["Rt"], stored["R0"] * stored["S"] / stored["N"] * (1 - in_force / 2), rtol=1e-6)
    for name, day in (("before", 39), ("during", 40), ("after", 100)):
        np.testing.assert_allclose(stored[name], stored["Rt"].sel(time=day), rtol=1e-6)
    np.testing.assert_array_equal(stored["twice"], 2 * stored["during"])


def test_what_only_falls_peaks_at_the_start_however_little():
    assert values(sir(parameters={"beta": 0.1}, initial={"S": 1e9, "I": 1}), 400, day="peak_time(S)") == [0]


def test_the_inverse_of_a_long_decay():
    assert values(DECAY, 2000, x="final(1 / I)") == [pytest.approx(np.exp(400) / 1000, rel=1e-5)]


CLOCK = sir({"tick": {"to": "X", "total": 1}}, initial={"S": 1, "X": 0}, more=["X"])  # nothing holds its steps back
CUBIC = "((X - 50) ** 3 - 3 * (X - 50))"  # it turns on days 49 and 51


@pytest.mark.parametrize("method", ["auto", "dopri5", "rodas"])
def test_a_peak_and_then_a_dip_within_one_step(method):
    outcomes = {"top": f"peak({CUBIC})", "day": f"peak_time({CUBIC})"}
    stored = sweep(CLOCK, 51.8, outcomes=outcomes, solver={"method": method})
    assert (float(stored.top), float(stored.day)) == pytest.approx((2, 49), abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "dopri5", "rodas"])
def test_a_dip_and_then_a_peak_within_one_step(method):
    model = CLOCK | {"flows": CLOCK["flows"] | {"tick": {"to": "X", "total": 3}}, "initial": {"S": 1, "X": 48.9}}
    outcomes = {"top": f"peak(-{CUBIC})", "day": f"peak_time(-{CUBIC})"}
    stored = sweep(model, 1, outcomes=outcomes, solver={"method": method})
    assert (float(stored.top), float(stored.day)) == pytest.approx((2, 0.7), abs=1e-3)


@pytest.mark.parametrize(("sign", "end", "level"), list(itertools.product([1, -1], [51.8, 53], [1, 1.9])))
def test_a_level_that_is_crossed_between_a_dip_and_a_peak(sign, end, level):
    stored = sweep(CLOCK, end, outcomes={"days": f"time_above({sign} * {CUBIC}, {level})"})
    x = np.linspace(0, end, 200_001) - 50
    assert float(stored.days) == pytest.approx(end * np.mean(sign * (x**3 - 3 * x) > level), abs=0.01)
