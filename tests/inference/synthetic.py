"""Stores whose numbers a test chooses."""

import numpy as np
import xarray

from epipipe.report.study_results import Results
from epipipe.runs.sweep.coordinates import coordinates
from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.spec.load import load_study

OUTCOMES = {"a": "peak(I)", "b": "final(R)", "c": "final(S)", "d": "final(I)", "first": "first_time_above(I, 5)"}


def synthetic(policies=None, draws=None, values=None, **keys):
    """A study with one axis of so many policies, and its store. Results that are not given are 1."""
    document = {"model": "sir", "time": {"end": 100}, "outcomes": OUTCOMES, **keys}
    if policies:
        document["sweep"] = {"gamma": list(range(1, policies + 1))}
    if draws:
        document["uncertainty"] = {"samples": draws, "seed": 1, "parameters": {"beta": {"uniform": [0, 1]}}}
    study = load_study(document)
    grid = Grid(study)
    given = {**dict.fromkeys(["R0", "R_start", *study.outcomes], 1.0), "status": 0, **(values or {})}
    status = np.broadcast_to(given.pop("status"), grid.shape).astype("int8")
    arrays = {name: np.where(status == 0, np.asarray(each, dtype=float), np.nan) for name, each in given.items()}
    variables = {name: (list(grid.dimensions), each) for name, each in {**arrays, "status": status}.items()}
    return study, xarray.Dataset(variables, {name: tuple(each) for name, each in coordinates(grid, {}).items()})


def section_of(module, study, dataset):
    return module.section(Results(study, dataset, None, {}))


def table_of(section, name):
    """By column."""
    (table,) = (table for table in section.tables if table.name == name)
    assert len(set(table.columns)) == len(table.columns)
    rows = list(table.rows)
    assert all(len(row) == len(table.columns) for row in rows)
    return {column: [row[i] for row in rows] for i, column in enumerate(table.columns)}
