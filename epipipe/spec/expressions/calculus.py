"""Exact derivatives of expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from epipipe.spec.expressions.expr import ONE, TRUTHS, ZERO, Expr, make, sum_of, walk, where

Held = Callable[[Expr, int], bool]
"""Whether operand number i of a node is to be held constant."""


def partials(node: Expr) -> tuple[Expr, ...]:
    """The derivative of a node by each of its operands."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return ONE, ONE
        case "sub":
            return ONE, -ONE
        case "mul":
            return b, a
        case "div":
            return 1 / b, -(node / b)
        case "pow":
            return b * a ** (b - 1), where(make("gt", a, 0), node * make("log", a), 0)
        case "neg":
            return (-ONE,)
        case "exp":
            return (node,)
        case "log":
            return (1 / a,)
        case "expm1":
            return (make("exp", a),)
        case "log1p":
            return (1 / (1 + a),)
        case "sqrt":
            return (0.5 / node,)
        case "sin":
            return (make("cos", a),)
        case "cos":
            return (-make("sin", a),)
        case "tanh":
            return (1 - node * node,)
        case "living":
            return (ONE,)
        case op if op in TRUTHS:
            return (ZERO,) * len(node.args)
    raise ValueError(f"'{node.op}' has no derivative")


def _chain(node: Expr, changes: Sequence[Expr]) -> Expr:
    """The change of a node, given the changes of its operands."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        # A branch is selected, never multiplied by 0: the one not taken may be NaN.
        case "where":
            return where(a, changes[1], changes[2])
        case "abs":
            return where(make("lt", a, 0), -changes[0], changes[0])
        case "min" | "max":
            # At a tie, as at the disease-free state of min(rate * I, 0), the direction of the change decides.
            first = make("lt" if node.op == "min" else "gt", a, b)
            return where(make("eq", a, b), make(node.op, *changes), where(first, *changes))
        case "sub":
            return changes[0] - changes[1]
        case "neg":
            return -changes[0]
        case "div":
            return (changes[0] - node * changes[1]) / b
        case "contacts" | "row":
            return make(node.op, *changes, value=node.value)
    return sum_of(partial * change for partial, change in zip(partials(node), changes, strict=True))


def directional(roots: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """How fast each root changes when the nodes in `direction` change at the given speeds.

    The result is as large as the roots, whatever the number of groups.
    """
    change: dict[Expr, Expr] = {}
    for node in walk(roots, stop=direction.__contains__):
        if node in direction:
            change[node] = direction[node]
            continue
        changes = [change[arg] for arg in node.args]
        change[node] = _chain(node, changes) if any(c is not ZERO for c in changes) else ZERO
    return [change[root] for root in roots]


def jacobian(roots: Sequence[Expr], by: Sequence[Expr], held: Held | None = None) -> dict[tuple[int, int], Expr]:
    """The entries (root, variable) that are not always 0.

    Any node can be a variable. List the `row` nodes among them to cut the coupling between groups, whose entries
    otherwise number the square of the groups.
    """
    column = {node: j for j, node in enumerate(by)}
    gradient: dict[Expr, dict[int, Expr]] = {}
    for node in walk(roots, stop=column.__contains__):
        if node in column:
            gradient[node] = {column[node]: ONE}
        elif node.op == "row":
            gradient[node] = _row_gradient(node, gradient)
        elif node.op != "contacts":
            parts = [{} if held and held(node, i) else gradient[arg] for i, arg in enumerate(node.args)]
            entries = {j: _chain(node, [part.get(j, ZERO) for part in parts]) for j in sorted(set().union(*parts))}
            gradient[node] = {j: entry for j, entry in entries.items() if entry is not ZERO}
    return {(i, j): entry for i, root in enumerate(roots) for j, entry in gradient[root].items()}


def _row_gradient(node: Expr, gradient: Mapping[Expr, dict[int, Expr]]) -> dict[int, Expr]:
    contacts = node.args[0]
    terms: dict[int, list[Expr]] = {}
    for weight, mixed in zip(contacts.value[node.value], contacts.args, strict=True):
        for j, entry in gradient[mixed].items() if weight else ():
            terms.setdefault(j, []).append(weight * entry)
    return {j: sum_of(terms[j]) for j in sorted(terms)}
