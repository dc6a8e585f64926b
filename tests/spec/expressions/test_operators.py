"""Each row of the table is whole: it is read, printed, evaluated and differentiated."""

import numpy as np
import pytest

from epipipe.spec.expressions.calculus import partials
from epipipe.spec.expressions.expr import leaf, make
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.expressions.operators import BY_SIGN, FUNCTIONS, OPERATORS, Kind
from epipipe.spec.expressions.parser import parse
from epipipe.spec.expressions.printing import text

X, Y = leaf("name", "x"), leaf("name", "y")


@pytest.mark.parametrize("sign", BY_SIGN)
def test_a_sign_means_what_it_does_in_python(sign):
    expr = parse(f"x {sign} y")
    assert parse(text(expr)) is expr
    for x, y in [(0.0, 1.0), (1.0, 1.0), (3.0, 1.0), (3.0, 2.0)]:
        expected = eval(f"{x} {sign} {y}")
        if BY_SIGN[sign].kind is Kind.LOGIC:
            expected = bool(expected)
        assert evaluate([expr], {X: x, Y: y}) == [expected]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_usage_that_a_message_shows_can_be_typed(name):
    usage = FUNCTIONS[name].usage.replace(", ...", "")
    assert parse(usage).op == name
    assert text(parse(usage)) == usage


@pytest.mark.parametrize("name", [name for name, each in OPERATORS.items() if each.partials and each.numpy])
def test_derivatives_agree_with_the_complex_step(name):
    operator = OPERATORS[name]
    operands = [X, Y][: operator.numpy.nin]
    point = {X: 0.7, Y: 1.3}
    slopes = evaluate(partials(make(name, *operands)), point)
    for by, slope in zip(operands, slopes, strict=True):
        nudged = [point[operand] + (1e-20j if operand is by else 0) for operand in operands]
        assert slope == pytest.approx(np.imag(operator.numpy(*nudged)) / 1e-20, rel=1e-13)
