"""Expressions compiled into a function of arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epipipe.engine.codegen.emitter import Emitter
from epipipe.engine.searched_inputs import SearchedInputs
from epipipe.jit.cpu import Cpu
from epipipe.jit.kernel import Kernel
from epipipe.spec.expressions.expr import Expr, walk

# Straight-line code gains less from optimising than that costs. But unoptimised, each value may take room on the stack.
_LARGEST_QUICK = 8192


class Function:
    """Maps an array (len(arguments), n) to an array (len(results), n). Any node can be an argument."""

    def __init__(self, arguments: Sequence[Expr], results: Sequence[Expr], cpu: Cpu | None = None) -> None:
        self._arguments, given = len(arguments), set(arguments)
        nodes = walk(results, stop=lambda node: node in given or node.op == "found")
        searched = [node for node in nodes if node.op == "found" and node not in given]
        self._searched, arguments = SearchedInputs(arguments, searched), [*arguments, *searched]
        kernel = Kernel(cpu)
        code = kernel.function(pointers=2, integers=3)
        (source, target), (count, source_width, target_width) = code.pointer_arguments, code.integer_arguments
        row = {node: i for i, node in enumerate(arguments)}
        with code.count(0, count, code.lanes) as first:
            emit = Emitter(code, row, lambda node: source.skip(source_width * row[node] + first)[0])
            for i, result in enumerate(results):
                target.skip(target_width * i + first)[0] = emit(result)
        self._compiled = kernel.compile(code, quickly=code.size <= _LARGEST_QUICK)
        self._lanes, self._results = code.lanes, len(results)

    def __call__(self, values: ArrayLike) -> NDArray[np.float64]:
        source = np.ascontiguousarray(values, dtype=np.float64)
        if source.ndim != 2 or len(source) != self._arguments:
            raise ValueError(f"expected shape ({self._arguments}, n), not {source.shape}")
        source, count = np.ascontiguousarray(self._searched.added_to(source)), source.shape[1]
        whole = count - count % self._lanes
        target = np.empty((self._results, count))
        self._compiled(source, target, whole, count, count)
        if whole < count:
            last = np.empty((self._results, self._lanes))
            self._compiled(fill_lanes(source[:, whole:], self._lanes), last, *[self._lanes] * 3)
            target[:, whole:] = last[:, : count - whole]
        return target


def fill_lanes(values: NDArray[Any], lanes: int) -> NDArray[Any]:
    """The columns, C-contiguous, with the last repeated until they fill whole vectors."""
    spare = -values.shape[1] % lanes
    return np.ascontiguousarray(np.hstack([values, values[:, [-1] * spare]]) if spare else values)
