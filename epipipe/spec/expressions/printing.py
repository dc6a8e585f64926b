"""Expr to text that the parser reads back as the same expression."""

from __future__ import annotations

import math

from epipipe.spec.expressions.expr import Expr, walk
from epipipe.spec.expressions.operators import ATOM, CHOICE, COMPARISON, NOT, OPERATORS, OR, POWER, SIGN
from epipipe.spec.names import is_name

Printed = tuple[str, int]
"""Text, and how tightly it binds."""


def text(expr: Expr) -> str:
    """With no more brackets than it needs. Lowered expressions print too, for people only."""
    done: dict[Expr, Printed] = {}
    for node in walk([expr]):
        done[node] = _printed(node, [done[arg] for arg in node.args]) if node.args else _leaf(node)
    return done[expr][0]


def number(value: float) -> str:
    """The shortest text that gives the same number."""
    return repr(float(value)).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")


def _leaf(node: Expr) -> Printed:
    match node.op:
        case "num":
            return "pi" if node.value == math.pi else number(node.value), SIGN if node.value < 0 else ATOM
        case "time":
            return "t", ATOM
        case "Rt":
            return "Rt", ATOM
        case "on":
            return f"on({node.value})", ATOM
    return str(node.value), ATOM


def _printed(node: Expr, args: list[Printed]) -> Printed:
    first = args[0]
    match node.op:
        case "pow":
            return f"{_within(first, ATOM)}**{_within(args[1], SIGN)}", POWER
        case op if op in OPERATORS and OPERATORS[op].sign:
            sign, level = OPERATORS[op].sign, OPERATORS[op].level
            # Without its brackets, (a < b) < c would read as a chain.
            left = _within(first, level + 1 if level == COMPARISON else level)
            return f"{left} {sign} {_within(args[1], level + 1)}", level
        case "neg":
            return f"-{_within(first, SIGN)}", SIGN
        case "not":
            return f"not {_within(first, NOT)}", NOT
        case "where":
            return f"{_within(args[1], OR)} if {_within(first, OR)} else {args[2][0]}", CHOICE
        case "pick":
            plain = not set(node.value) & set("[]")
            return f"{first[0]}[{node.value if plain else _quoted(node.value)}]", ATOM
        case "active" if node.args[0].op == "name":
            name = first[0] if is_name(first[0]) else _quoted(first[0])
            return f"active({name}{'' if node.value is None else f'[{node.value}]'})", ATOM
        case "sum" if node.value is not None:
            return f"sum({first[0]}, {node.value})", ATOM
        case "living":
            return first
        case "row":
            return f"{first[0]}[{node.value}]", ATOM
    return f"{node.op}({', '.join(arg for arg, _ in args)})", ATOM


def _within(printed: Printed, level: int) -> str:
    return printed[0] if printed[1] >= level else f"({printed[0]})"


def _quoted(label: str) -> str:
    return f'"{label}"' if "'" in label else f"'{label}'"
