"""Growth that is far faster than any fixed rate, as when a rate for each person is taken for one for each pair."""

import numpy as np
import pytest

from tests.engine.running import sir, sweep
from tests.reference import PROMISE


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["auto", "rodas"])
@pytest.mark.parametrize("start", [0, 100])
def test_an_explosive_outbreak_infects_everyone_or_fails(start, method):
    infection = {"from": "S", "to": "I", "rate": f"beta * (t >= {start}) * I / N"}
    model = sir({"infection": infection}, {"beta": 1, "gamma": 0.2, "seed": 1}, {"S": 1e6, "I": "seed"})
    axes = {"seed": [1e-100, 1e-20, 1e-6], "beta": np.logspace(2, 16, 43).tolist()}
    stored = sweep(model, 300, sweep=axes, outcomes={"x": "final(R)"}, solver={"method": method})
    solved = stored.status == 0
    np.testing.assert_allclose(stored.x.values[solved], 1e6, rtol=PROMISE)
    assert solved.sel(beta=slice(None, 1e10 if start else None)).all()  # faster, the clock cannot resolve it
