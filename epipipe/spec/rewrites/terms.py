"""An expression multiplied out into terms, so that like terms are recognised however they were written.

A term is a number times powers of factors. A factor is a name, or whatever cannot be multiplied out: a function, or a
sum in a denominator. `beta * S * I / N` and `I / N * S * beta` are the same term.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from epipipe.spec import limits
from epipipe.spec.expressions.expr import ZERO, Expr, num, product_of

_ROUNDING = 1e-14  # 1 - 0.7 - 0.3 is not quite 0


@dataclass(frozen=True)
class Monomial:
    number: float
    powers: Mapping[Expr, int]  # by factor, in the order in which they were written

    @property
    def kind(self) -> Hashable:
        """The same for like terms."""
        return frozenset(self.powers.items())

    @property
    def expr(self) -> Expr:
        above = [factor**power for factor, power in self.powers.items() if power > 0]
        below = [factor**-power for factor, power in self.powers.items() if power < 0]
        return product_of([num(self.number), *above]) / product_of(below)

    def scaled(self, number: float) -> Monomial:
        return Monomial(self.number * number, self.powers)

    def __mul__(self, other: Monomial) -> Monomial:
        powers = dict(self.powers)
        for factor, power in other.powers.items():
            powers[factor] = powers.get(factor, 0) + power
        return Monomial(self.number * other.number, {factor: power for factor, power in powers.items() if power})

    def __pow__(self, exponent: int) -> Monomial:
        number = (num(self.number) ** exponent).value  # infinite, not an exception, where it overflows
        return Monomial(number, {factor: power * exponent for factor, power in self.powers.items()})

    def __truediv__(self, other: Monomial) -> Monomial:
        return self * other**-1


Whole = Callable[[Sequence[Monomial]], bool]


def collected(terms: Iterable[Monomial]) -> list[Monomial]:
    """With like terms added up, and those that cancel left out."""
    sums: dict[Hashable, Monomial] = {}
    for term in terms:
        old = sums.get(term.kind, Monomial(0, term.powers))
        sums[term.kind] = Monomial(old.number + term.number, old.powers)
        if abs(old.number + term.number) <= _ROUNDING * abs(old.number):
            del sums[term.kind]
    return list(sums.values())


def factored(terms: Sequence[Monomial]) -> Expr:
    """The sum, with the factors that all terms share taken out of it: `(1 - p) * sigma`."""
    if len(terms) == 1:
        return terms[0].expr
    common = {f: power for f, power in terms[0].powers.items() if all(t.powers.get(f) == power for t in terms)}
    inner = ZERO
    for term in sorted(terms, key=lambda term: term.number < 0):
        rest = Monomial(abs(term.number), term.powers) / Monomial(1, common)
        inner = inner + rest.expr if term.number > 0 else inner - rest.expr
    return Monomial(1, {inner: 1, **common}).expr


class Expansion:
    """Multiplies out several expressions, giving equal factors one spelling: `1 + a * I` is `I * a + 1`."""

    def __init__(self) -> None:
        self._spellings: dict[Hashable, Expr] = {}
        self._known: dict[tuple[Expr, Whole | None], list[Monomial]] = {}

    def terms(self, expr: Expr, whole: Whole | None = None) -> list[Monomial]:
        """A sum inside a product stays one factor if `whole` holds for its terms."""
        if (expr, whole) not in self._known:
            self._known[expr, whole] = self._multiplied_out(expr, whole)
        return self._known[expr, whole]

    def _multiplied_out(self, expr: Expr, whole: Whole | None) -> list[Monomial]:
        def multiplicand(part: Expr) -> list[Monomial]:
            terms = self.terms(part, whole)
            return [self._factor(part)] if len(terms) > 1 and whole and whole(terms) else terms

        match expr.op:
            case "num":
                return collected([Monomial(expr.value, {})])
            case "neg":
                return [term.scaled(-1) for term in self.terms(expr.args[0], whole)]
            case "add" | "sub":
                first, second = (self.terms(arg, whole) for arg in expr.args)
                return collected([*first, *(second if expr.op == "add" else (term.scaled(-1) for term in second))])
            case "mul":
                first, second = map(multiplicand, expr.args)
                limits.EQUATION_TERMS.check(len(first) * len(second))
                return collected(a * b for a in first for b in second)
            case "div":
                divisor = self._single(expr.args[1])
                return [term / divisor for term in multiplicand(expr.args[0])]
            case "pow" if expr.args[1].op == "num" and expr.args[1].value.is_integer():
                return [self._single(expr.args[0]) ** int(expr.args[1].value)]
        return [self._factor(expr)]

    def _single(self, expr: Expr) -> Monomial:
        terms = self.terms(expr)
        return terms[0] if len(terms) == 1 else self._factor(expr)

    def _factor(self, expr: Expr) -> Monomial:
        return Monomial(1, {self._spellings.setdefault(self._meaning(expr), expr): 1})

    def _meaning(self, expr: Expr) -> Hashable:
        def summed(part: Expr) -> Hashable:
            return frozenset((term.number, term.kind) for term in self.terms(part))

        if expr.op in ("add", "sub", "neg", "mul", "div"):
            return summed(expr)
        return expr.op, expr.value, *map(summed, expr.args)
