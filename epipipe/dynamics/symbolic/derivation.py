"""The disease-free state and the next-generation matrix of a model without groups, derived symbolically."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence

from epipipe.dynamics.compartment_roles import at_time_zero, emptied_initial, infected_states, without_infected
from epipipe.dynamics.linalg.reachability import Graph
from epipipe.dynamics.symbolic.algebra import Algebra, NoClosedForm, Rational, factored, solve
from epipipe.dynamics.symbolic.written_equations import Term, total
from epipipe.spec.expressions.calculus import jacobian
from epipipe.spec.expressions.expr import ONE, TRUTHS, ZERO, Expr, find, leaf, make, rewrite, substitute
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.system import System

_FORGETTING = leaf("input", "rate of return to the start")


class Derivation:
    def __init__(self, system: System, base: Mapping[Expr, float]) -> None:
        """`base` has a number for each input, and for each state its disease-free size."""
        self._system = system
        self._base = {**base, _FORGETTING: 0.0}
        self._algebra = Algebra(list(base), self._value)
        self._clock = at_time_zero(system)
        self._infected = infected_states(system)

    def disease_free(self) -> list[Expr]:
        """Where x' = A x + b takes the emptied initial state: the solution of A x + b + r (start - x) = 0 as r -> 0.

        That limit also holds where A is singular, as it is for a closed population.
        """
        system, start = self._system, self._start()
        if system.disease_free is not None:
            return start
        members = self._occupied(start)
        rates, inflow = self._linear_demography(members)
        rational, size = self._algebra.rational, range(len(members))
        matrix = [[rational((_FORGETTING if i == j else ZERO) - rates.get((i, j), ZERO)) for j in size] for i in size]
        right = [rational(arrivals + _FORGETTING * start[i]) for i, arrivals in zip(members, inflow, strict=True)]
        limits = (factored(each.subs(rational(_FORGETTING), 0)) for each in solve(matrix, right))
        settled = dict(zip(members, map(self._algebra.expression, limits), strict=True))
        return [settled.get(i, start[i] if state.dead else ZERO) for i, state in enumerate(system.states)]

    def unknown_disease_free(self) -> list[Expr]:
        """The states that can hold anyone stand for themselves."""
        occupied = self._occupied(self._start())
        return [symbol if i in occupied else ZERO for i, symbol in enumerate(self._system.symbols)]

    def r0(self, state: Sequence[Expr]) -> list[Term]:
        """At this disease-free state; one term for each route of transmission, where R0 is a sum of them."""
        routes = self._routes(dict(zip(self._system.symbols, state, strict=True)))
        matrix: dict[tuple[int, int], Rational] = {}
        for (infected, infecting, _), cases in routes.items():
            matrix[infected, infecting] = matrix.get((infected, infecting), 0) + cases
        classes = Graph(matrix).classes(sorted({i for i, _ in matrix}))
        radii = [self._radius(matrix, routes, each) for each in classes if len(each) > 1 or (each[0],) * 2 in matrix]
        if len(radii) == 1:
            return radii[0]
        sums = [total([term.expr for term in terms]) for terms in radii] or [ZERO]
        return [Term(functools.reduce(functools.partial(make, "max"), sums))]

    def _start(self) -> list[Expr]:
        system = self._system
        return self._at_base(system.disease_free or emptied_initial(system), without_infected(system))

    def _occupied(self, start: Sequence[Expr]) -> list[int]:
        """The living states that hold anyone when there is no infection."""
        system = self._system
        amounts = self._at_base([transfer.amount for transfer in system.transfers], without_infected(system))
        running = [transfer for transfer, amount in zip(system.transfers, amounts, strict=True) if amount is not ZERO]
        outside = -1
        moves = [(outside if t.source is None else t.source, t.target) for t in running if t.target is not None]
        reached = Graph(moves).reached([outside, *(i for i, size in enumerate(start) if size is not ZERO)])
        return [i for i, state in enumerate(system.states) if i in reached and not state.infected and not state.dead]

    def _linear_demography(self, members: Sequence[int]) -> tuple[dict[tuple[int, int], Expr], list[Expr]]:
        """A and b."""
        system = self._system
        symbols = [system.symbols[i] for i in members]
        empty = {symbol: ZERO for symbol in system.symbols if symbol not in symbols}
        changes = self._at_base([system.derivatives[i] for i in members], empty)
        rates = jacobian(changes, symbols)
        if find(rates.values(), "state"):
            raise NoClosedForm
        return rates, substitute(changes, dict.fromkeys(symbols, ZERO))

    def _routes(self, state: Mapping[Expr, Expr]) -> dict[tuple[int, int, str], Rational]:
        """The parts of F V⁻¹, by the state that a new case enters, the one that its infector entered, and the route."""
        system = self._system
        new = [transfer for transfer in system.transfers if transfer.infection and transfer.target in self._infected]
        transmission = self._slopes([transfer.amount for transfer in new], state)
        course, exits = self._course(state, infectious={j for _, j in transmission})
        routes: dict[tuple[int, int, str], Rational] = {}
        for entry in dict.fromkeys(t.target for t in new if t.target in course):
            days = solve(exits, [self._algebra.rational(ONE if i == entry else ZERO) for i in course])
            for (k, j), rate in transmission.items():
                target = new[k].target
                assert target is not None and entry is not None
                key = target, entry, f"{new[k].flow} by {system.states[j].compartment}"
                routes[key] = factored(routes.get(key, 0) + self._algebra.rational(rate) * days[course.index(j)])
        return {key: cases for key, cases in routes.items() if cases != 0}

    def _course(self, state: Mapping[Expr, Expr], infectious: set[int]) -> tuple[list[int], list[list[Rational]]]:
        """The infected states from which a case can still infect others, and V for these."""
        system = self._system
        changes = system.net_change(
            [dataclasses.replace(t, target=None) if t.infection else t for t in system.transfers]
        )
        slopes = self._slopes([-changes[i] for i in self._infected], state)
        exits = {(self._infected[k], j): slope for (k, j), slope in slopes.items()}
        course = sorted(Graph(exits).reached(infectious))
        return course, [[self._algebra.rational(exits.get((i, j), ZERO)) for j in course] for i in course]

    def _slopes(self, amounts: Sequence[Expr], state: Mapping[Expr, Expr]) -> dict[tuple[int, int], Expr]:
        """Those that are not 0 at this state, by the amount's position and the infected state."""
        slopes = jacobian(amounts, [self._system.symbols[i] for i in self._infected])
        values = zip(slopes, self._at_base(list(slopes.values()), state), strict=True)
        return {(k, self._infected[j]): slope for (k, j), slope in values if slope is not ZERO}

    def _radius(
        self,
        matrix: Mapping[tuple[int, int], Rational],
        routes: Mapping[tuple[int, int, str], Rational],
        members: Sequence[int],
    ) -> list[Term]:
        """Of a part of the matrix whose members all infect each other."""
        expression = self._algebra.expression
        block = [[factored(matrix.get((i, j), 0)) for j in members] for i in members] if len(members) > 1 else []
        if _has_rank_one(block):
            own = [(route, cases) for (i, j, route), cases in routes.items() if i == j and i in members]
            return [Term(expression(cases), remark=route) for route, cases in own]
        entries = [entry for row in block for entry in row if entry != 0]
        if len(entries) == len(members):  # a cycle, as from hosts to vectors and back
            product = expression(factored(functools.reduce(lambda a, b: a * b, entries)))
            return [Term(make("sqrt", product) if len(members) == 2 else product ** (1 / len(members)))]
        if len(members) == 2:
            (a, b), (c, d) = ([ZERO if entry == 0 else expression(entry) for entry in row] for row in block)
            return [Term((a + d + make("sqrt", (a - d) ** 2 + 4 * b * c)) / 2)]
        raise NoClosedForm

    def _at_base(self, exprs: Sequence[Expr], state: Mapping[Expr, Expr]) -> list[Expr]:
        """At t = 0 and this state, with each condition decided as the base parameters decide it."""

        def decided(node: Expr) -> Expr:
            if node.op in TRUTHS:
                return ONE if self._value(node) else ZERO
            if node.op in ("min", "max"):
                return (min if node.op == "min" else max)(node.args, key=self._value)
            return node.args[0] if node.op == "living" else node

        return rewrite(substitute(exprs, {**self._clock, **state}), decided)

    def _value(self, expr: Expr) -> float:
        return float(evaluate([expr], self._base)[0])


def _has_rank_one(block: Sequence[Sequence[Rational]]) -> bool:
    if any(entry == 0 for row in block for entry in row):
        return False
    others = itertools.product(range(1, len(block)), repeat=2)
    return all(factored(block[i][j] * block[0][0] / (block[i][0] * block[0][j])) == 1 for i, j in others)
