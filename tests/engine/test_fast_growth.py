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
GROUPS = {"labels": ["a", "b"], "contacts": {"rows": "participant", "values": [[0, 2], [2, 0]]}}

each_method = pytest.mark.parametrize("method", ["auto", "rodas"])
each_grouping = pytest.mark.parametrize("groups", [{}, {"groups": GROUPS}], ids=["whole", "grouped"])


@each_method
@each_grouping
@pytest.mark.parametrize("onset", ONSETS)
def test_an_explosive_outbreak_infects_everyone_or_fails(onset, groups, method):
    contact, initial, further = ONSETS[onset]
    flows = {"infection": {"from": "S", "to": "I", "rate": f"{contact} * mix(I / N)"}}
    model = sir(flows | ({"further": further} if further else {}), {"seed": 1}, initial, ["V"])
    axes = {"seed": [1e-100, 1e-20, 1e-6], "beta": np.logspace(2, 16, 43).tolist()}
    stored = sweep(model, 300, sweep=axes, outcomes={"x": "final(R / N)"}, solver={"method": method}, **groups)
    solved = stored.status == 0
    np.testing.assert_allclose(stored.x.values[solved], 1, rtol=PROMISE)
    assert solved.sel(beta=slice(None, 1e6 if onset == "imported" else 1e10)).all()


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
