"""The spectral radius, or the largest real part of an eigenvalue, of a matrix of expressions, for each scenario."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from epipipe.dynamics.linalg.arnoldi import MOST_STEPS, arnoldi_radius
from epipipe.dynamics.linalg.expression_matrix import Matrix
from epipipe.dynamics.linalg.flow_network import NAN
from epipipe.dynamics.linalg.linear_map import LinearMap
from epipipe.dynamics.linalg.reachability import Graph
from epipipe.dynamics.linalg.scenario_columns import Mask, for_distinct, in_pieces
from epipipe.engine.codegen.array_function import Function, in_blocks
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
        entries = self._function(values)
        usable = (entries[0] != 0) & np.isfinite(entries).all(axis=0)
        return _of_dense(self._matrix.dense(entries[1:]), usable, self._radius)


class LargeRadius:
    """The spectral radius of a LinearMap. It is formed only for a scenario in which Arnoldi's method is in doubt."""

    def __init__(self, arguments: Sequence[Expr], matrix: LinearMap, valid: Expr = ONE) -> None:
        self._size, self._product = matrix.size, matrix.product.function
        self._entries = Function(arguments, [valid, *matrix.entries])
        used = set(walk([valid, *matrix.entries]))
        self._read = [i for i, argument in enumerate(arguments) if argument in used]

    def __call__(self, values: Array) -> Array:
        iterated = functools.partial(in_pieces, self._iterated, cells=self._size * MOST_STEPS)
        return for_distinct(iterated, values, self._read)

    def _iterated(self, values: Array) -> Array:
        valid, entries = np.split(self._entries(values), [1])
        result, usable = np.full(values.shape[1], np.nan), np.flatnonzero(valid[0])
        if usable.size:
            result[usable], found = arnoldi_radius(self._multiplier(entries[:, usable]), self._size, usable.size)
            for i in usable[~found]:
                formed = self._multiplier(np.repeat(entries[:, [i]], self._size, axis=1))(np.eye(self._size))
                result[[i]] = _of_dense(formed.T[:, :, None], np.array([np.isfinite(formed).all()]), radius=True)
        return np.where(result > _UNBOUNDED, np.inf, result)

    def _multiplier(self, entries: Array) -> Callable[[Array], Array]:
        size, lanes, count = self._size, self._product.lanes, entries.shape[1]
        source = in_blocks(np.vstack([np.zeros((size, count)), entries]), lanes)
        padded = np.zeros((len(source) * lanes, size))

        def multiply(vectors: Array) -> Array:
            padded[:count] = vectors
            source[:, :size] = padded.reshape(-1, lanes, size).transpose(0, 2, 1)
            return np.ascontiguousarray(self._product(source).transpose(0, 2, 1)).reshape(-1, size)[:count]

        return multiply


def leading(
    arguments: Sequence[Expr], matrix: Matrix | LinearMap, *, radius: bool, valid: Expr = ONE
) -> Callable[[Array], Array]:
    """From the arguments' values to the spectral radius, or else the largest real part. NaN unless `valid`."""
    if isinstance(matrix, LinearMap):
        assert radius
        return LargeRadius(arguments, matrix, valid)
    return Leading(arguments, matrix, radius=radius, valid=valid)


def _of_dense(dense: Array, usable: Mask, radius: bool) -> Array:
    from epipipe.dynamics.linalg.perron import perron_root

    result = np.where(usable, perron_root(dense), np.nan)
    if radius:
        result[(np.diagonal(dense) < 0).any(axis=1)] = np.nan
    rest = np.flatnonzero(usable & np.isnan(result))
    if rest.size:
        spectra = eigenvalues(dense[:, :, rest])
        result[rest] = (np.sqrt(spectra.real**2 + spectra.imag**2) if radius else spectra.real).max(axis=1)
    return np.where(result > _UNBOUNDED, np.inf, result) if radius else result


def eigenvalues(matrices: Array) -> np.ndarray:
    """Shape (n, size), of matrices of shape (size, size, n). NaN for one that is not finite."""
    finite = np.isfinite(matrices).all(axis=(0, 1))
    result = np.full((matrices.shape[2], len(matrices)), np.nan, complex)
    result[finite] = np.linalg.eigvals(matrices.transpose(2, 0, 1)[finite])
    return result


def _larger(a: Expr, b: Expr) -> Expr:
    """The maximum, but NaN if either is."""
    return where(make("ge", a, b), a, where(make("lt", a, b), b, NAN))
