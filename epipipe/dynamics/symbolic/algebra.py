"""Factored rational functions, by SymPy, with a bound on the work."""

from __future__ import annotations

import contextlib
import functools
import inspect
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from types import FrameType
from typing import Any

import sympy

from epipipe.dynamics.symbolic.written_equations import total
from epipipe.spec.expressions.expr import Expr, make, num, product_of, walk

MAX_CALLS = 1_500_000
"""Python calls that SymPy may make for one formula: a few seconds, and the same on a busy machine."""

_MAX_INTEGER = 1000
_MAX_POWER = 4
_MAX_DEGREE = 200
_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "living": lambda total: total,
}
# Those that SymPy calls by another name. A formula has no conditions: they are decided at the base parameters.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": sympy.Abs,
    "ceil": sympy.ceiling,
    "mod": sympy.Mod,
    "min": sympy.Min,
    "max": sympy.Max,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
}

Rational = Any  # a SymPy expression


class NoClosedForm(Exception):
    """There is none of a kind that we look for, or it takes too long to find."""


class _Exhausted(BaseException):
    """Not an Exception, so that nothing inside SymPy catches it."""


@contextlib.contextmanager
def bounded_effort() -> Iterator[None]:
    """Raise NoClosedForm once this thread has made MAX_CALLS Python calls."""
    calls = MAX_CALLS

    def count(frame: FrameType, event: str, argument: Any) -> None:
        nonlocal calls
        calls -= 1
        # An exception raised in a finaliser or a closing generator would be swallowed, and the counting would stop.
        if calls < 0 and _can_raise(frame):
            raise _Exhausted

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    except (_Exhausted, RecursionError):
        raise NoClosedForm from None
    finally:
        sys.settrace(previous)


def _can_raise(frame: FrameType) -> bool:
    code = frame.f_code
    module = frame.f_globals.get("__name__", "sympy.")  # SymPy generates some functions outside any module
    return (
        module.startswith(("sympy.", "epipipe."))
        and not code.co_flags & inspect.CO_GENERATOR
        and code.co_name != "<module>"
    )


class Algebra:
    """Converts between our expressions and SymPy's.

    Whatever is not rational (a function, a root, a decimal) becomes a symbol of its own. So SymPy meets only small
    integers and low degrees, and no single call of it can take long.
    """

    def __init__(self, names: Sequence[Expr], value_of: Callable[[Expr], float]) -> None:
        """Results list the names in this order. `value_of` evaluates at the base parameters."""
        self._value_of = value_of
        self._symbols: dict[Expr, Any] = {}
        self._nodes: dict[Any, Expr] = {}
        for name in names:
            self._symbol(name)

    def rational(self, expr: Expr) -> Rational:
        done: dict[Expr, Rational] = {}
        degree: dict[Expr, float] = {}
        for node in walk([expr], stop=lambda node: not _is_rational(node)):
            if not _is_rational(node):
                done[node], degree[node] = self._symbol(node), 1
            elif node.op == "num":
                done[node], degree[node] = sympy.Integer(int(node.value)), 1
            else:
                degree[node] = _degree(node, [degree[arg] for arg in node.args])
                done[node] = _OPERATORS[node.op](*(done[arg] for arg in node.args))
        return factored(done[expr])

    def expression(self, rational: Rational) -> Expr:
        """One fraction, whose factors are positive at the base parameters: 1 - efficacy, not -(efficacy - 1)."""
        coefficient, factors = rational.as_coeff_mul()
        above: list[Expr] = []
        below: list[Expr] = []
        for base, power in (factor.as_base_exp() for factor in sorted(factors, key=self._order)):
            if base.is_Add and self._value_of(self._sum(base)) < 0:
                base, coefficient = -base, coefficient * (-1) ** power
            factor = self._sum(base) if base.is_Add else self._nodes[base]
            (above if power > 0 else below).append(factor ** abs(int(power)))
        fraction = product_of([num(abs(coefficient.p)), *above]) / product_of([num(coefficient.q), *below])
        return -fraction if coefficient < 0 else fraction

    def _sum(self, polynomial: Rational) -> Expr:
        terms = sorted(polynomial.args, key=self._order)
        gains = [self.expression(term) for term in terms if not term.could_extract_minus_sign()]
        losses = [self.expression(-term) for term in terms if term.could_extract_minus_sign()]
        return functools.reduce(lambda left, right: make("sub", left, right), losses, total(gains))

    def _order(self, part: Rational) -> tuple[Any, ...]:
        """Numbers, then names, then sums, each in the order of the names."""
        names = sorted((self._nodes[symbol].op != "num", symbol.name) for symbol in part.free_symbols)
        return part.has(sympy.Add), names

    def _symbol(self, node: Expr) -> Rational:
        if node not in self._symbols:
            self._symbols[node] = symbol = sympy.Symbol(f"x{len(self._symbols):05}")
            self._nodes[symbol] = node
        return self._symbols[node]


def as_sympy(expr: Expr) -> Any:
    """The whole of a written expression, functions and decimals too, with a plain symbol for each name."""
    done: dict[Expr, Any] = {}
    for node in walk([expr]):
        if node.op == "name":
            done[node] = sympy.Symbol(node.value)
        elif node.op == "num":
            done[node] = sympy.Integer(int(node.value)) if node.value.is_integer() else sympy.Float(node.value)
        else:
            function = _OPERATORS.get(node.op) or _FUNCTIONS.get(node.op) or getattr(sympy, node.op)
            done[node] = function(*(done[arg] for arg in node.args))
    return done[expr]


def _is_rational(node: Expr) -> bool:
    if node.op == "num":
        return abs(node.value) <= _MAX_INTEGER and node.value.is_integer()
    if node.op == "pow":
        return node.args[1].op == "num" and node.args[1].value in range(_MAX_POWER + 1)
    return node.op in _OPERATORS


def _degree(node: Expr, degrees: Sequence[float]) -> float:
    """Integers count as degree 1, which bounds their size too."""
    if node.op == "pow":
        degree = degrees[0] * node.args[1].value
    else:
        degree = sum(degrees) if node.op in ("mul", "div") else max(degrees)
    if degree > _MAX_DEGREE:
        raise NoClosedForm
    return degree


def factored(rational: Rational) -> Rational:
    rational = sympy.Integer(rational) if isinstance(rational, int) else rational
    if rational.has(sympy.zoo, sympy.nan):
        raise NoClosedForm
    return sympy.Mul(*(_factored_power(*factor.as_base_exp()) for factor in sympy.Mul.make_args(rational)))


@functools.lru_cache(maxsize=1024)
def _factored_power(base: Rational, power: Rational) -> Rational:
    """Most sums are sums of rates, which have no factors; SymPy takes long to find that out."""
    linear = all(term.as_coeff_Mul()[1].is_Atom for term in sympy.Add.make_args(base))
    parts = (factor.as_base_exp() for factor in sympy.Mul.make_args(base if linear else sympy.factor(base)))
    return sympy.Mul(*(each ** (exponent * power) for part, exponent in parts for each in _normalised(part)))


def _normalised(polynomial: Rational) -> tuple[Rational, Rational]:
    """A number and the rest, so that multiples of one polynomial cancel."""
    content, rest = polynomial.primitive() if polynomial.is_Add else (sympy.S.One, polynomial)
    return (-content, -rest) if rest.is_Add and rest.could_extract_minus_sign() else (content, rest)


def solve(matrix: Sequence[Sequence[Rational]], right: Sequence[Rational]) -> list[Rational]:
    """Gaussian elimination without exchanges, which a matrix of flows between compartments never needs.

    Factoring at each step keeps a chain of compartments a product; SymPy's own solvers multiply it out.
    """
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k, pivot in enumerate(rows):
        if pivot[k] == 0:
            raise NoClosedForm
        for row in rows[k + 1 :]:
            if row[k] != 0:
                ratio = row[k] / pivot[k]
                row[k:] = [a if b == 0 else factored(a - ratio * b) for a, b in zip(row[k:], pivot[k:], strict=True)]
    solution: list[Rational] = []
    for k, row in reversed(list(enumerate(rows))):
        known = sum(entry * value for entry, value in zip(row[k + 1 : -1], solution, strict=True))
        solution.insert(0, factored((row[-1] - known) / row[k]))
    return solution
