"""Expressions evaluated with NumPy: for checks and small jobs. Stored numbers come from the engine."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epipipe.spec.expressions.expr import ARITHMETIC, Expr, walk


def evaluate(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> list[Any]:
    """The value of each root, given numbers or arrays for its leaves (or for any inner node)."""
    done: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots, stop=values.__contains__):
            done[node] = values[node] if node in values else _apply(node, [done[arg] for arg in node.args])
    return [done[root] for root in roots]


def _apply(node: Expr, args: list[Any]) -> Any:
    match node.op:
        case "num":
            return node.value
        case "where":
            return np.where(np.not_equal(args[0], 0), args[1], args[2])
        case "living":
            return args[0]
        case "contacts":
            return np.tensordot(np.array(node.value), np.array(np.broadcast_arrays(*args)), axes=1)
        case "row":
            return args[0][node.value]
        case "search":
            shape = np.broadcast_shapes(*map(np.shape, args))
            operands = np.array([np.broadcast_to(arg, shape) for arg in args], float).reshape(
                len(args), math.prod(shape)
            )
            results = node.value(operands)
            return results.reshape(len(results), *shape)
        case "found":
            return args[0][node.value]
        case op if op in ARITHMETIC:
            return ARITHMETIC[op](*args) * 1.0  # truth values become numbers, which can be subtracted
    raise KeyError(f"no value was given for {node!r}")
