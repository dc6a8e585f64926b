"""The spectral radius of large next-generation matrices, from products with vectors alone, for many scenarios at once.

This is Arnoldi's method (Saad, Numerical Methods for Large Eigenvalue Problems, ch. 6), without restarts. Regions that
hardly meet have eigenvalues close together, which the power method would need thousands of products to part. SciPy's
ARPACK takes one matrix at a time, and so would leave all lanes of the compiled product but one empty.

A Ritz value counts once its residual, times its condition number, is below the tolerance. Each scenario is judged at
the same steps, and by itself, so its bits do not depend on its neighbours.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epipipe.spec.study import Array

_CHECKS = (18, 24, 30, 38, 48, 60, 80, 110, 150)  # steps
_TOLERANCE = 1e-9
_ROUNDING = 1e-15  # of the largest entry
_BESIDE = 1e-13  # inverse iteration needs a shift that is not quite the eigenvalue

MOST_STEPS = _CHECKS[-1]


def arnoldi_radius(multiply: Callable[[Array], Array], size: int, count: int) -> tuple[Array, NDArray[np.bool_]]:
    """The radii, and which of them were found. `multiply` maps vectors of shape (count, size).

    A radius is NaN, and counts as found, where a product is not finite. One is found only if it is a simple, positive
    eigenvalue that rounding does not move, as the Perron root nearly always is.
    """
    basis, hessenberg = np.empty((count, MOST_STEPS + 1, size)), np.zeros((count, MOST_STEPS + 1, MOST_STEPS))
    basis[:, 0] = size**-0.5  # a positive vector has a part along the Perron vector
    radius, found = np.full(count, np.nan), np.zeros(count, bool)
    for step in range(1, MOST_STEPS + 1):
        vector = multiply(basis[:, step - 1])
        undefined = ~np.isfinite(vector).all(axis=1)
        vector[undefined] = 0
        found |= undefined
        hessenberg[:, : step + 1, step - 1], basis[:, step] = _orthogonalised(vector, basis[:, :step])
        if step in _CHECKS:
            left = np.flatnonzero(~found)
            value, error = _ritz_value(hessenberg[left, : step + 1, :step])
            settled = error <= _TOLERANCE * value
            radius[left[settled]], found[left[settled]] = value[settled], True
            if found.all():
                break
    return radius, found


def _orthogonalised(vector: Array, basis: Array) -> tuple[Array, Array]:
    """Its coordinates, and the next vector of the basis: 0 if it has no part outside. Gram-Schmidt, done twice."""
    coordinates = np.zeros((len(basis), basis.shape[1] + 1))
    for _ in range(2):
        inside = basis @ vector[:, :, None]
        vector = vector - (inside.transpose(0, 2, 1) @ basis)[:, 0]
        coordinates[:, :-1] += inside[:, :, 0]
    rest = np.sqrt((vector[:, None] @ vector[:, :, None])[:, 0, 0])
    is_new = rest > _ROUNDING * abs(coordinates).max(axis=1)
    coordinates[:, -1] = np.where(is_new, rest, 0)
    return coordinates, vector * (is_new / np.where(is_new, rest, 1))[:, None]


def _ritz_value(hessenberg: Array) -> tuple[Array, Array]:
    """The largest modulus of a Ritz value, and an estimate of its error as an eigenvalue."""
    steps = hessenberg.shape[2]
    square, scale = hessenberg[:, :steps], abs(hessenberg).max(axis=(1, 2), initial=0)
    value = abs(np.linalg.eigvals(square)).max(axis=1, initial=0)
    shifted = square - (value + _BESIDE * np.where(scale > 0, scale, 1))[:, None, None] * np.eye(steps)
    with np.errstate(all="ignore"):
        right, left = (_nearest_eigenvector(matrix) for matrix in (shifted, shifted.transpose(0, 2, 1)))
        residual = (hessenberg @ right[:, :, None])[:, :, 0]
        residual[:, :steps] -= value[:, None] * right
        error = (np.linalg.norm(residual, axis=1) + _ROUNDING * scale) / abs((left * right).sum(axis=1))
    return value, np.where(scale > 0, error, 0)


def _nearest_eigenvector(shifted: Array) -> Array:
    """One step of inverse iteration from the basis' first vector, with a length of 1."""
    first = np.zeros((*shifted.shape[:2], 1))
    first[:, 0] = 1
    vector = np.linalg.solve(shifted, first)[:, :, 0]
    return np.asarray(vector / np.linalg.norm(vector, axis=1, keepdims=True))
