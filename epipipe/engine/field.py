"""The equations and their linear solves, compiled, in the form that steppers call."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from epipipe.engine.emit import matrix_product
from epipipe.engine.linear import SparseLU, factor_dense, solve_dense
from epipipe.engine.memory import MaskCell, Memory
from epipipe.engine.pace import Pace
from epipipe.engine.space import Bindings, Space, States
from epipipe.engine.vector import Mask, Vector
from epipipe.spec.calculus import directional, jacobian
from epipipe.spec.expr import ONE, TIME, ZERO, find, leaf, make, sum_of, where

_SHIFT = leaf("shift", None)


class CompiledField:
    def __init__(self, space: Space) -> None:
        self._space, self._problem = space, space.problem
        self._scratch = space.array()
        self._factored: _Factored | None = None

    def _point(self, t: Vector, y: States) -> Bindings:
        return [self._space.single(TIME, t), (self._problem.symbols, self._space.stored(y, self._scratch))]

    def rhs(self, t: Vector, y: States) -> States:
        return States.of(self._space.evaluate(self._problem.derivatives, self._point(t, y)))

    def keep(self, y: States) -> States:
        return States.of(self._space.stored(y))

    def time_derivative(self, t: Vector, y: States) -> States | None:
        drift = directional(self._problem.derivatives, {TIME: ONE})
        return States.of(self._space.evaluate(drift, self._point(t, y))) if set(drift) != {ZERO} else None

    def solver(self, t: Vector, y: States, shift: Vector) -> Callable[[States], States]:
        factored = self._factored = _Factored(self._space, [*self._point(t, y), self._space.single(_SHIFT, shift)])
        return lambda right: States.of(factored.solve(self._space.stored(right, self._scratch)))

    def outgrown(self, t: Vector, new_y: Memory) -> Mask | None:
        """After a step: where something grows faster than the shift that it solved with. None if it solved nothing."""
        factored, self._factored = self._factored, None
        return factored.outgrown(self._point(t, States.of(new_y))) if factored else None


class _Factored:
    """shift * I - J, factored.

    With groups, the mixed quantities u and their mixtures z = C u form a border. Eliminating the states, which is
    sparse, leaves u + R z = r: one dense system of the size of the groups.
    """

    def __init__(self, space: Space, point: Bindings) -> None:
        problem, size = space.problem, space.size
        self._space = space
        self._contacts = [n for n in find(problem.derivatives, "contacts") if problem.paces(n) == Pace.WITH_STATE]
        mixed = [arg for node in self._contacts for arg in node.args]
        mixtures = [make("row", node, value=i) for node in self._contacts for i in range(len(node.args))]
        slopes = jacobian([*problem.derivatives, *mixed], [*problem.symbols, *mixtures])
        entries = {key: -slope for key, slope in slopes.items()}
        lu = SparseLU(entries | {(i, i): _SHIFT - slopes.get((i, i), ZERO) for i in range(size)}, size)

        factors = [factor for factor in lu.factors() if problem.paces.moves(factor)]
        values = space.evaluate([*factors, *lu.remainder.values()], point)
        self._factors = (factors, values)
        self._inverses = {step.index: step.inverse for step in lu.steps}
        self._mixed, self._border = mixed, len(mixed)
        self._right = [leaf("right", i) for i in range(size + self._border)]
        self._forward = lu.forward([*self._right[:size], *[ZERO] * self._border])
        self._backward = lu.backward(self._right)[:size]
        if self._border:
            self._dense = self._factor_border([(i - size, j - size) for i, j in lu.remainder], values + len(factors))

    def _factor_border(self, places: Sequence[tuple[int, int]], remainder: Memory) -> Memory:
        """I + R C."""
        code, border = self._space.code, self._border
        groups = len(self._contacts[0].args)
        dense, contacts = self._space.large_array(border * border), code.table(self._contacts[0].value)
        with code.count(0, border * border) as i:
            dense[i] = 0
        with code.count(0, border * border, border + 1) as i:
            dense[i] = 1
        targets = code.table([i * border + j - j % groups for i, j in places])
        sources = code.table([j % groups * groups for _, j in places])
        with code.count(0, len(places)) as entry:
            row, weights = dense + targets.whole_number(entry), contacts.skip(sources.whole_number(entry))
            with code.count(0, groups) as j:
                row[j] = row[j] + remainder[entry] * weights.broadcast(j)
        factor_dense(code, dense, border)
        return dense

    def outgrown(self, point: Bindings) -> Mask:
        """Growth beyond the shift makes a pivot negative. It is harmless in what stays empty: an absent strain."""
        space, problem = self._space, self._space.problem
        amplifiers = enumerate(problem.symbols[: problem.amplifiers])
        exposed = sum_of(where(make("lt", self._inverses[i], 0), make("abs", state), 0) for i, state in amplifiers)
        values = space.evaluate([exposed, *self._mixed], [self._factors, *point])
        found = MaskCell(space.code, values[0] > 0)
        if self._border:
            with space.code.count(0, self._border) as j:
                found.set(found.value | ((self._dense[j * (self._border + 1)] < 0) & (abs(values[j + 1]) > 0)))
        return found.value

    def solve(self, right: Memory) -> Memory:
        space = self._space
        reduced = space.evaluate(self._forward, [self._factors, (self._right[: space.size], right)])
        if self._border:
            self._solve_border(reduced + space.size)
        return space.evaluate(self._backward, [self._factors, (self._right, reduced)])

    def _solve_border(self, border: Memory) -> None:
        code, matrix = self._space.code, self._contacts[0].value
        solve_dense(code, self._dense, border, self._border)
        with code.count(0, self._border, len(matrix)) as first:
            block = border + first
            mixtures = matrix_product(code, matrix, [block[j] for j in range(len(matrix))])
            with code.count(0, len(matrix)) as j:
                block[j] = mixtures[j]
