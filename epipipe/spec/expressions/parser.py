"""Text to Expr, by recursive descent with Python's precedence. Nothing that a user writes is ever executed."""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from epipipe.spec import limits
from epipipe.spec.clock import DAY, TimeUnit
from epipipe.spec.errors import StudyError, suggestion
from epipipe.spec.expressions.expr import TIME, ZERO, Expr, leaf, make, num, walk
from epipipe.spec.expressions.operators import (
    BY_SIGN,
    CHOICE,
    COMPARISON,
    FUNCTIONS,
    NOT,
    OR,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
)
from epipipe.spec.expressions.tokens import Token, comma_in_number, days_from, tokens

_LEVELS = {"if": CHOICE} | {sign: operator.level for sign, operator in BY_SIGN.items()}
_OTHER_SPELLINGS = {
    "ln": "log(x)",
    "log10": "log(x) / log(10)",
    "pow": "x ** y",
    "ifelse": "a if condition else b",
    "argmax": "peak_time(x)",
    "mean": "total(x) / days",
    **dict.fromkeys(("cumsum", "cumulative", "integral"), "total(x) for the sum over time"),
    **dict.fromkeys(("last", "end"), "final(x)"),
}
_LONG_SUM = 32


class Parsed(NamedTuple):
    expr: Expr
    mentions: tuple[Expr, ...]  # every `name`, `pick` and `active` written, even if folded away as in 0 * x


def parse(text: str, start: datetime.date | None = None, unit: TimeUnit = DAY) -> Expr:
    """The expression, with dates as times from `start`. Raises a StudyError without a place."""
    return parse_fully(text, start, unit).expr


def parse_fully(text: str, start: datetime.date | None = None, unit: TimeUnit = DAY) -> Parsed:
    try:
        parser = _Parser(text, start, unit)
        expr = parser.whole()
        limits.EXPRESSION_DEPTH.check(depth(expr))
    except StudyError as error:
        shown = " ".join((text if len(text) <= 60 else f"{text[:57]}...").split())
        raise StudyError(f"in '{shown}': {error.message}") from None
    return Parsed(expr, tuple(dict.fromkeys(parser.mentions)))


def depth(expr: Expr) -> int:
    depths: dict[Expr, int] = {}
    for node in walk([expr]):
        depths[node] = 1 + max((depths[arg] for arg in node.args), default=0)
    return depths[expr]


def _node(op: str, *args: Expr) -> Expr:
    if op == "div" and args[1] is ZERO:
        raise StudyError("this divides by 0. Correct the denominator.")
    node = make(op, *args)
    if node.op == "num" and not math.isfinite(node.value):
        raise StudyError("this is not a finite number. Look for an overflow, or the log or root of a negative number.")
    return node


def _paired(op: str, operands: Sequence[Expr]) -> Expr:
    """Combined pair by pair, so that hundreds of operands stay within the limit on depth."""
    if len(operands) <= 1:
        return operands[0] if operands else ZERO
    half = (len(operands) + 1) // 2
    return _node(op, _paired(op, operands[:half]), _paired(op, operands[half:]))


class _Parser:
    def __init__(self, text: str, start: datetime.date | None, unit: TimeUnit) -> None:
        self.pending = list(tokens(text))[::-1]
        self.text = text
        self.start, self.unit = start, unit
        self.depth = 0
        self.mentions: list[Expr] = []

    def whole(self) -> Expr:
        expr = self.expression(CHOICE)
        if self.pending[-1].kind != "end":
            raise self.unexpected("the end")
        return expr

    def sees(self, *symbols: str) -> bool:
        return self.pending[-1].kind == "symbol" and self.pending[-1].text in symbols

    def takes(self, symbol: str) -> bool:
        if not self.sees(symbol):
            return False
        self.pending.pop()
        return True

    def next_level(self) -> int | None:
        """The precedence of the operator that comes next, if one does."""
        return _LEVELS[self.pending[-1].text] if self.sees(*_LEVELS) else None

    def take_operator(self) -> str:
        return BY_SIGN[self.pending.pop().text].name

    def expect(self, symbol: str) -> None:
        if not self.takes(symbol):
            raise self.unexpected(f"'{symbol}'")

    def unexpected(self, wanted: str) -> StudyError:
        """What follows a complete operand is not what the grammar allows."""
        kind, text = self.pending[-1]
        if kind == "end":
            return StudyError(f"{wanted} is missing at the end. Add it.")
        if kind == "label":
            return StudyError(f"[{text}] can only follow a name, as in H[elder].")
        if kind != "symbol" or text == "(":
            return StudyError(
                f"an operator is missing before '{text}'. Write a product with *, and no unit or space in a number."
            )
        if text == ",":
            return StudyError("a comma has no place here. Write numbers as 0.5 and 1000000, and lists in [...].")
        return StudyError(f"expected {wanted}, but found '{text}'. Check the brackets.")

    def expression(self, lowest: int) -> Expr:
        """An operand, and all that follows it by operators of at least this level."""
        self.depth += 1
        limits.EXPRESSION_DEPTH.check(self.depth)
        left = self.operand(lowest)
        chains: Mapping[int, Callable[[Expr], Expr]] = {CHOICE: self.choice, COMPARISON: self.comparison, SUM: self.sum}
        while (level := self.next_level()) is not None and level >= lowest:
            if level in chains:
                left = chains[level](left)
            else:
                op = self.take_operator()
                left = _node(op, left, self.expression(SIGN if level == POWER else level + 1))
        self.depth -= 1
        return left

    def choice(self, then: Expr) -> Expr:
        self.expect("if")
        condition = self.expression(OR)
        self.expect("else")
        return _node("where", condition, then, self.expression(CHOICE))

    def comparison(self, left: Expr) -> Expr:
        links = []
        while self.next_level() == COMPARISON:
            op, right = self.take_operator(), self.expression(SUM)
            links.append(_node(op, left, right))
            left = right
        return _paired("and", links)

    def sum(self, first: Expr) -> Expr:
        terms = []
        while self.next_level() == SUM:
            terms.append((self.take_operator(), self.expression(PRODUCT)))
        if len(terms) > _LONG_SUM:
            added = [first, *(term for op, term in terms if op == "add")]
            return _node("sub", _paired("add", added), _paired("add", [term for op, term in terms if op == "sub"]))
        for op, term in terms:
            first = _node(op, first, term)
        return first

    def operand(self, lowest: int) -> Expr:
        token = self.pending.pop()
        match token:
            case Token("number", text):
                return _node("add", num(float(text)), ZERO)
            case Token("date", text):
                return num(days_from(self.start, text) / self.unit.days)
            case Token("name", text):
                return self.call(text) if self.takes("(") else self.name(text)
            case Token("symbol", "-"):
                return _node("neg", self.expression(SIGN))
            case Token("symbol", "+"):
                return self.expression(SIGN)
            case Token("symbol", "not") if lowest <= NOT:
                return _node("not", self.expression(NOT))
            case Token("symbol", "("):
                inner = self.expression(CHOICE)
                self.expect(")")
                return inner
            case Token("label", text):
                raise StudyError(f"[{text}] can only follow a name, as in H[elder]. Use round brackets for arithmetic.")
        where = "at the end" if token.kind == "end" else f"before '{token.text}'"
        raise StudyError(f"a number or a name is missing {where}. Add one.")

    def name(self, text: str) -> Expr:
        if text in ("t", "pi"):
            return TIME if text == "t" else num(math.pi)
        node = leaf("name", text)
        if self.pending[-1].kind == "label":
            node = make("pick", node, value=self.pending.pop().text)
        self.mentions.append(node)
        return node

    def call(self, function: str) -> Expr:
        if function not in FUNCTIONS:
            other = _OTHER_SPELLINGS.get(function)
            advice = f"Write {other}." if other else suggestion(function, FUNCTIONS)
            product = "" if other or advice.startswith("Did") else f" For a product, write {function} * (...)."
            raise StudyError(f"'{function}' is not a function. {advice}{product}")
        if function == "active":
            return self.active()
        if function == "sum":
            return self.sum_over_groups()
        args = [] if self.sees(")") else [self.expression(CHOICE)]
        while self.takes(","):
            args.append(self.expression(CHOICE))
        self.expect(")")
        operator = FUNCTIONS[function]
        if operator.is_variadic and len(args) >= 2:
            self.refuse_split_number(args)
            return _paired(function, args)
        if operator.is_variadic or len(args) != len(operator.arguments):
            over_time = ", or peak(x) for the largest value over time" if function == "max" else ""
            raise StudyError(f"{function} has the wrong number of arguments. Write {operator.usage}{over_time}.")
        return _node(function, *args)

    def refuse_split_number(self, args: Sequence[Expr]) -> None:
        """min(doses, 1,500) is the least of three values. Its spacing, or two numbers in a row, give it away."""
        if len(args) < 3:
            return
        for left, right in itertools.pairwise(args):
            if left.op == "num" and (right.op == "num" or ", " in self.text):
                split = re.search(rf"[(,]\s*({left.value:.0f}(?:,[0-9]+)+)", self.text)
                if split and left.value.is_integer():
                    raise StudyError(comma_in_number(split[1]))

    def sum_over_groups(self) -> Expr:
        summed, dimension = self.expression(CHOICE), None
        if self.takes(","):
            kind, dimension = self.pending.pop()
            if kind != "name" or not self.sees(")"):
                raise StudyError("sum adds up groups: all of them in sum(x), or along one dimension in sum(x, age).")
        self.expect(")")
        return make("sum", summed, value=dimension)

    def active(self) -> Expr:
        kind, text = self.pending.pop()
        label = self.pending.pop().text if self.pending and self.pending[-1].kind == "label" else None
        if kind not in ("name", "quoted") or not self.takes(")"):
            raise StudyError(
                "active takes the name of one intervention, as in active(lockdown) or active('stay home')."
            )
        self.mentions.append(make("active", leaf("name", text), value=label))
        return self.mentions[-1]
