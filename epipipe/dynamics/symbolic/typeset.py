"""Expressions set as LaTeX or MathML, in the order in which they were written."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from epipipe.spec.expressions.expr import Expr
from epipipe.spec.expressions.operators import AND, ATOM, COMPARISON, NOT, OPERATORS, OR, POWER, PRODUCT, SUM

_GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho "  # noqa: SIM905
        "sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        "αβγδϵεζηθϑικλμνξπρστυϕφχψωΓΔΘΛΞΠΣΦΨΩ",
        strict=True,
    )
)
_LATEX_COMMANDS = {letter: name for name, letter in _GREEK.items()} | {
    "≤": "le",
    "≥": "ge",
    "≠": "ne",
    "·": "cdot",
    "×": "times",
}
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:_(\w+)|(\d+))")

_INFIX = {
    name: (operator.typeset or operator.sign, operator.level)
    for name, operator in OPERATORS.items()
    if operator.level in (COMPARISON, SUM)
}


@dataclass(frozen=True)
class Notation:
    """How to write each piece. `forms` are templates for pieces that hold other pieces."""

    escape: Callable[[str], str]
    forms: Mapping[str, str]

    def token(self, form: str, text: str) -> str:
        return self.forms[form].format(self.escape(text))

    def form(self, form: str, *pieces: str) -> str:
        return self.forms[form].format(*pieces)

    def name(self, name: str) -> str:
        parts = _SUBSCRIPTED.fullmatch(name)
        if parts and (len(parts[1]) == 1 or parts[1] in _GREEK):
            return self.form("subscript", self.name(parts[1]), self.name(parts[2] or parts[3]))
        letters = _GREEK.get(name, name)
        return self.token("number" if name.isdigit() else "letter" if len(letters) == 1 else "word", letters)

    def expression(self, expr: Expr, weakest: int = 0) -> str:
        """In brackets if it binds more weakly than `weakest`."""
        text, strength = self._node(expr)
        return self.form("brackets", text) if strength < weakest else text

    def term(self, expr: Expr) -> str:
        """Fit to follow a plus or a minus."""
        return self.expression(expr, PRODUCT)

    def _node(self, node: Expr) -> tuple[str, int]:
        args = node.args
        match node.op:
            case "num":
                return self._number(node.value)
            case "name" | "time":
                return self.name(node.value or "t"), ATOM
            case "pick":
                return self.expression(args[0]) + self.token("word", f"[{node.value}]"), ATOM
            case "neg":
                return self.token("operator", "−") + self.term(args[0]), SUM
            case "mul":
                joint = self.token("operator", "·") if _leftmost(args[1]).op == "num" else self.form("space")
                return self.term(args[0]) + joint + self.term(args[1]), PRODUCT
            case "div":
                return self.form("fraction", *map(self.expression, args)), POWER
            case "pow":
                return self.form("power", self.expression(args[0], ATOM), self.expression(args[1])), POWER
            case "sqrt":
                return self.form("root", self.expression(args[0])), POWER
            case op if op in _INFIX:
                sign, strength = _INFIX[op]
                left, right = self.expression(args[0], SUM), self.expression(args[1], strength + 1)
                return left + self.token("operator", sign) + right, strength
            case "and" | "or":
                strength = AND if node.op == "and" else OR
                return self.token("text", node.op).join(self.expression(arg, strength) for arg in args), strength
            case "not":
                return self.token("text", "not") + self.expression(args[0], NOT), NOT
            case "where":
                condition, then, otherwise = (self.expression(arg, OR) for arg in args)
                return then + self.token("text", "if") + condition + self.token("text", "else") + otherwise, 0
        arguments = self.token("operator", ",").join(map(self.expression, args))
        if node.op == "sum" and node.value is not None:
            arguments += self.token("operator", ",") + self.token("word", node.value)
        return self.token("word", node.op) + self.form("brackets", arguments), POWER

    def _number(self, value: float) -> tuple[str, int]:
        if value == math.pi:
            return self.name("pi"), ATOM
        digits, _, exponent = f"{abs(value):.10g}".partition("e")
        text, strength = self.token("number", digits), ATOM
        if exponent:
            power = self.form("power", self.token("number", "10"), self._number(int(exponent))[0])
            text, strength = text + self.token("operator", "×") + power, PRODUCT
        return (self.token("operator", "−") + text, SUM) if value < 0 else (text, strength)


def _leftmost(node: Expr) -> Expr:
    while node.op in ("mul", "pow"):
        node = node.args[0]
    return node


def _latex_character(character: str) -> str:
    if character in _LATEX_COMMANDS:
        return rf"\{_LATEX_COMMANDS[character]} "
    special = {"−": "-", "\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim "}
    return special.get(character, "\\" + character if character in "_#$%&{}" else character)


LATEX = Notation(
    escape=lambda text: "".join(map(_latex_character, text)),
    forms={
        "letter": "{}",
        "number": "{}",
        "word": r"\mathrm{{{}}}",
        "text": r"\text{{ {} }}",
        "operator": " {} ",
        "space": r"\,",
        "subscript": "{}_{{{}}}",
        "fraction": r"\frac{{{}}}{{{}}}",
        "power": "{{{}}}^{{{}}}",
        "root": r"\sqrt{{{}}}",
        "brackets": r"\left({}\right)",
        "remark": r" && \text{{{}}}",
    },
)

MATHML = Notation(
    escape=html.escape,
    forms={
        "letter": "<mi>{}</mi>",
        "number": "<mn>{}</mn>",
        "word": "<mi>{}</mi>",
        "text": "<mtext>\u00a0{}\u00a0</mtext>",
        "operator": "<mo>{}</mo>",
        "space": '<mspace width="0.2em"></mspace>',
        "subscript": "<msub>{}{}</msub>",
        "fraction": "<mfrac><mrow>{}</mrow><mrow>{}</mrow></mfrac>",
        "power": "<msup><mrow>{}</mrow><mrow>{}</mrow></msup>",
        "root": "<msqrt>{}</msqrt>",
        "brackets": "<mrow><mo>(</mo>{}<mo>)</mo></mrow>",
        "remark": '<mspace width="1.5em"></mspace><mtext mathsize="85%">({})</mtext>',
    },
)
