"""Growth that is far faster than any fixed rate, as when a rate for each person is taken for one for each pair."""

import numpy as np
import pytest

from tests.engine.running import sir, sweep
from tests.reference import PROMISE

SEEDED = {"S": 1e6, "I": "seed"}
ONSETS = {  # the contact rate, the initial state and a further flow
    "at once": ("beta", SEEDED, None),
    "switched on": ("beta * (t >= 100)", SEEDED, None),
    "ramped up": ("beta * max(t - 100, 0)", SEEDED, None),
    "imported": ("beta", {"S": 1e6}, {"from": "S", "to": "I", "rate": "1e-6 * seed * (t >= 100)"}),
    "as immunity wanes": ("beta", {"V": 1e6, "I": "seed"}, {"from": "V", "to": "S", "rate": 0.5}),
}
ALWAYS_SOLVED = {"at once": None, "imported": 1e6}  # up to this rate; otherwise to 1e10, where the clock sets a limit


def two_groups(contacts):
    return {
        "groups": {"labels": ["a", "b"], "contacts": {"rows": "participant", "values": [[0, contacts], [contacts, 0]]}}
    }


each_method = pytest.mark.parametrize("method", ["auto", "rodas"])
each_grouping = pytest.mark.parametrize("groups", [{}, two_groups(2)], ids=["whole", "grouped"])


@pytest.mark.slow
@each_method
@each_grouping
@pytest.mark.parametrize("onset", ONSETS)
def test_an_explosive_outbreak_infects_everyone_or_fails(onset, groups, method):
    contact, initial, further = ONSETS[onset]
    flows = {"infection": {"from": "S", "to": "I", "rate": f"{contact} * mix(I / N)"}}
    model = sir(flows | ({"further": further} if further else {}), {"seed": 1}, initial, ["V"])
    axes = {"seed": [1e-100, 1e-20, 1e-6], "beta": np.logspace(2, 16, 43).tolist()}
    stored = sweep(model, 300, sweep=axes, outcomes={"x": "final(R)"}, solver={"method": method}, **groups)
    solved = stored.status == 0
    np.testing.assert_allclose(stored.x.values[solved], 2e6 if groups else 1e6, rtol=PROMISE)
    assert solved.sel(beta=slice(None, ALWAYS_SOLVED.get(onset, 1e10))).all()


@each_method
@each_grouping
def test_a_strain_that_is_absent_does_not_shorten_the_steps(groups, method):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "beta * mix(I / N)"},
        "invasion": {"from": "S", "to": "J", "rate": "invading * mix(J / N)"},
        "clearance": {"from": "J", "to": "R", "rate": 1000},
    }
    model = sir(flows, {"invading": 0}, more=["J"]) | {"infected": ["I", "J"]}
    solver = {"method": method, "max_steps": 5000}
    stored = sweep(model, 300, sweep={"invading": [0, 1e6]}, outcomes={"x": "final(R)"}, solver=solver, **groups)
    assert not stored.status.any()
    np.testing.assert_allclose(stored.x[1], stored.x[0], rtol=PROMISE)


@pytest.mark.slow
@each_method
@each_grouping
@pytest.mark.parametrize("onset", [name for name in ONSETS if name != "imported"])
def test_a_race_between_explosive_strains_has_the_right_result_or_fails(onset, groups, method):
    """J grows twice as fast, so it stays in proportion to the square of I. These seeds make that a tie."""
    contact, initial, further = ONSETS[onset]
    flows = {
        "infection": {"from": "S", "to": "I", "rate": f"{contact} * mix(I / N)"},
        "invasion": {"from": "S", "to": "J", "rate": f"2 * {contact} * mix(J / N)"},
    } | ({"further": further} if further else {})
    model = sir(flows, {"seed": 1, "gamma": 0}, initial | {"J": "seed**2 / 5e5"}, ["V", "J"]) | {"infected": ["I", "J"]}
    axes = {"seed": [1e-20, 1e-6, 1e-3], "beta": np.logspace(2, 14, 25).tolist()}
    stored = sweep(model, 300, sweep=axes, outcomes={"x": "final(I / N)"}, solver={"method": method}, **groups)
    solved = stored.status == 0
    np.testing.assert_allclose(stored.x.values[solved], 0.5, rtol=PROMISE)
    assert solved.sel(beta=slice(None, 1e9)).all()


@each_method
def test_an_explosive_outbreak_passes_through_a_stage_that_it_speeds_up(method):
    flows = {
        "infection": {"from": "S", "to": "E", "rate": "beta * I / N"},
        "onset": {"from": "E", "to": "I", "rate": "beta * (1 + I / N)"},
    }
    model = sir(flows, {"seed": 1}, SEEDED, ["E"]) | {"infected": ["E", "I"]}
    axes = {"seed": [1e-100, 1e-20, 1e-6], "beta": np.logspace(2, 14, 25).tolist()}
    stored = sweep(model, 300, sweep=axes, outcomes={"x": "final(R / N)"}, solver={"method": method})
    assert not stored.status.any()
    np.testing.assert_allclose(stored.x, 1, rtol=PROMISE)


@each_method
@pytest.mark.parametrize(
    ("infectious", "groups"), [("I**2", {}), ("I * mix(I)", two_groups(1)), ("mix(I**2)", two_groups(1))]
)
def test_a_fast_feedback_that_has_settled_does_not_shorten_the_steps(infectious, groups, method):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": f"10 * gamma * {infectious}"},
        "recovery": {"from": "I", "to": "S", "rate": "gamma"},
    }
    model, solver = sir(flows, initial={"S": 0.5, "I": 0.5}), {"method": method, "max_steps": 500}
    stored = sweep(
        model, 3650, sweep={"gamma": [10, 1e3, 1e6]}, outcomes={"x": "final(I / N)"}, solver=solver, **groups
    )
    assert not stored.status.any()
    np.testing.assert_allclose(stored.x, (1 + 0.6**0.5) / 2, rtol=PROMISE)


@each_method
def test_a_root_starts_an_outbreak_from_a_tiny_seed_as_from_a_small_one(method):
    model = sir({"infection": {"from": "S", "to": "I", "rate": "beta * sqrt(I / N)"}}, {"seed": 1}, SEEDED)
    stored = sweep(model, 365, sweep={"seed": [1e-20, 1e-9]}, outcomes={"x": "final(R)"}, solver={"method": method})
    assert not stored.status.any()
    np.testing.assert_allclose(stored.x[0], stored.x[1], rtol=PROMISE)


@each_method
def test_a_fast_feedback_leaves_its_tipping_point(method):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "10 * gamma * I**2"},
        "recovery": {"from": "I", "to": "S", "rate": "gamma"},
    }
    model, tipping = sir(flows, {"start": 0.5}, {"S": "1 - start", "I": "start"}), (1 - 0.6**0.5) / 2
    axes = {"gamma": [10, 1e3, 1e6], "start": [tipping + 1e-13, tipping + 1e-10]}
    stored = sweep(model, 3650, sweep=axes, outcomes={"x": "final(I)"}, solver={"method": method})
    assert not stored.status.any()
    np.testing.assert_allclose(stored.x, 1 - tipping, rtol=PROMISE)


def test_a_fixed_step_is_taken_whatever_the_growth():
    infection = {"from": "S", "to": "I", "rate": "2e9 * t * I / N"}
    model = sir({"infection": infection}, {"gamma": 0}, {"S": 1e6, "I": 1e-20})
    stored = sweep(model, 2e-4, outcomes={"x": "final(I)"}, solver={"method": "rk4", "step": 6e-8})
    np.testing.assert_allclose(stored.x, 1e-20 * np.exp(40), rtol=PROMISE)
