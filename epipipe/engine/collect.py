"""Rewrites sums so that each moving term has one coefficient, which is then worked out outside the loop.

`-(a * E) - b * E + beta * I * S` becomes `(-a - b) * E + beta * (I * S)`.
"""

from __future__ import annotations

from collections.abc import Sequence

from epipipe.engine.pace import Paces
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, make, sum_of

Terms = dict[Expr, Expr]
"""A moving term, or ONE: its coefficient."""


def collected(roots: Sequence[Expr], paces: Paces) -> list[Expr]:
    found: dict[Expr, Terms] = {}
    for node in paces.moving(roots):
        found[node] = _terms(node, [found.get(arg, {ONE: arg}) for arg in node.args], paces)
    return [_written(found.get(root, {ONE: root})) for root in roots]


def _terms(node: Expr, operands: Sequence[Terms], paces: Paces) -> Terms:
    if node.op in ("add", "sub"):
        total = dict(operands[0])
        for term, coefficient in operands[1].items():
            total[term] = make(node.op, total.get(term, ZERO), coefficient)
        return total
    if node.op == "neg":
        return _scaled(operands[0], -ONE)
    if node.op in ("mul", "div"):
        (a, b), (left, right) = node.args, operands
        if not paces.moves(b):
            return _scaled(left, make(node.op, ONE, b))
        if not paces.moves(a) and node.op == "mul":
            return _scaled(right, a)
        (first, first_factor), (second, second_factor) = _factored(left), _factored(right)
        if node.op == "div":
            return {first / _written(right): first_factor}
        return {first * second: first_factor * second_factor}
    return {make(node.op, *map(_written, operands), value=node.value) if operands else node: ONE}


def _scaled(terms: Terms, factor: Expr) -> Terms:
    return {term: coefficient * factor for term, coefficient in terms.items()}


def _factored(terms: Terms) -> tuple[Expr, Expr]:
    return next(iter(terms.items())) if len(terms) == 1 else (_written(terms), ONE)


def _written(terms: Terms) -> Expr:
    """Plain terms need no product, and products come last, so that they wait the least for each other.

    States with one coefficient are added first: that sum is often needed again, and adding has units of its own.
    """
    plain = {term: factor * term for term, factor in terms.items() if term is ONE or (factor is ONE and not term.args)}
    total = sum_of(plain.values())
    alike: dict[tuple[bool, Expr], list[Expr]] = {}
    for term, factor in terms.items():
        if term not in plain:
            alike.setdefault((bool(term.args), factor), []).append(term)
    for (_, factor), each in sorted(alike.items(), key=lambda item: item[0][0]):
        total = total - sum_of(each) if factor is -ONE else total + factor * sum_of(each)
    return total
