"""Square matrices of expressions whose size grows only linearly with the groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epipipe.spec.expressions.calculus import jacobian
from epipipe.spec.expressions.expr import ZERO, Expr, substitute, sum_of, walk
from epipipe.spec.study import Array


@dataclass(frozen=True, eq=False)
class Matrix:
    """`local`, plus `left` times its matrix times `right` for each *use*: a `contacts` node that no other one reads.

    Keys are (row, column), (row, use, its row) and (use, its operand, column).
    """

    size: int
    local: Mapping[tuple[int, ...], Expr]
    left: Mapping[tuple[int, ...], Expr] = field(default_factory=dict)
    right: Mapping[tuple[int, ...], Expr] = field(default_factory=dict)
    contacts: Sequence[Array] = ()  # the matrix of each use

    @classmethod
    def jacobian(cls, roots: Sequence[Expr], by: Sequence[Expr], held: Sequence[Expr] = ()) -> Matrix:
        """The derivatives of the roots, one row each, with the `held` nodes constant."""
        ends = {*by, *held}
        rows = [node for node in walk(roots, stop=lambda n: n.op == "row" or n in ends) if node.op == "row"]
        rows = [row for row in rows if row not in ends]
        uses = {use: number for number, use in enumerate(dict.fromkeys(row.args[0] for row in rows))}
        local: dict[tuple[int, ...], Expr] = {}
        left: dict[tuple[int, ...], Expr] = {}
        for (i, j), entry in jacobian(roots, [*by, *rows, *held]).items():
            if j < len(by):
                local[i, j] = entry
            elif j < len(by) + len(rows):
                row = rows[j - len(by)]
                left[i, uses[row.args[0]], row.value] = entry
        operands = [(number, k) for use, number in uses.items() for k in range(len(use.args))]
        slopes = jacobian([arg for use in uses for arg in use.args], [*by, *held])
        right: dict[tuple[int, ...], Expr] = {(*operands[i], j): e for (i, j), e in slopes.items() if j < len(by)}
        return cls(len(roots), local, left, right, [np.array(use.value) for use in uses])

    @property
    def entries(self) -> list[Expr]:
        return [*self.local.values(), *self.left.values(), *self.right.values()]

    @property
    def is_coupled(self) -> bool:
        return bool(self._couplings)

    def substituted(self, replacements: Mapping[Expr, Expr]) -> Matrix:
        entries = iter(substitute(self.entries, replacements))
        parts = [{key: next(entries) for key in part} for part in (self.local, self.left, self.right)]
        local, left, right = ({key: entry for key, entry in part.items() if entry is not ZERO} for part in parts)
        return Matrix(self.size, local, left, right, self.contacts)

    def times(self, columns: Sequence[Mapping[int, Expr]]) -> Matrix:
        """The product with a sparse matrix, given by its columns."""
        rows: dict[int, list[tuple[int, Expr]]] = {}
        for k, column in enumerate(columns):
            for j, factor in column.items():
                rows.setdefault(j, []).append((k, factor))

        def product(part: Mapping[tuple[int, ...], Expr]) -> dict[tuple[int, ...], Expr]:
            terms: dict[tuple[int, ...], list[Expr]] = {}
            for (*start, j), entry in part.items():
                for k, factor in rows.get(j, ()):
                    terms.setdefault((*start, k), []).append(entry * factor)
            return {key: sum_of(each) for key, each in terms.items()}

        return Matrix(self.size, product(self.local), self.left, product(self.right), self.contacts)

    def dense(self, entries: Array) -> Array:
        """Shape (size, size, n), from the values of `entries`."""
        result = np.zeros((self.size, self.size, entries.shape[1]))
        if self.local:
            result[tuple(zip(*self.local, strict=True))] = entries[: len(self.local)]
        with np.errstate(all="ignore"):
            for contacts, columns, groups, rights, lefts in self._couplings:
                right = entries[rights]
                for i, group, left in lefts:
                    result[i, columns] += contacts[group, groups][:, None] * right * entries[left]
        return result

    @cached_property
    def _couplings(self) -> list[tuple[Any, ...]]:
        """For each use, its matrix and its right entries in sets that share no column, each with the left entries."""
        lefts: dict[int, list[tuple[int, int, int]]] = {}
        for place, (i, use, group) in enumerate(self.left, len(self.local)):
            lefts.setdefault(use, []).append((i, group, place))
        layers: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
        depth: dict[tuple[int, int], int] = {}
        for place, (use, group, j) in enumerate(self.right, len(self.local) + len(self.left)):
            depth[use, j] = depth.get((use, j), 0) + 1
            layers.setdefault((use, depth[use, j]), []).append((j, group, place))
        read = [(use, layer) for (use, _), layer in layers.items() if use in lefts]
        return [(self.contacts[use], *np.array(layer).T, lefts[use]) for use, layer in read]
