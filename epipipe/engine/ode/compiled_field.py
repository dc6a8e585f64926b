"""The equations and their linear solves, compiled, in the form that steppers call."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from epipipe.engine.codegen.emitter import matrix_product
from epipipe.engine.codegen.loop_frame import Bindings, Space, States
from epipipe.engine.codegen.lu_factors import SparseLU, factor_dense, solve_dense
from epipipe.engine.prepare.variability import Pace
from epipipe.jit.memory import MaskCell, Memory
from epipipe.jit.vector import Mask, Vector
from epipipe.spec.expressions.calculus import directional, jacobian
from epipipe.spec.expressions.expr import ONE, TIME, ZERO, find, leaf, make

_SHIFT = leaf("shift", None)
_FAR = 0.5  # of its value; a growth that a step damps loses nearly all of it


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

    def growth(self, t: Vector, y: States) -> Vector:
        """About how many e-foldings a day the infection makes."""
        return self._space.evaluate([self._problem.growth], self._point(t, y))[0]

    def solver(self, t: Vector, y: States, shift: Vector) -> Callable[[States], States]:
        factored = self._factored = _Factored(self._space, [*self._point(t, y), self._space.single(_SHIFT, shift)])
        return lambda right: States.of(factored.solve(self._space.stored(right, self._scratch)))

    def outgrown(self, t: Vector, y: States, h: Vector, new_y: States) -> Mask | None:
        """After a step: where something grows faster than the shift that it solved with. None if it solved nothing."""
        factored, self._factored = self._factored, None
        return factored.outgrown(self._point(t, y), self._point(t + h, new_y)) if factored else None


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
        self._right = [leaf("right", unknown) for unknown in (*problem.symbols, *mixtures)]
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

    def outgrown(self, before: Bindings, after: Bindings) -> Mask:
        """An odd number of negative pivots proves a growth beyond the shift.

        A pair may be two growths, or a feedback that runs out of its source and is stable. Only growths move far.
        What stays empty, like an absent strain, does not count.
        """
        space, code, compartments = self._space, self._space.code, self._space.problem.compartments
        odd, moved = MaskCell(code, False), MaskCell(code, False)

        def note(pivot: Vector, old: Vector, new: Vector) -> None:
            negative = (pivot < 0) & (abs(old) + abs(new) > 0)
            odd.set(odd.value ^ negative)
            moved.set(moved.value | (negative & (abs(new - old) > old * _FAR)))

        inverses = space.evaluate([self._inverses[i] for i in range(compartments)], [self._factors])
        (_, old), (_, new) = before[-1], after[-1]
        for i in space.positions(0, compartments):
            note(inverses[i], old[i], new[i])
        if self._border:
            old, new = (space.evaluate(self._mixed, point) for point in (before, after))
            with code.count(0, self._border) as j:
                note(self._dense[j * (self._border + 1)], old[j], new[j])
        return odd.value | moved.value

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
            mixtures = matrix_product(code, matrix, block)
            with code.count(0, len(matrix)) as j:
                block[j] = mixtures[j]
