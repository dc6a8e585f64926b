"""Trajectories are stored a whole vector of times at once."""

import numpy as np
import pytest

from epipipe.spec.load import load_study
from tests.engine.running import integrator, sir
from tests.reference import PROMISE


@pytest.mark.parametrize("days", [1, 2, 3, 4, 6, 7, 8, 18])
def test_a_row_is_filled_and_nothing_beside_it(days):
    study = load_study({"model": sir(parameters={"beta": 0}), "time": {"end": days}, "trajectories": {"of": ["I"]}})
    rates, memory = np.geomspace(0.01, 30, 11), np.full((11, days + 17), -1.0)
    rows = memory[:, 8:-8]
    integrator(study, ["gamma"])(rates[None], out=[rows])
    np.testing.assert_allclose(rows, 10 * np.exp(-np.outer(rates, range(days + 1))), rtol=0, atol=10 * PROMISE)
    assert (memory[:, :8] == -1).all() and (memory[:, -8:] == -1).all()
