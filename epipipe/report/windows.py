"""The days on which each intervention is in force, at one point of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epipipe.report.plots.courses import Window
from epipipe.report.slabs import with_draws_last
from epipipe.runs.store.blocks import blocks
from epipipe.runs.sweep.draws import drawn_targets
from epipipe.spec.expressions.expr import find, leaf
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import SCENARIO, Lowering
from epipipe.spec.study import Array, Study
from epipipe.spec.variable import TIME

if TYPE_CHECKING:
    import xarray


def windows_at(study: Study, dataset: xarray.Dataset, point: Mapping[str, int]) -> dict[str, list[Window]]:
    """Exact for a fixed window, however short. Triggers, and times that differ by draw, are read from the store."""
    if not study.interventions:
        return {}
    swept = {target: values[point[axis.name]] for axis in study.axes for target, values in axis.values.items()}
    drawn = drawn_targets(study.uncertainty) if study.uncertainty else ()
    lowering = Lowering(study, [*swept, *drawn], scenario=point.get(SCENARIO, 0))
    known = {leaf("input", target): value for target, value in swept.items()}
    windows: dict[str, list[Window]] = {}
    for policy in lowering.system.policies:
        times = [policy.start, policy.until]
        if policy.when is None and policy.release is None and known.keys() >= set(find(times, "input")):
            start, until = np.clip(evaluate(times, known), 0, study.end).tolist()
            windows[policy.name] = [(start, until, 1.0)] * (start < until)
        elif (name := f"active({policy.name})") in dataset:
            windows[policy.name] = stored_windows(dataset[TIME].values, _share_in_force(dataset.isel(point), name))
    return windows


def stored_windows(days: Array, shares: Array) -> list[Window]:
    """Each stored state holds until the next stored time."""
    shares = np.nan_to_num(shares[:-1])
    starts = np.flatnonzero(np.diff(shares, prepend=-1))
    ends = np.append(starts[1:], len(shares))[: len(starts)]
    return [(days[a], days[b], shares[a]) for a, b in zip(starts, ends, strict=True) if shares[a] > 0]


def _share_in_force(dataset: xarray.Dataset, name: str) -> Array:
    total, count = np.zeros((2, dataset.sizes[TIME]))
    for block in blocks(dataset, [name], whole=()):
        values = with_draws_last(block.data[name])
        total += np.nansum(values, axis=-1)
        count += np.count_nonzero(~np.isnan(values), axis=-1)
    return total / np.maximum(count, 1)
