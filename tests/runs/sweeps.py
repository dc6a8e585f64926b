"""Small studies, and ways to compare what they give."""

import numpy as np

from epipipe.runs.executors.resources import Execution
from epipipe.runs.store.store_writer import sweep_to_store
from epipipe.spec.load import load_study
from tests.stages.running import contents

PLAIN = {
    "model": "sir",
    "time": {"end": 120},
    "sweep": {"beta": {"from": 0.1, "to": 0.9, "count": 13}, "gamma": {"from": 0.05, "to": 0.3, "count": 7}},
    "outcomes": {"cases": "peak(I)", "day": "peak_time(I)"},
}
BATCH = 14  # cuts PLAIN into 7 batches, the last one short

RICH = """\
model: seir
description: every kind of dimension
time: {end: 30, start: 2021-04-02}
groups: {labels: [child, "=elder"], contacts: {values: [[2, 1], [1, 3]], rows: participant}}
scenarios: {open: {interventions: []}, "@shut": {}}
interventions: {lockdown: {multiply: {beta: 0.5}, from: 10}}
sweep:
  plan: {table: plans.csv}
  beta: {from: 0.1, to: 0.4, count: 3, scale: log}
uncertainty: {samples: 5, seed: 1, parameters: {"sigma": {uniform: [0.1, 0.3]}}}
outcomes: {cases: peak(I), never: "first_time_above(I, 1e12)"}
trajectories: {of: [I, Rt], every: 10}
"""
PLANS = "plan,gamma[child],gamma[=elder]\nslow,0.1,0.15\n+fast,0.3,0.2\n"


def plain(**changes):
    return load_study(PLAIN | changes)


def rich(folder):
    (folder / "plans.csv").write_text(PLANS)
    (folder / "rich.yaml").write_text(RICH)
    return load_study(folder / "rich.yaml")


def sweep(study, folder, key="a", batch_size=BATCH, **execution):
    return sweep_to_store(study, folder, Execution(**{"cores": 1} | execution), key, batch_size=batch_size)


def store_bytes(folder):
    files = contents(folder / "sweep.zarr")
    assert files
    return files


def assert_same_bits(first, second):
    assert set(first.data_vars) == set(second.data_vars)
    for name, array in first.data_vars.items():
        assert (array.dims, array.dtype) == (second[name].dims, second[name].dtype)
        assert np.ascontiguousarray(array.values).tobytes() == np.ascontiguousarray(second[name].values).tobytes(), name


def recorded(folder):
    """How many batches an unfinished sweep anywhere under the folder has recorded."""
    try:
        return sum(path.read_bytes().count(b"\n") - 1 for path in folder.glob("**/unfinished-*/status/*ledger.txt"))
    except FileNotFoundError:
        return 0
