"""`supply`, against closed forms."""

import math

import numpy as np
import pytest

from epipipe.engine.status import Status
from tests.engine.running import assert_promise_kept, sweep

SIZES = {"child": 3000, "adult": 6000, "elder": 1000}
MODEL = {
    "compartments": ["S", "R", "V"],
    "flows": {"vaccinate": {"from": "S", "to": "V", "total": "S / 100"}},
    "initial": {"S": 1},
}
GIVEN = {label: f"total(vaccinate[{label}])" for label in SIZES}


def test_a_supply_is_shared_by_size_or_goes_in_order():
    """In order, the elders give 500 a day until 50 are left, and then 10 times their number."""
    result = sweep(
        MODEL,
        4,
        groups={"labels": list(SIZES)},
        initial={"S": SIZES},
        interventions={
            "alike": {"supply": {"vaccinate": "doses"}},
            "ordered": {"supply": {"vaccinate": "doses"}, "order": ["elder", "adult"]},
        },
        scenarios={"none": {"interventions": []}, "alike": {"interventions": ["alike"]}, "both": None},
        sweep={"doses": [0, 500, 1e6]},
        outcomes=GIVEN,
    )
    given = np.stack([result[label] for label in SIZES], axis=-1)
    sizes, elders = np.array(list(SIZES.values())), 1000 - 50 * math.exp(-10 * (4 - 1.9))
    expected = [
        [sizes * -math.expm1(-0.04)] * 3,
        [[0, 0, 0], sizes / 5, sizes],
        [[0, 0, 0], [0, 2000 - elders, elders], [0, 6000, 1000]],
    ]
    np.testing.assert_allclose(given, expected, rtol=1e-6)


def test_a_supply_ends_with_its_stock():
    stock = {"when": "total(vaccinate) < 700", "release": "total(vaccinate) >= 700"}
    result = sweep(
        {**MODEL, "flows": {"vaccinate": {"from": "S", "to": "V", "rate": 0}}, "initial": {"S": 1e4}},
        10,
        interventions={"rollout": {"supply": {"vaccinate": 200}, **stock}},
        outcomes={"given": "final(V)", "days": "active(rollout)"},
    )
    np.testing.assert_allclose([result["given"], result["days"]], [700, 3.5], rtol=1e-8)


def test_a_supply_moves_people_between_groups():
    """First doses go to S and R alike. Second doses start from nobody, and never overtake them."""
    moves = {
        "first": {"from": "none", "to": "one", "rate": 0, "of": ["S", "R"]},
        "second": {"from": "one", "to": "two", "rate": 0},
    }
    empty = {"one": 0, "two": 0}
    result = sweep(
        {**MODEL, "flows": {"vaccinate": {"from": "V", "rate": 1}}},
        10,
        groups={
            "age": {"labels": ["young", "old"], "contacts": "separate"},
            "dose": {"labels": ["none", "one", "two"], "contacts": "separate", "moves": moves},
        },
        initial={
            "S": {"young": {"none": 6000, **empty}, "old": {"none": 300, **empty}},
            "R": {"young": {"none": 2000, **empty}, "old": {"none": 0, **empty}},
        },
        interventions={
            "rollout": {"supply": {"first": "100 + slope * t"}, "order": ["old", "young"], "from": 1},
            "boost": {"supply": {"second": 1e4}},
        },
        parameters={"slope": {"value": 0, "range": [-100, 100]}},
        sweep={"slope": [0, -20]},
        outcomes={"given": "total(first)", "immune": "final(R[one] + R[two])", "waiting": "final(N[one])"},
    )
    assert result["status"].values.tolist() == [Status.SOLVED, Status.OUT_OF_RANGE]
    np.testing.assert_allclose([result[name][0] for name in ("given", "immune", "waiting")], [900, 150, 10], rtol=1e-5)


@pytest.mark.slow
def test_a_stock_runs_out_during_an_epidemic_as_in_scipy():
    result = assert_promise_kept(
        "sveiqhrd",
        120,
        reference={"atol": 1e-12},
        stages={"onset": 2},
        groups={"labels": ["young", "old"], "contacts": {"rows": "participant", "values": [[0.9, 0.1], [0.9, 0.1]]}},
        parameters={"population": {"young": 9e5, "old": 1e5}, "vaccination": 0},
        interventions={
            "rollout": {
                "supply": {"vaccinate": 5000},
                "order": ["old", "young"],
                "when": "total(vaccinate) < 1",
                "release": "total(vaccinate) >= 2e5",
            }
        },
        outcomes={"given": "total(vaccinate)", "old": "total(vaccinate[old])", "beds": "peak(H)"},
    )
    assert result["given"] == pytest.approx(2e5, rel=1e-8)


@pytest.mark.slow
def test_a_supply_of_travel_follows_its_matrix_in_each_region():
    travel = {"rows": "origin", "values": [[0, 0.03, 0.01], [0, 0, 0], [0, 0, 0]]}
    result = sweep(
        {**MODEL, "flows": {"vaccinate": {"from": "V", "rate": 1}}},
        4,
        groups={"labels": list("abc"), "moves": {"travel": travel}},
        initial={"S": {"a": 1000, "b": 0, "c": 0}},
        interventions={"ferry": {"supply": {"travel": 100}, "when": "N > 500", "each": "group"}},
        outcomes={"to_b": "final(S[b])", "to_c": "final(S[c])"},
    )
    np.testing.assert_allclose([result["to_b"], result["to_c"]], [300, 100], rtol=1e-6)
