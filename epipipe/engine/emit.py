"""Expressions to vector instructions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Mapping, Sequence

import numpy as np

from epipipe.engine import elementary
from epipipe.engine.code import Code
from epipipe.engine.memory import Memory
from epipipe.engine.vector import Mask, Vector
from epipipe.spec.expr import TRUTHS, Expr, walk

_OPERATIONS: dict[str, Callable[..., Vector]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "exp": elementary.exp,
    "log": elementary.log,
    "expm1": elementary.expm1,
    "log1p": elementary.log1p,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tanh": elementary.tanh,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "min": lambda a, b: a.intrinsic("minimum", b),
    "max": lambda a, b: a.intrinsic("maximum", b),
    "living": lambda x: x,
}
_COMPARISONS: dict[str, Callable[..., Mask]] = {
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": Vector.equals,
    "ne": lambda a, b: ~a.equals(b),
}
_LOGIC: dict[str, Callable[..., Mask]] = {"and": operator.and_, "or": operator.or_, "not": operator.invert}
_ROWS_AT_ONCE = 8  # independent sums, enough to keep the FMA units busy


class Emitter:
    """Emits each node once. `fetch` gives the value of any node in `given`, the first time that it is needed."""

    def __init__(self, code: Code, given: Container[Expr], fetch: Callable[[Expr], Vector]) -> None:
        self._code, self._given, self._fetch = code, given, fetch
        self._values: dict[Expr, Vector] = {}
        self._fetched: list[Expr] = []
        self._stale: set[Expr] = set()  # fetched before a loop: to fetch again is cheaper than to keep
        self._masks: dict[Expr, Mask] = {}
        self._products: dict[Expr, Memory] = {}

    @classmethod
    def of(cls, code: Code, values: Mapping[Expr, Vector]) -> Emitter:
        return cls(code, values, values.__getitem__)

    def __call__(self, root: Expr) -> Vector:
        for node in walk([root], stop=lambda node: self._done(node) or node in self._given):
            if self._done(node):
                continue
            if node in self._given:
                self._values[node] = self._fetch(node).rounded()
                self._fetched.append(node)
            elif node.op == "contacts":
                self._products[node] = matrix_product(self._code, node.value, [self._values[a] for a in node.args])
                self._stale.update(self._fetched)
            else:
                self._values[node] = self._apply(node)
        return self._values[root]

    def truth(self, node: Expr) -> Mask:
        value = self(node)
        return self._masks[node] if node in self._masks else ~value.equals(0)

    def _done(self, node: Expr) -> bool:
        return node in self._values or node in self._products

    def _apply(self, node: Expr) -> Vector:
        if node.op == "num":
            return self._code.vector(node.value)
        if node.op == "row":
            return self._products[node.args[0]][node.value]
        for arg in (arg for arg in node.args if arg in self._stale):
            self._stale.remove(arg)
            self._values[arg] = self._fetch(arg).rounded()
        args = [self._values[arg] for arg in node.args]
        if node.op in TRUTHS:
            logic = _LOGIC.get(node.op)
            self._masks[node] = logic(*map(self.truth, node.args)) if logic else _COMPARISONS[node.op](*args)
            return self._masks[node].choose(1, 0)
        if node.op == "where":
            return self.truth(node.args[0]).choose(args[1], args[2])
        if node.op == "pow":
            return _power(args[0], args[1], node.args[1])
        if node.op not in _OPERATIONS:
            raise KeyError(f"no value was given for {node!r}")
        return _OPERATIONS[node.op](*args)


def _power(base: Vector, exponent: Vector, written: Expr) -> Vector:
    if written.op == "num" and written.value in range(1, 65):
        return elementary.whole_power(base, int(written.value))
    if written.op == "num" and written.value == 0.5:
        return base.intrinsic("sqrt")
    return elementary.power(base, exponent)


def matrix_product(code: Code, matrix: Sequence[Sequence[float]], x: Sequence[Vector]) -> Memory:
    """A constant matrix times a vector, as a loop over blocks of rows: code size is linear in the groups."""
    height = min(len(matrix), _ROWS_AT_ONCE)
    blocks = -(-len(matrix) // height)
    padded = np.zeros((blocks * height, len(x)))
    padded[: len(matrix)] = matrix
    table = code.table(padded.reshape(blocks, height, len(x)).transpose(0, 2, 1))
    result = code.array(blocks * height)
    with code.count(0, blocks) as block:
        weights, rows = table.skip(block * (height * len(x))), result + block * height
        sums = [(weights.broadcast(i) * x[0]).rounded() for i in range(height)]
        for j in range(1, len(x)):
            sums = [total + weights.broadcast(j * height + i) * x[j] for i, total in enumerate(sums)]
        for i, total in enumerate(sums):
            rows[i] = total
    return result
