"""Linear solves without pivoting: sparse ones as expressions, dense ones as loops.

The matrices of compartmental models are close to diagonally dominant, and a fixed order keeps lanes independent.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epipipe.jit.code import Code
from epipipe.jit.memory import Cell, Memory
from epipipe.spec.expressions.expr import ZERO, Expr


@dataclass(frozen=True)
class Elimination:
    index: int
    pivot: Expr
    inverse: Expr
    below: dict[int, Expr]  # row: its multiplier
    right: dict[int, Expr]  # column: the pivot row's entry


class TooLargeToFactor(Exception):
    """The factors would take too long to write, or to work out."""


class SparseLU:
    """Gaussian elimination of the first `size` unknowns, in Markowitz order, as expressions.

    Entries in further rows and columns form a border; `remainder` is what is left of it, the Schur complement.
    It gives up after `budget` updates of an entry.
    """

    def __init__(self, entries: Mapping[tuple[int, int], Expr], size: int, budget: float = math.inf) -> None:
        self._rows: dict[int, dict[int, Expr]] = {i: {} for i in range(size)}
        self._columns: dict[int, set[int]] = {i: set() for i in range(size)}
        for (i, j), entry in entries.items():
            self._put(i, j, entry)
        self.steps: list[Elimination] = []
        waiting = set(range(size))
        queue = sorted((self._fill(k), k) for k in waiting)
        while waiting:
            fill, k = heapq.heappop(queue)
            if k in waiting and fill == self._fill(k):
                waiting.remove(k)
                budget -= fill
                if budget < 0:
                    raise TooLargeToFactor
                step = self._eliminate(k)
                self.steps.append(step)
                for other in waiting & {*step.below, *step.right}:
                    heapq.heappush(queue, (self._fill(other), other))
        self.remainder = {(i, j): entry for i, row in self._rows.items() for j, entry in row.items()}

    def _put(self, i: int, j: int, entry: Expr) -> None:
        self._rows.setdefault(i, {})[j] = entry
        self._columns.setdefault(j, set()).add(i)

    def _fill(self, k: int) -> int:
        return (len(self._rows[k]) - 1) * (len(self._columns[k]) - 1)

    def _eliminate(self, k: int) -> Elimination:
        right = self._rows.pop(k)
        pivot = right.pop(k, ZERO)
        below = {i: self._rows[i].pop(k) * (1 / pivot) for i in sorted(self._columns.pop(k) - {k})}
        for j, entry in right.items():
            self._columns[j].remove(k)
            for i, multiplier in below.items():
                self._put(i, j, self._rows[i].get(j, ZERO) - multiplier * entry)
        return Elimination(k, pivot, 1 / pivot, below, right)

    def factors(self) -> list[Expr]:
        """Everything that a solve reads of the matrix."""
        found = (e for step in self.steps for e in (step.inverse, *step.below.values(), *step.right.values()))
        return list(dict.fromkeys(found))

    def forward(self, right_side: Sequence[Expr]) -> list[Expr]:
        x = list(right_side)
        for step in self.steps:
            for i, multiplier in step.below.items():
                x[i] = x[i] - multiplier * x[step.index]
        return x

    def backward(self, reduced: Sequence[Expr]) -> list[Expr]:
        """Finish a solve. With a border, `reduced` ends with the border's unknowns."""
        x = list(reduced)
        solved_at = {step.index: n for n, step in enumerate(self.steps)}
        for step in reversed(self.steps):
            # The newest unknown comes last, so the others need not wait for it.
            for j in sorted(step.right, key=lambda j: -solved_at.get(j, len(x))):
                x[step.index] = x[step.index] - step.right[j] * x[j]
            x[step.index] = x[step.index] * step.inverse
        return x


def factor_dense(code: Code, matrix: Memory, size: int) -> None:
    """LU in place, row by row, with the inverse of each pivot on the diagonal."""
    with code.count(0, size) as k:
        pivot_row = matrix + k * size
        inverse = pivot_row[k] = 1 / pivot_row[k]
        with code.count(k + 1, size) as i:
            row = matrix + i * size
            multiplier = row[k] = row[k] * inverse
            with code.count(k + 1, size) as j:
                row[j] = row[j] - multiplier * pivot_row[j]


def solve_dense(code: Code, factors: Memory, x: Memory, size: int) -> None:
    """Replace the right side `x` by the solution."""
    with code.count(1, size) as i:
        row, total = factors + i * size, Cell(code, x[i])
        with code.count(0, i) as j:
            total.set(total.value - row[j] * x[j])
        x[i] = total.value
    with code.count(0, size) as from_end:
        i = size - 1 - from_end
        row, total = factors + i * size, Cell(code, x[i])
        with code.count(i + 1, size) as j:
            total.set(total.value - row[j] * x[j])
        x[i] = total.value * row[i]
