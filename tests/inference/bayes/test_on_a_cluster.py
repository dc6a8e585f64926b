"""A posterior from a real dask worker."""

import numpy as np
import pandas
import pytest

import epipipe
from epipipe.inference.fit.calibration import fit
from epipipe.runs.executors.executor import Execution, open_executor
from tests.runs.dask_cluster import running_cluster


@pytest.mark.slow
def test_a_worker_gives_the_draws_of_one_core(tmp_path):
    days = np.arange(3, 31, 3)
    counts = np.random.default_rng(1).poisson(10 * np.exp(0.3 * days))
    fitting = {
        "method": "bayes",
        "data": pandas.DataFrame({"day": days, "ill": counts}),
        "observe": {"ill": "I"},
        "loss": "poisson",
        "parameters": {"beta": {"from": 0.1, "to": 2, "every": 15, "drift": 0.2}},
    }
    study = epipipe.load_study({"model": "sir", "time": {"end": 30}, "fit": fitting})
    with running_cluster(tmp_path / "cluster") as cluster:
        cluster.add_worker()
        with open_executor(Execution(scheduler=cluster.address)) as executor:
            remote = fit(study, executor)
    assert remote.table()["r_hat"].max() <= 1.01
    np.testing.assert_array_equal(remote.replicates, fit(study).replicates)
