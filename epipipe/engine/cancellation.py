"""Rewrites the usual ways of losing a tiny number against 1, such as the incidence `1 - exp(-beta * I / N)`."""

from __future__ import annotations

from epipipe.spec.expressions.expr import ONE, Expr, make


def without_cancellation(node: Expr) -> Expr:
    """A rule for `rewrite`."""
    if node.op == "log" and (small := _beyond_one(node.args[0])):
        return make("log1p", small)
    if node.op == "sub" and ONE in node.args:
        a, b = node.args
        if exponent := _logarithm(b if a is ONE else a):
            return -make("expm1", exponent) if a is ONE else make("expm1", exponent)
    return node


def _beyond_one(node: Expr) -> Expr | None:
    """x, where the node is 1 + x."""
    if node.op == "add" and ONE in node.args:
        return node.args[node.args[0] is ONE]
    return -node.args[1] if node.op == "sub" and node.args[0] is ONE else None


def _logarithm(node: Expr) -> Expr | None:
    """Of exp(x) or (1 + x) ** y."""
    if node.op == "pow" and (small := _beyond_one(node.args[0])):
        return node.args[1] * make("log1p", small)
    return node.args[0] if node.op == "exp" else None
