"""The statistics of every policy over its draws, gathered block by block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.status import Status
from epipipe.inference.conditions import Reader, result_names
from epipipe.inference.summary import Statistics, clear_difference, share_above, statistics
from epipipe.runs.blocks import BLOCK_BYTES, blocks
from epipipe.runs.grid import DRAW
from epipipe.spec.lowering import SCENARIO
from epipipe.spec.study import Array, Study

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Summary:
    """Arrays have the store's dimensions, but for `draw`."""

    results: Mapping[str, Statistics]
    differences: Mapping[str, Statistics]  # from the first named scenario, draw by draw; empty if there is no second
    lower: Mapping[str, Array]  # the share of those differences that are below 0 by more than the solver's error
    r0_above_one: Array
    met: Sequence[Array]  # for each constraint, the share of all draws that meet it
    failed: NDArray[np.int64]


def summarise(study: Study, dataset: xarray.Dataset, block_bytes: int = BLOCK_BYTES) -> Summary:
    """Of a store with draws, or of a slice of it that keeps every dimension."""
    reader, names = Reader(study), result_names(study)
    shape = dataset["status"].shape[:-1]
    columns: dict[tuple[Any, ...], NDArray[Any]] = {}
    for block in blocks(dataset, [*names, "status"], whole=(SCENARIO, DRAW), size=block_bytes):
        region = tuple(block.region[str(name)] for name in dataset["status"].dims[:-1])
        for key, values in _columns(reader, block.data).items():
            if key not in columns:
                columns[key] = np.empty(shape, values.dtype)
            columns[key][region] = values

    def of_kind(kind: str) -> dict[Any, Any]:
        return {key[1]: values for key, values in columns.items() if key[0] == kind}

    def gathered(kind: str) -> dict[str, Statistics]:
        return {
            name: Statistics(*(columns[kind, name, field] for field in Statistics._fields)) for name in of_kind(kind)
        }

    met = list(of_kind("met").values())
    return Summary(
        gathered("result"), gathered("difference"), of_kind("lower"), columns["R0",], met, columns["failed",]
    )


def _columns(reader: Reader, block: xarray.Dataset) -> dict[tuple[Any, ...], NDArray[Any]]:
    study = reader.study
    columns: dict[tuple[Any, ...], NDArray[Any]] = {
        ("R0",): share_above(block["R0"].values, 1),
        ("failed",): (block["status"].values != Status.SOLVED).sum(axis=-1),
    }
    for number, constraint in enumerate(study.decision.subject_to if study.decision else ()):
        columns["met", number] = reader.holds(constraint.expr, block).mean(axis=-1)
    for name in result_names(study):
        kinds = {"result": block[name].values}
        if len(study.scenarios) > 1:
            with np.errstate(invalid="ignore"):
                kinds["difference"] = kinds["result"] - kinds["result"][0]
            columns["lower", name] = share_above(-clear_difference(kinds["result"], kinds["result"][0]), 0)
        for kind, values in kinds.items():
            columns |= {(kind, name, field): part for field, part in statistics(values)._asdict().items()}
    return columns
