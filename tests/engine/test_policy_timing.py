"""Repeating windows, delays, local triggers, totals in conditions, and `mod`, `floor` and `ceil`."""

import math

import numpy as np
import pytest

from epipipe.engine.status import Status
from epipipe.spec.load import load_study
from tests.engine.running import assert_promise_kept, integrator, sir, sweep

CLOCK = {"compartments": ["X"], "parameters": {"speed": 0}, "flows": {"rise": {"to": "X", "total": "speed"}}}
CLOCK["initial"] = {"X": 1}
LOCKDOWN = {"multiply": {"beta": 0.2}, "when": "I / N > 0.01", "release": "I / N < 0.002"}


def test_a_repeating_window_equals_its_windows_written_out():
    """Seeded at random, with starts before day 0 too."""
    random, count = np.random.default_rng(7), 200
    period = random.uniform(9, 40, count)
    inputs = np.array([random.uniform(-10, 30, count), period * random.uniform(0.01, 0.99, count), period])
    inputs[:, :50] = np.floor(inputs[:, :50]) + np.array([[0], [0], [1]])

    def solved(interventions):
        days = " + ".join(f"active({name})" for name in interventions)
        document = {
            "model": sir(),
            "time": {"end": 80},
            "parameters": {"first": {"value": 0, "range": [-10, 30]}, "length": 1, "period": 9},
            "interventions": {name: {"multiply": {"beta": 0.3}, **times} for name, times in interventions.items()},
            "outcomes": {"days": days, "cases": "total(infection)", "top": "peak(I)"},
        }
        solution = integrator(load_study(document), ["first", "length", "period"])(inputs)
        assert not solution.status.any()
        return solution.measures

    repeated = solved({"term": {"from": "first", "until": "first + length", "every": "period"}})
    starts = [f"first + {k} * period" for k in range(11)]
    written = solved({f"term{k}": {"from": start, "until": f"{start} + length"} for k, start in enumerate(starts)})
    np.testing.assert_allclose(repeated[0], written[0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(repeated[1:], written[1:], rtol=1e-6)


def test_delays_totals_and_repeats_agree_with_scipy():
    assert_promise_kept(
        sir(),
        200,
        interventions={
            "lockdown": {**LOCKDOWN, "delay": "wait", "min_days": 10},
            "masks": {"multiply": {"beta": 0.9}, "when": "total(infection) > 5e4", "delay": 3, "until": 180},
            "weekend": {"multiply": {"beta": 0.7}, "from": 5, "until": 7, "every": 7},
        },
        sweep={"wait": [0, 6.5]},
        outcomes={"top": "peak(I)", "locked": "active(lockdown)", "masked": "active(masks)", "off": "active(weekend)"},
    )


def test_a_delay_hands_on_every_flip_however_long_it_is():
    """The condition holds for the first day of every four. Past 64 waiting flips the scenario chatters."""
    rule = {"set": {"speed": 1}, "when": "mod(t, 4) < 1", "release": "mod(t, 4) >= 1", "delay": "wait"}
    result = sweep(
        CLOCK,
        200,
        interventions={"rule": rule},
        sweep={"wait": [0, 0.5, 4, 99.5, 150]},
        outcomes={"days": "active(rule)", "first": "first_time_above(speed, 0.5)"},
    )
    assert result["status"].values.tolist() == [0, 0, 0, 0, Status.CHATTERING]
    assert result["days"].values[:4].tolist() == [50, 50, 49, 25.5]
    assert result["first"].values[:4].tolist() == [0, 0.5, 4, 99.5]


def test_each_region_is_its_own_study():
    seeds, waits = {"north": 100, "south": 1}, {"north": 2, "south": 7}
    local = {**LOCKDOWN, "delay": "wait"}
    model = sir(initial={"S": 1e6, "I": "seed"}, parameters={"seed": 1})
    together = sweep(
        model,
        120,
        groups={"region": {"labels": list(seeds), "contacts": "separate"}},
        parameters={"seed": seeds, "wait": waits},
        interventions={"local": {**local, "each": "region"}},
        outcomes={"days": "active(local)", "south": "active(local[south])"},
        trajectories={"of": ["I"]},
    )
    apart = sweep(
        model,
        120,
        sweep={"seed": list(seeds.values()), "wait": list(waits.values())},
        interventions={"local": local},
        outcomes={"days": "active(local)"},
        trajectories={"of": ["I"]},
    )
    for i, region in enumerate(seeds):
        own, alone = together.sel(region=region), apart.isel(seed=i, wait=i)
        np.testing.assert_allclose(own["I"], alone["I"], rtol=1e-4)
        np.testing.assert_array_equal(own["active(local)"], alone["active(local)"])
    days = apart["days"].values.diagonal()
    np.testing.assert_allclose([together["days"], together["south"]], [days.sum(), days[1]], atol=0.01)


def test_steps_in_time_are_exact():
    result = sweep(
        CLOCK,
        100,
        outcomes={
            "weeks": "total(floor(t / 7))",
            "begun": "total(ceil(t / 7))",
            "saw": "total(mod(t, 7))",
            "down": "total(floor((50 - t) / 4))",
            "saturdays": "total(mod(floor(t), 7) == 5)",
            "blinks": "total(mod(t, 10) < 0.001)",
            "squares": "total(floor(t ** 2 / 2500))",
            "tooth": "peak(mod(t, 7))",
        },
        trajectories={"of": {"week": "floor(t / 7)", "weekday": "mod(t, 7)"}},
    )
    weeks = 7 * sum(range(14)) + 2 * 14
    expected = {"weeks": weeks, "begun": weeks + 100, "saw": 14 * 24.5 + 2, "down": -50, "saturdays": 14}
    expected |= {"blinks": 0.01, "squares": sum(100 - 50 * math.sqrt(k) for k in (1, 2, 3)), "tooth": 7}
    assert {name: float(result[name]) for name in expected} == pytest.approx(expected, rel=1e-9)
    np.testing.assert_array_equal([result["week"], result["weekday"]], divmod(np.arange(101), 7))


def test_steps_in_the_state_are_located():
    """X' = floor(X) from 1 spends 1 / k at each k. Y' = -ceil(Y) from 4 does likewise, and then rests at 0."""
    flows = {"rise": {"to": "X", "total": "floor(X)"}, "fall": {"from": "Y", "total": "ceil(Y)"}}
    model = {"compartments": ["X", "Y"], "flows": flows, "initial": {"X": 1, "Y": 4}}
    result = sweep(model, 2, outcomes={"x": "final(X)", "y": "final(Y)"})
    expected = [4 + 4 * (2 - 1 - 1 / 2 - 1 / 3), 1 - (2 - 1 / 4 - 1 / 3 - 1 / 2)]
    np.testing.assert_allclose([result["x"], result["y"]], expected, rtol=1e-8)


@pytest.mark.slow
def test_school_terms_in_a_flow_agree_with_scipy():
    infection = {
        "from": "S",
        "to": "I",
        "rate": "beta * (1.2 if mod(t, 30) < 20 else 0.5) * (1 + floor(t / 45)) * I / N",
    }
    assert_promise_kept(
        sir({"infection": infection}, {"beta": 0.25}),
        150,
        breaks=range(5, 150, 5),
        outcomes={"top": "peak(I)", "cases": "total(infection)"},
        trajectories={"of": ["I"]},
    )
