"""A posterior in the layout that ArviZ reads: a tree of datasets over `chain` and `draw`, saved as NetCDF."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.inference.bayes.sampler import CHAINS
from epipipe.inference.fit.estimates import FitResult
from epipipe.inference.fit.priors import schedule_positions
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.spec.study import Array, Study
from epipipe.version import __version__

if TYPE_CHECKING:
    import xarray

POSTERIOR = "posterior.nc"
PRIOR_DRAWS = 4000
PREDICTED_DRAWS = 250  # at most, of each chain: every one holds a value for each observation
DIMENSIONS = ("chain", "draw")


def posterior_tree(study: Study, result: FitResult) -> xarray.DataTree:
    """Of the study as it was read, before any fitted value was put in."""
    import xarray

    model = StatisticalModel(study)
    chains, random = result.rows[1:].reshape(CHAINS, -1, len(model.names)), np.random.default_rng([model.fit.seed, 3])
    kept = np.arange(0, chains.shape[1], -(-chains.shape[1] // PREDICTED_DRAWS))
    rows = chains[:, kept].reshape(-1, len(model.names))
    expected = model.expected(rows)

    def by_draw(cells: Array) -> xarray.Dataset:
        return _cells(model, cells.reshape(CHAINS, len(kept), -1), {"chain": np.arange(CHAINS), "draw": kept})

    groups = {
        "posterior": _unknowns(model, chains),
        "prior": _unknowns(model, model.draw_prior(PRIOR_DRAWS, random)[None]),
        "observed_data": _cells(model, model.observed, {}),
        "posterior_predictive": by_draw(model.simulate(rows, expected, random)),
        "log_likelihood": by_draw(model.cell_log_likelihoods(rows, expected)),
    }
    groups["posterior"].attrs = {
        "inference_library": "epipipe",
        "inference_library_version": __version__,
        "converged": "yes" if result.converged else "no",
        "warnings": "\n".join(result.warnings),
    }
    return xarray.DataTree.from_dict(groups)


def write_posterior(study: Study, result: FitResult, folder: Path) -> None:
    posterior_tree(study, result).to_netcdf(folder / POSTERIOR, engine="h5netcdf")


def _unknowns(model: StatisticalModel, chains: Array) -> xarray.Dataset:
    """Named as in fit.csv, but a schedule is one variable, over the days on which its periods begin."""
    import xarray

    study, shape = model.study, chains.shape[:2]
    named = model.reported(chains.reshape(-1, chains.shape[2]))
    if len(model.columns) == 1 and "dispersion" not in named:
        named = {re.sub(r"^dispersion of .*", "dispersion", name, flags=re.S): each for name, each in named.items()}
    single = {name: values.reshape(shape) for name, values in named.items() if name not in study.period_names}
    schedules = schedule_positions(study)
    legal = _legal_names([*single, *schedules, *(f"{target}_from" for target in schedules)])
    variables: dict[str, Any] = {legal[name]: (DIMENSIONS, values) for name, values in single.items()}
    coordinates = dict(zip(DIMENSIONS, map(np.arange, shape), strict=True))
    for target, positions in schedules.items():
        variables[legal[target]] = ((*DIMENSIONS, legal[f"{target}_from"]), chains[:, :, positions])
        coordinates[legal[f"{target}_from"]] = np.array(study.schedules[target].starts)
    return xarray.Dataset(variables, coordinates)


def _cells(model: StatisticalModel, cells: Array, leading: dict[str, Any]) -> xarray.Dataset:
    """A variable for each observed column, over its own days."""
    import xarray

    columns = [each.column for each in model.fit.observations]
    legal = _legal_names([*columns, *(f"{column}_time" for column in columns)])
    variables, coordinates = {}, dict(leading)
    for column, own in zip(columns, model.columns, strict=True):
        variables[legal[column]] = ((*leading, legal[f"{column}_time"]), cells[..., own])
        coordinates[legal[f"{column}_time"]] = model.days[own]
    return xarray.Dataset(variables, coordinates)


def _legal_names(names: Iterable[str]) -> dict[str, str]:
    """NetCDF takes a slash for a group, and ArviZ has its own meaning for `chain` and `draw`."""
    legal: dict[str, str] = {}
    for name in dict.fromkeys(names):
        text = re.sub(r"[/\x00-\x1f]|^\W", "_", str(name))
        while text in DIMENSIONS or text in legal.values():
            text += "_"
        legal[name] = text
    return legal
