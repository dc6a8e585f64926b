"""A System in heyoka's expressions, in the form that suits a Taylor method.

There, a product of two series costs the square of the order, and a sum or a product with a parameter only the order.
So whatever depends on the inputs alone is worked out beforehand, and like terms are collected.
"""

from __future__ import annotations

import operator
from typing import Any

import heyoka

from epipipe.spec.expressions.expr import ONE, ZERO, Expr, find, make, num, walk
from epipipe.spec.system import System

Terms = dict[Expr, Expr]
"""A sum: each varying factor, or ONE, with its coefficient, which depends on the inputs alone."""

_OPERATORS = {"mul": operator.mul, "div": operator.truediv, "pow": operator.pow}


class HeyokaSystem:
    def __init__(self, system: System) -> None:
        variables = [heyoka.expression(f"y{i}") for i in range(len(system.states))]
        self._factors: dict[Expr, Any] = dict(zip(system.symbols, variables, strict=True))
        self._terms: dict[Expr, Terms] = {}
        self._numbers: dict[Expr, int] = {}
        for node in walk(system.derivatives):
            self._terms[node] = self._collected(node)
        self.equations = [(y, self._sum(self._terms[f])) for y, f in zip(variables, system.derivatives, strict=True)]

    @property
    def parameters(self) -> list[Expr]:
        """What `heyoka.par[i]` stands for."""
        return list(self._numbers)

    def _collected(self, node: Expr) -> Terms:
        if node.op == "contacts":
            return {}
        if not find([node], "state", "time"):
            return {ONE: node}
        parts = [self._terms[arg] for arg in node.args]
        fixed = [list(part) == [ONE] for part in parts]
        match node.op:
            case "add" | "sub" | "neg":
                signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[node.op]
                return _combined([(num(sign), part) for sign, part in zip(signs, parts, strict=True)])
            case "mul" if any(fixed):
                return _combined([(parts[fixed[1]][ONE], parts[not fixed[1]])])
            case "div" if fixed[1]:
                return _combined([(1 / parts[1][ONE], parts[0])])
            case "mul" if len(parts[0]) == len(parts[1]) == 1:
                ((left, a),), ((right, b),) = (part.items() for part in parts)
                self._factors[left * right] = self._factor(left) * self._factor(right)
                return {left * right: a * b}
        self._factors.setdefault(node, None if node.op == "state" else self._varying(node))
        return {node: ONE}

    def _varying(self, node: Expr) -> Any:
        if node.op == "time":
            return heyoka.time
        if node.op == "row":
            weights, mixed = node.args[0].value[node.value], node.args[0].args
            return self._sum(_combined([(num(w), self._terms[x]) for w, x in zip(weights, mixed, strict=True)]))
        args = [self._sum(self._terms[arg]) for arg in node.args]
        return args[0] if node.op == "living" else (_OPERATORS.get(node.op) or getattr(heyoka, node.op))(*args)

    def _factor(self, node: Expr) -> Any:
        return heyoka.expression(1.0) if node is ONE else self._factors[node]

    def _sum(self, terms: Terms) -> Any:
        return heyoka.sum([self._coefficient(weight) * self._factor(factor) for factor, weight in terms.items()])

    def _coefficient(self, node: Expr) -> Any:
        if node.op == "num":
            return heyoka.expression(node.value)
        return heyoka.par[self._numbers.setdefault(node, len(self._numbers))]


def _combined(weighted: list[tuple[Expr, Terms]]) -> Terms:
    total: Terms = {}
    for weight, terms in weighted:
        for factor, coefficient in terms.items():
            total[factor] = make("add", total.get(factor, ZERO), weight * coefficient)
    return {factor: coefficient for factor, coefficient in total.items() if coefficient is not ZERO}
