"""A decision's constraints and objectives, read on a loaded block of a store."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.status import Status
from epipipe.runs.draws import drawn_targets, draws
from epipipe.spec.expr import Expr, leaf, substitute, walk
from epipipe.spec.lowering import SCENARIO, Lowering
from epipipe.spec.numeric import evaluate
from epipipe.spec.study import Array, Study

if TYPE_CHECKING:
    import xarray

DRAW = "draw"
REPRODUCTION_NUMBERS = ("R0", "R_start")


def result_names(study: Study) -> list[str]:
    """The stored numbers that a decision can read."""
    return [*REPRODUCTION_NUMBERS, *study.outcomes]


def is_first_time(study: Study, name: str) -> bool:
    """Whether a NaN in this outcome of a solved scenario means "never"."""
    return name in study.outcomes and study.outcomes[name].expr.op == "first_time_above"


class Reader:
    """Evaluates expressions of outcomes and parameters. Arrays have the dimensions of the block's `status`."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._axes = {target: axis for axis in study.axes for target in axis.values}
        drawn = drawn_targets(study.uncertainty) if study.uncertainty else ()
        self._lowering = Lowering(
            study, [*[SCENARIO] * bool(study.scenarios), *self._axes, *drawn], interventions=False
        )

    def variables(self, expr: Expr) -> list[str]:
        """The store's variables that a block must hold."""
        return [*(node.value for node in self._leaves(expr) if node.op == "name"), "status"]

    def value(self, expr: Expr, block: xarray.Dataset, never: float = np.inf) -> Array:
        """NaN where the scenario failed or a number that is read is NaN. A day that never came counts as `never`."""
        known = {node: self._leaf(node, block, never) for node in self._leaves(expr)}
        defined = block["status"].values == Status.SOLVED
        for values in known.values():
            defined = defined & ~np.isnan(values)
        return np.where(defined, evaluate([self._lowered(expr)], known)[0], np.nan)

    def holds(self, condition: Expr, block: xarray.Dataset) -> NDArray[np.bool_]:
        return self.value(condition, block) > 0

    def _lowered(self, expr: Expr) -> Expr:
        """Parameters become inputs and numbers; only the names of stored results stay."""
        stored = result_names(self.study)
        swept = {axis.name: next(iter(axis.values)) for axis in self.study.axes if not axis.table}
        meanings = {
            node: leaf("input", swept[node.value]) if node.op == "name" and node.value in swept
            else self._lowering.overall(node)
            for node in walk([expr], stop=lambda node: node.op == "pick")
            if node.op == "pick" or (node.op == "name" and node.value not in stored)
        }  # fmt: skip
        return substitute([expr], meanings)[0]

    def _leaves(self, expr: Expr) -> list[Expr]:
        return [node for node in walk([self._lowered(expr)]) if node.op in ("name", "input")]

    def _leaf(self, node: Expr, block: xarray.Dataset, never: float) -> Array:
        if node.op == "input":
            return self._input(node.value, block)
        values = block[node.value].transpose(*block["status"].dims).values
        return np.where(np.isnan(values), never, values) if is_first_time(self.study, node.value) else values

    def _input(self, target: str, block: xarray.Dataset) -> Array:
        if target == SCENARIO:
            names = np.array(list(self.study.scenarios), dtype=object)
            return _along(block, SCENARIO, names, np.arange(len(names), dtype=float))
        if axis := self._axes.get(target):
            return _along(block, axis.name, axis.coordinates, axis.values[target])
        return _along(block, DRAW, np.arange(len(self._draws[target])), self._draws[target])

    @cached_property
    def _draws(self) -> dict[str, Array]:
        assert self.study.uncertainty
        return draws(self.study.uncertainty)


def _along(block: xarray.Dataset, dimension: str, coordinates: NDArray[Any], values: Array) -> Array:
    """The values at the block's coordinates, shaped to broadcast against it."""
    order = np.argsort(coordinates)
    positions = order[np.searchsorted(coordinates[order], np.ravel(block[dimension].values))]
    return values[positions].reshape([-1 if name == dimension else 1 for name in block["status"].dims])
