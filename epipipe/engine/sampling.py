"""Trajectories, written from the dense output straight into their arrays.

Lanes reach different times, so here a vector holds successive times of one lane, and is stored in one piece.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from epipipe.engine.codegen.emitter import Emitter
from epipipe.engine.codegen.loop_frame import Frame
from epipipe.engine.scheme import Attempt, interpolate
from epipipe.jit.memory import IndexCell, Memory
from epipipe.jit.vector import Index, Mask, Vector
from epipipe.spec.expressions.expr import TIME, Expr, walk


class Sampler:
    """`addresses` holds each sample's address and the length of its rows. `rows` holds each lane's row."""

    def __init__(self, frame: Frame, addresses: Memory, rows: Memory, element: str) -> None:
        code, problem = frame.code, frame.problem
        self._frame, self._addresses, self._rows, self._element = frame, addresses, rows, element
        self._times = code.table(np.append(problem.times, [math.inf] * code.lanes))
        self._written, self._next_time = code.array(1), code.array(1)
        self._written[0], self._next_time[0] = 0, problem.times[0]
        self._position = {symbol: i for i, symbol in enumerate(problem.symbols)}
        self._given = frame.given({TIME: None, **self._position})
        self._read = [
            n for n in walk(problem.samples, stop=self._given.__contains__) if n in self._given and n is not TIME
        ]

    def write(self, attempt: Attempt, lanes: Mask, before: Vector) -> None:
        """Write these lanes' samples from the start of the step until just before a time."""
        code = self._frame.code
        pending = lanes & (self._next_time[0] < before)
        with code.when(pending):
            clock = self._spilled([attempt.t, attempt.reach / attempt.h, before])
            values = {node: self._spilled(self._terms(node, attempt)) for node in self._read}
            remaining = IndexCell(code, pending.packed())
            with code.loop() as go_on_if:
                go_on_if(remaining.value)
                lane = remaining.value.lowest_set_bit()
                remaining.set(remaining.value & (remaining.value - 1))
                self._write_lane(lane, clock, values)

    def _terms(self, node: Expr, attempt: Attempt) -> list[Vector]:
        if node not in self._position:
            return [self._frame.held(node)[0]]
        return [attempt.y[self._position[node]], *attempt.terms(self._position[node])]

    def _spilled(self, values: Sequence[Vector]) -> list[Memory]:
        memory = self._frame.large_array(len(values))
        for i, value in enumerate(values):
            memory[i] = value
        return [memory + i for i in range(len(values))]

    def _write_lane(self, lane: Index, clock: Sequence[Memory], values: dict[Expr, list[Memory]]) -> None:
        code, problem = self._frame.code, self._frame.problem
        start, inverse_step, before = (memory.broadcast(lane) for memory in clock)
        row, written = self._rows.integer(lane), IndexCell(code, self._written.whole_number(lane))
        with code.loop() as go_on_if:
            column = written.value
            times = self._times.skip(column)[0]
            inside, theta = times < before, ((times - start) * inverse_step).rounded()

            def fetch(node: Expr) -> Vector:
                if node is TIME:
                    return times
                y, *dense = (memory.broadcast(lane) for memory in values[node])
                return interpolate(y, dense, theta)

            emit = Emitter(code, self._given, fetch)
            samples = [emit(s).max(0) if problem.is_count(s) else emit(s).rounded() for s in problem.samples]
            store = partial(self._store, row, column, samples)
            # Masked stores are slow without AVX-512. Later steps overwrite what lies beyond this one.
            code.either(column < len(problem.times) - code.lanes + 1, store, partial(store, inside))
            count = inside.packed().set_bits()
            written.set(column + count)
            go_on_if(count & code.lanes)
        self._written.set_whole_number(lane, written.value)
        self._next_time.copy_number(lane, self._times, written.value)

    def _store(self, row: Index, column: Index, samples: Sequence[Vector], mask: Mask | None = None) -> None:
        for i, sample in enumerate(samples):
            offset = row * self._addresses.integer(2 * i + 1) + column
            self._addresses.pointer(2 * i).skip(offset, self._element).store_as(self._element, sample, mask)
