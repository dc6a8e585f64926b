"""The studies of hard_studies.yaml, each asked for every compartment and its peak, at random parameters."""

from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from epipipe.spec.load import load_study

HARD = YAML(typ="safe", pure=True).load(Path(__file__).with_name("hard_studies.yaml"))


def hard_study(name, **keys):
    document = HARD[name]["study"]
    bare = load_study({**document, "outcomes": {}})
    outcomes = {f"peak_{c}": f"peak({c})" for c in (*bare.model.compartments, "infection")}
    outcomes |= {"day": "peak_time(I)", "cases": "total(infection)", "days": "time_above(I / N, 0.002)"}
    outcomes |= {f"days_{key}": f"active({key})" for key in bare.interventions}
    trajectories = {"of": [*bare.model.compartments, "infection"], "every": bare.end / 250}
    return load_study({**document, "outcomes": outcomes, "trajectories": trajectories, **keys})


def random_inputs(name, count, seed=1):
    """The names of the inputs, and their values."""
    ranges = HARD[name]["ranges"]
    low, high = np.log(list(ranges.values())).T[:, :, None]
    return list(ranges), np.exp(np.random.default_rng(seed).uniform(low, high, (len(ranges), count)))
