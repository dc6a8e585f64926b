"""The spectral radius, or the largest real part of an eigenvalue, of a matrix of expressions, for each scenario."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from epipipe.dynamics.linalg.expression_matrix import Matrix
from epipipe.dynamics.linalg.flow_network import NAN
from epipipe.dynamics.linalg.reachability import Graph
from epipipe.dynamics.linalg.scenario_columns import for_distinct, in_pieces
from epipipe.engine.codegen.array_function import Function
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, make, walk, where
from epipipe.spec.study import Array

_UNBOUNDED = 1e24  # only a compartment with no way out, whose pivot is TINY, gives a radius this large


class Leading:
    """In closed form where the matrix falls into blocks of one or two; otherwise by iteration. NaN unless `valid`."""

    def __init__(self, arguments: Sequence[Expr], matrix: Matrix, *, radius: bool, valid: Expr = ONE) -> None:
        self._matrix, self._radius = matrix, radius
        blocks = Graph((j, i) for i, j in matrix.local).classes(range(matrix.size))
        self._closed = not matrix.is_coupled and all(len(block) <= 2 for block in blocks)
        if self._closed:
            value = functools.reduce(_larger, [self._of_block(block) for block in blocks] or [ZERO])
            value = where(make("gt", value, _UNBOUNDED), np.inf, value) if radius else value
            self._function = Function(arguments, [where(valid, value, NAN)])
        else:
            self._function = Function(arguments, [valid, *matrix.entries])
            used = set(walk([valid, *matrix.entries]))
            self._read = [i for i, argument in enumerate(arguments) if argument in used]

    def __call__(self, values: Array) -> Array:
        if self._closed:
            return self._function(values)[0]
        iterated = functools.partial(in_pieces, self._iterated, cells=self._matrix.size**2)
        return iterated(values) if len(self._read) == len(values) else for_distinct(iterated, values, self._read)

    def _of_block(self, block: Sequence[int]) -> Expr:
        entries = [self._matrix.local.get((i, j), ZERO) for i in block for j in block]
        if len(block) == 1:
            return make("abs", entries[0]) if self._radius else entries[0]
        a, b, c, d = entries
        middle, half = (a + d) * 0.5, (a - d) * 0.5
        square = half * half + b * c
        is_complex = make("lt", square, 0)
        if self._radius:
            return where(is_complex, make("sqrt", middle * middle - square), make("abs", middle) + make("sqrt", square))
        return where(is_complex, middle, middle + make("sqrt", square))

    def _iterated(self, values: Array) -> Array:
        from epipipe.dynamics.linalg.perron import perron_root

        entries = self._function(values)
        dense = self._matrix.dense(entries[1:])
        usable = (entries[0] != 0) & np.isfinite(entries).all(axis=0)
        result = np.where(usable, perron_root(dense), np.nan)
        if self._radius and (entries < 0).any():
            result[(np.diagonal(dense) < 0).any(axis=1)] = np.nan
        rest = np.flatnonzero(usable & np.isnan(result))
        if rest.size:
            spectra = eigenvalues(dense[:, :, rest])
            result[rest] = (np.sqrt(spectra.real**2 + spectra.imag**2) if self._radius else spectra.real).max(axis=1)
        return np.where(result > _UNBOUNDED, np.inf, result) if self._radius else result


def eigenvalues(matrices: Array) -> np.ndarray:
    """Shape (n, size), of matrices of shape (size, size, n). NaN for one that is not finite."""
    finite = np.isfinite(matrices).all(axis=(0, 1))
    result = np.full((matrices.shape[2], len(matrices)), np.nan, complex)
    result[finite] = np.linalg.eigvals(matrices.transpose(2, 0, 1)[finite])
    return result


def _larger(a: Expr, b: Expr) -> Expr:
    """The maximum, but NaN if either is."""
    return where(make("ge", a, b), a, where(make("lt", a, b), b, NAN))
