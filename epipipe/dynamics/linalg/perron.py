"""The largest real eigenvalue of matrices that have no negative entry off the diagonal, one matrix a lane.

This is Noda's inverse iteration (1971). For any positive x, the largest (A x)[i] / x[i] bounds the eigenvalue from
above (Collatz and Wielandt), and each step takes its shift from that bound. s I - A has only positive pivots exactly
when s is above the eigenvalue, so a pivot that fails just below the bound proves the result, for periodic and
reducible matrices too.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from epipipe.engine.codegen.array_function import fill_lanes
from epipipe.jit.code import Code
from epipipe.jit.kernel import Compiled, Kernel, aligned_empty
from epipipe.jit.memory import Cell, IndexCell, MaskCell, Memory
from epipipe.jit.vector import Index, Mask, Vector
from epipipe.spec.study import Array

_POWER_STEPS = 12  # cheap, and each saves part of an elimination
_MOST_STEPS = 100
_WIDTH = 1e-13  # of the proven bracket, relative to the eigenvalue and the diagonal
_SMALLEST = 1e-150  # keeps the vector positive


def perron_root(matrices: Array) -> Array:
    """For shape (size, size, n). NaN for a matrix of another kind, and where the iteration does not end."""
    compiled, lanes = _compiled()
    size, _, count = matrices.shape
    source = fill_lanes(matrices.reshape(size * size, count), lanes)
    result = np.empty(source.shape[1])
    compiled(source, result, aligned_empty(2 * size * (size + 2) * lanes), size, len(result))
    return result[:count]


@functools.cache
def _compiled() -> tuple[Compiled, int]:
    kernel = Kernel()
    code = kernel.function(pointers=3, integers=2)
    (source, target, scratch), (size, count) = code.pointer_arguments, code.integer_arguments
    with code.count(0, count, code.lanes) as first:
        iteration = _Iteration(code, scratch, size)
        fits = iteration.load(lambda cell: source.skip(cell * count + first)[0])
        target.skip(first)[0] = iteration.run(fits)
    return kernel.compile(code), code.lanes


class _Iteration:
    def __init__(self, code: Code, scratch: Memory, size: Index) -> None:
        self._code, self._size = code, size
        self._x, self._y, self._matrix = scratch, scratch + size, scratch + 2 * size
        self._table = self._matrix + size * size  # s I - A, with the right side as a last column
        self._lowest, self._scale = Cell(code, 0.0), Cell(code, 0.0)  # of the diagonal

    def load(self, entry: Callable[[Index], Vector]) -> Mask:
        """Copy the matrices, and tell which are of the right kind."""
        code, size = self._code, self._size
        fits = MaskCell(code, True)
        with code.count(0, size) as i:
            self._x[i] = 1.0
            diagonal = entry(i * size + i)
            self._lowest.set(diagonal.min(self._lowest.value))
            self._scale.set(abs(diagonal).max(self._scale.value))
            with code.count(0, size) as j:
                self._matrix[i * size + j] = value = entry(i * size + j)
                with code.when(i - j):
                    fits.set(fits.value & (value >= 0))
        return fits.value

    def run(self, fits: Mask) -> Vector:
        code = self._code
        bound, going = Cell(code, self._first_bound()), MaskCell(code, fits)
        result, steps = Cell(code, math.nan), IndexCell(code, 0)
        with code.loop() as go_on_if:
            shift = bound.value - _WIDTH * (abs(bound.value) + self._scale.value)
            going.set(going.value & shift.is_finite())
            is_above = self._eliminate(shift)
            result.set(bound.value, where=going.value & ~is_above)
            going.set(going.value & is_above)
            go_on_if(going.value)
            go_on_if(steps.value < _MOST_STEPS)
            steps.set(steps.value + 1)
            self._back_substitute()
            bound.set(shift - 1 / self._largest(lambda i: self._y[i] / self._x[i]))
            self._advance(lambda i, scaled: scaled.max(_SMALLEST))
        return result.value

    def _first_bound(self) -> Vector:
        with self._code.count(0, _POWER_STEPS):
            self._multiply()
            self._advance(lambda i, scaled: scaled.max(0.0) + 0.1 * self._x[i])
        self._multiply()
        return self._largest(lambda i: self._y[i] / self._x[i]) + self._lowest.value

    def _multiply(self) -> None:
        """y = (A - lowest I) x, which has no negative entry."""
        code, size = self._code, self._size
        with code.count(0, size) as i:
            total, row = Cell(code, -self._lowest.value * self._x[i]), self._matrix + i * size
            with code.count(0, size) as j:
                total.set(total.value + row[j] * self._x[j])
            self._y[i] = total.value

    def _largest(self, term: Callable[[Index], Vector]) -> Vector:
        """NaN if any term is."""
        largest = Cell(self._code, 0.0)
        with self._code.count(0, self._size) as i:
            largest.set(term(i).intrinsic("maximum", largest.value))
        return largest.value

    def _advance(self, renewed: Callable[[Index, Vector], Vector]) -> None:
        """A new x, from y scaled so that its largest entry is 1."""
        scale = 1 / self._largest(lambda i: self._y[i])
        with self._code.count(0, self._size) as i:
            self._x[i] = renewed(i, self._y[i] * scale)

    def _row(self, i: Index) -> Memory:
        return self._table + i * (self._size + 1)

    def _eliminate(self, shift: Vector) -> Mask:
        """Make (shift I - A | x) triangular, with reciprocals on the diagonal. True where every pivot is positive."""
        code, size = self._code, self._size
        with code.count(0, size) as i:
            row, given = self._row(i), self._matrix + i * size
            with code.count(0, size) as j:
                row[j] = -given[j]
            row[i], row[size] = shift - given[i], self._x[i]
        failed = MaskCell(code, False)
        with code.count(0, size) as k:
            top = self._row(k)
            failed.set(failed.value | (top[k] <= 0))
            top[k] = reciprocal = 1 / top[k]
            with code.count(k + 1, size) as i:
                row = self._row(i)
                factor = (row[k] * reciprocal).rounded()
                with code.count(k + 1, size + 1) as j:
                    row[j] = row[j] - factor * top[j]
        return ~failed.value

    def _back_substitute(self) -> None:
        code, size = self._code, self._size
        with code.count(0, size) as done:
            i = size - 1 - done
            row = self._row(i)
            total = Cell(code, row[size])
            with code.count(i + 1, size) as j:
                total.set(total.value - row[j] * self._y[j])
            self._y[i] = total.value * row[i]
