"""Statistics over the draws of a store, or of any slice of it. A store without draws counts as having one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.promise import PROMISE
from epipipe.inference.conditions import Reader
from epipipe.runs.grid import DRAW
from epipipe.spec.study import Array, Constraint, Study

if TYPE_CHECKING:
    import xarray

LOW, HIGH = 0.05, 0.95


class Statistics(NamedTuple):
    """Over the draws that have a value; NaN where none has."""

    mean: Array
    median: Array
    low: Array
    high: Array
    missing: NDArray[np.int64]  # how many draws are NaN: they failed, or the event never happened


def statistics(values: NDArray[Any]) -> Statistics:
    """Over the last axis."""
    ordered = np.sort(np.ascontiguousarray(values, dtype=np.float64))  # NaN goes last
    present = np.count_nonzero(~np.isnan(ordered), axis=-1)
    median, low, high = (_quantile(ordered, present, share) for share in (0.5, LOW, HIGH))
    return Statistics(mean_of_present(values), median, low, high, ordered.shape[-1] - present)


def mean_of_present(values: NDArray[Any]) -> Array:
    """Over the last axis, without NaN. Each row is summed by itself, so its bits do not depend on the block."""
    absent = np.isnan(values)
    sums = np.ascontiguousarray(np.where(absent, 0, values), dtype=np.float64).sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return sums / np.count_nonzero(~absent, axis=-1)


def share_above(values: NDArray[Any], level: float) -> Array:
    """Over the last axis, among the draws that have a value."""
    return mean_of_present(np.where(np.isnan(values), np.nan, values > level))


def clear_difference(values: Any, others: Any) -> Array:
    """`values - others`, but 0 where the solver's error alone could part them."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isclose(values, others, rtol=PROMISE, atol=0), 0.0, values - others)


def _quantile(ordered: Array, present: NDArray[np.int64], share: float) -> Array:
    """NumPy's linear rule. Its own `nanquantile` loops over the rows in Python."""
    position = share * np.maximum(np.asarray(present) - 1, 0)[..., None]
    below, above = (np.take_along_axis(ordered, end(position).astype(int), -1) for end in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + position % 1 * (above - below))[..., 0]


def probability_met(study: Study, dataset: xarray.Dataset, constraint: Constraint) -> xarray.DataArray:
    """Among all draws: one that failed does not meet the constraint."""
    reader = Reader(study)
    block = dataset[reader.variables(constraint.expr)].compute()
    met = _draws_last(block["status"].copy(data=reader.holds(constraint.expr, block)))
    return _labelled(met, met.values.mean(axis=-1))


def _draws_last(data: xarray.DataArray) -> xarray.DataArray:
    return (data if DRAW in data.dims else data.expand_dims(DRAW)).transpose(..., DRAW)


def _labelled(source: xarray.DataArray, values: NDArray[Any]) -> xarray.DataArray:
    return source.isel({DRAW: 0}, drop=True).copy(data=values)
