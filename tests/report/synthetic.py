"""Synthetic sweeps of the SIR model whose every value has a closed form, so that no test here needs the engine."""

import numpy as np
import xarray

from epipipe.report.study_results import Results
from epipipe.runs.sweep.coordinates import coordinates
from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.spec.load import load_study

BASE = {"beta": 0.5, "gamma": 0.2, "seeded": 10.0, "population": 1e6}


def span(low, high, count, **rest):
    return {"from": low, "to": high, "count": count, **rest}


def sir_study(name="synthetic", **keys):
    return load_study({"model": "sir", "time": {"end": 100}, "outcomes": {"size": "final(R)"}, **keys}, name=name)


def size_of(beta, gamma, seeded=10.0, scenario=0):
    """What stands in for every outcome. It tells all its arguments apart."""
    return (1000 * beta / gamma + 7 * seeded) / (1 + scenario)


def synthetic(folder, name="synthetic", **keys):
    """Results whose R0 is beta / gamma, and whose outcomes are `size_of`. Tests may change the dataset's values."""
    study = sir_study(name, **keys)
    grid = Grid(study)
    given = BASE | dict(zip(grid.inputs, grid.values(0, grid.size), strict=True))
    r0 = given["beta"] / given["gamma"]
    size = size_of(given["beta"], given["gamma"], given["seeded"], given.get("scenario", 0))
    flat = {"R0": r0, "R_start": r0, "status": np.int8(0), **dict.fromkeys(study.outcomes, size)}
    arrays = {
        key: (tuple(grid.dimensions), np.broadcast_to(values, grid.size).reshape(grid.shape).copy())
        for key, values in flat.items()
    }
    labels = {key: tuple(coordinate) for key, coordinate in coordinates(grid, {}).items()}
    return Results(study, xarray.Dataset(arrays, labels), folder, {})
