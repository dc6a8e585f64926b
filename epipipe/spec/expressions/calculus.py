"""Exact derivatives of expressions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence

from epipipe.spec.expressions.expr import ONE, TRUTHS, ZERO, Expr, make, sum_of, walk, where
from epipipe.spec.expressions.operators import OPERATORS
from epipipe.spec.expressions.parser import parse

_STEP = 1e-5  # relative

Held = Callable[[Expr, int], bool]
"""Whether operand number i of a node is to be held constant."""


def partials(node: Expr) -> tuple[Expr, ...]:
    """The derivative of a node by each of its operands."""
    if node.op in TRUTHS:
        return (ZERO,) * len(node.args)
    values = {"a": node.args[0], "b": node.args[-1], "y": node}
    return tuple(_filled_in(formula, values) for formula in _formulas(node.op))


@functools.cache
def _formulas(op: str) -> tuple[Expr, ...]:
    if op not in OPERATORS or not OPERATORS[op].partials:
        raise ValueError(f"'{op}' has no derivative")
    return tuple(parse(formula) for formula in OPERATORS[op].partials)


def _filled_in(formula: Expr, values: Mapping[str, Expr]) -> Expr:
    if formula.op == "name":
        return values[formula.value]
    if formula.op == "num":
        return formula
    return make(formula.op, *(_filled_in(arg, values) for arg in formula.args))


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
        case "floor" | "ceil":
            return ZERO
        case "mod":
            return changes[0] - make("floor", a / b) * changes[1]
        case "add":
            return changes[0] + changes[1]
        case "mul":
            return b * changes[0] + a * changes[1]
        case "sub":
            return changes[0] - changes[1]
        case "neg":
            return -changes[0]
        case "div":
            return (changes[0] - node * changes[1]) / b
        case "search":
            return make("nudged", *changes)
        case "found":
            return _difference(node, changes[0].args)
        case "contacts" | "row":
            return make(node.op, *changes, value=node.value)
    return sum_of(partial * change for partial, change in zip(partials(node), changes, strict=True))


def _difference(found: Expr, changes: Sequence[Expr]) -> Expr:
    """The result of a search has no formula, so its change is a central difference in each operand."""
    search, terms = found.args[0], []
    for i, (operand, change) in enumerate(zip(search.args, changes, strict=True)):
        step = _STEP * make("abs", operand)
        below, above = (
            make("search", *search.args[:i], moved, *search.args[i + 1 :], value=search.value)
            for moved in (operand - step, operand + step)
        )
        rise = make("found", above, value=found.value) - make("found", below, value=found.value)
        terms.append(change * (rise / (2 * step)))
    return sum_of(terms)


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
        elif node.op == "mul" and node.args[0].op == "num" and node.args[1] in column and held is None:
            gradient[node] = {column[node.args[1]]: node.args[0]}  # most moves, of which there can be very many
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
