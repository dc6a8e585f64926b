"""A proof that a Jacobian is stable, at a fraction of the cost of its eigenvalues, one matrix a lane.

If some power of the Euler step I + h J has a norm below 1, every eigenvalue of J has a negative real part. Repeated
squaring reaches the high powers that slow rates need.
"""

from __future__ import annotations

import functools

import numpy as np

from epipipe.dynamics.linalg.scenario_columns import Mask
from epipipe.engine.codegen.array_function import fill_lanes
from epipipe.jit.code import Code
from epipipe.jit.kernel import Compiled, Kernel, aligned_empty
from epipipe.jit.memory import Cell, IndexCell, MaskCell, Memory
from epipipe.jit.vector import Index, Vector
from epipipe.spec.study import Array

_LARGEST = 48  # beyond this size the squares leave the cache, and eigenvalues are quicker
_MOST_ROUNDS = 11  # of two squarings; rounding errors grow with the power, which stays below 1e7
_SMALL, _HOPELESS = 0.25, 1e60  # sums of squares


def surely_decays(jacobians: Array) -> Mask:
    """For shape (size, size, n). False proves nothing."""
    size, _, count = jacobians.shape
    if size > _LARGEST:
        return np.zeros(count, bool)
    compiled, lanes = _compiled()
    source = fill_lanes(jacobians.reshape(size * size, count), lanes)
    result = np.empty(source.shape[1])
    compiled(source, result, aligned_empty(2 * size * size * lanes + 1), size, len(result))
    return result[:count] != 0


@functools.cache
def _compiled() -> tuple[Compiled, int]:
    kernel = Kernel()
    code = kernel.function(pointers=3, integers=2)
    (source, target, power), (size, count) = code.pointer_arguments, code.integer_arguments
    spare = power + size * size
    with code.count(0, count, code.lanes) as first:
        _load_euler_step(code, source.skip(first), count, power, size)
        proven, going, rounds = MaskCell(code, False), MaskCell(code, True), IndexCell(code, 0)
        with code.loop() as go_on_if:
            _square(code, power, spare, size)
            norm = _square(code, spare, power, size)
            proven.set(proven.value | (going.value & (norm < _SMALL)))
            going.set(going.value & (norm >= _SMALL) & (norm < _HOPELESS))
            rounds.set(rounds.value + 1)
            go_on_if(going.value)
            go_on_if(rounds.value < _MOST_ROUNDS)
        target.skip(first)[0] = proven.value.choose(1.0, 0.0)
    return kernel.compile(code), code.lanes


def _load_euler_step(code: Code, source: Memory, width: Index, target: Memory, size: Index) -> None:
    fastest = Cell(code, 0.0)
    with code.count(0, size) as i:
        fastest.set(abs(source.skip(i * (size + 1) * width)[0]).max(fastest.value))
    step = 0.5 / fastest.value
    with code.count(0, size * size) as cell:
        target[cell] = step * source.skip(cell * width)[0]
    with code.count(0, size) as i:
        target[i * (size + 1)] = target[i * (size + 1)] + 1.0


def _square(code: Code, matrix: Memory, target: Memory, size: Index) -> Vector:
    """Store the square, and return the sum of the squares of its entries."""
    norm = Cell(code, 0.0)
    with code.count(0, size) as i, code.count(0, size) as j:
        total, row, column = Cell(code, 0.0), matrix + i * size, matrix + j
        with code.count(0, size) as k:
            total.set(total.value + row[k] * column[k * size])
        target[i * size + j] = entry = total.value
        norm.set(norm.value + entry * entry)
    return norm.value
