"""Compiled code makes no searches (see `spec.rewrites.searches`). It gets their results as further inputs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.status import Status
from epipipe.spec.expressions.expr import Expr
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.rewrites.searches import EndemicSearch
from epipipe.spec.study import Array


class SearchedInputs:
    """`searched` are `found` nodes, which read nothing but the `arguments`."""

    def __init__(self, arguments: Sequence[Expr], searched: Sequence[Expr]) -> None:
        self._arguments, self._searched = list(arguments), list(searched)

    def added_to(self, values: Array) -> Array:
        """The rows of the arguments, then one for each search result."""
        if not self._searched:
            return values
        found = evaluate(self._searched, dict(zip(self._arguments, values, strict=True)))
        return np.vstack([values, *(np.broadcast_to(row, values.shape[1]) for row in found)])

    def name_failures(self, completed: Array, status: NDArray[np.int8]) -> None:
        """A search that finds nothing gives NaN, which the loop reports as a value out of range."""
        rows = zip(self._searched, completed[len(self._arguments) :], strict=True)
        # Without a value for R0 there is no equilibrium either, so that cause is written last.
        for node, row in sorted(rows, key=lambda pair: not isinstance(pair[0].args[0].value, EndemicSearch)):
            endemic = isinstance(node.args[0].value, EndemicSearch)
            status[np.isnan(row) & (status != Status.SOLVED)] = (
                Status.NO_ENDEMIC_START if endemic else Status.R0_NOT_REACHED
            )
