import datetime
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import Expr, find, leaf, make, num
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.expressions.parser import parse, parse_fully
from epipipe.spec.expressions.printing import text

VALUES = {"a": 1.5, "b": 0.25, "c": 3.0}
START = datetime.date(2021, 4, 2)


def value_of(written):
    return float(evaluate([parse(written)], {leaf("name", name): value for name, value in VALUES.items()})[0])


a, b, c = VALUES.values()


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("a - b - c", a - b - c),
        ("a / b / c", a / b / c),
        ("a / b * c", a / b * c),
        ("-a**b", -(a**b)),
        ("-a^2", -(a**2)),
        ("a**-b", a**-b),
        ("a**b**c", a ** (b**c)),
        ("2 * a^2 + 1", 2 * a**2 + 1),
        ("a**-b * c", a**-b * c),
        ("a - -b + +c", a + b + c),
        ("b < a < c", 1),
        ("b < c < a", 0),
        ("a < b or b < c and not c < a", 1),
        ("not a < b", 1),
        ("1 if a < b else 2 if a < c else 3", 2),
        ("1 + 1 if a < b else 5", 5),
        ("min(a, b, c) + max(a, c)", b + c),
        ("exp(a) * log(b) + sqrt(c) - sin(pi / 2)", math.exp(a) * math.log(b) + math.sqrt(c) - 1),
        ("1_000 + .5 + 2. + 1e-3 + 010", 1012.501),
        ("a × b − c ÷ 2 · a", a * b - c / 2 * a),
        ("a\u00a0≥ b", 1),
        ("2021 - 5 - 1", 2015),
        ("1 / 70 / 365 + 1/70/365", 2 / 70 / 365),
        (" + ".join(["a", "b"] * 300) + " - c", 300 * (a + b) - c),
    ],
    ids=lambda value: str(value)[:20],
)
def test_arithmetic_follows_the_usual_precedence(written, expected):
    assert value_of(written) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["lambda", "β", "β₁", "N", "E", "exp", "total", "True", "in", "_x", "感染", "inf"])
def test_any_identifier_is_a_name(name):
    assert parse(f"2 * {name}") is 2 * leaf("name", name)


def test_an_accent_has_one_spelling_but_variant_letters_stay_apart():
    assert parse("de\u0301ce\u0300s") is parse("décès")
    assert parse("θ") is not parse("ϑ")


@pytest.mark.parametrize(
    ("written", "label"),
    [
        ("H[elder]", "elder"),
        ("H[0-4]", "0-4"),
        ("H[ 75+ ]", "75+"),
        ("H['[0,5)']", "[0,5)"),
        ("H[New York]", "New York"),
    ],
)
def test_group_labels(written, label):
    assert parse(written) is make("pick", leaf("name", "H"), value=label)
    assert parse(text(parse(written))) is parse(written)


def test_dates_are_days_from_the_start():
    assert parse("2021-05-01", START) is num(29)
    assert parse("2021-5-1 + 14", START) is num(43)
    assert parse("2021-04-02T06:00", START) is num(0.25)
    assert parse("2021-05-01-2021-04-30", START) is num(1)
    assert parse("at(I, 2021-05-01)", START) is parse("at(I, 29)")
    assert parse("t >= 2021-05-01", START) is parse("t >= 29")


@pytest.mark.parametrize(
    "written",
    ["", "a b", "2a", "a +", "(a", "a)", "a = b", "a.b", "a; b", "a if b", "min(a)", "exp()", "exp(a, b)", "x²",
     "log(0)", "a / 0", "a * not b", "(a)[x]", "active(a + b)", "2021-05-01", "1.5.2021", "2021/05/01", "٣", "1e999"],
)  # fmt: skip
def test_what_is_not_an_expression(written):
    with pytest.raises(StudyError):
        parse(written)


def test_a_name_that_is_folded_away_is_still_reported():
    expr, mentions = parse_fully("0 * typo")
    assert expr is num(0)
    assert mentions == (leaf("name", "typo"),)


@pytest.mark.parametrize(
    "written",
    ["a - (b - c)", "(a + b) * c", "a / (b * c)", "(-a)**b", "-a**b", "(a**b)**c", "(a < b) < c", "(-2)**a",
     "(a if b else c) + 1", "not (a or b)", "1e-7 * pi_ + 1e22", "active('stay home')", "time_above(H[old], 3000)"],
)  # fmt: skip
def test_printing_keeps_just_the_brackets_that_matter(written):
    assert text(parse(written)) == written


BINARY = ["+", "-", "*", "/", "**", "<", "==", "and", "or"]
FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "t", "2", "0.1", "-3", "H[old]"]),
    lambda inner: st.one_of(
        st.builds("({}) {} ({})".format, inner, st.sampled_from(BINARY), inner),
        st.builds("{}({})".format, st.sampled_from(["-", "not ", "exp", "mix"]), inner),
        st.builds("({}) if ({}) else ({})".format, inner, inner, inner),
    ),
    max_leaves=10,
)
PIECES = [*BINARY, *"()[],'\"^.e 0β", "1", "a", "if", "else", "not", "min", "at", "active", "2021-05-01", "1e308"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(FORMULAS)
def test_printed_text_reads_back_as_the_same_expression(written):
    try:
        expr = parse(written)
    except StudyError:
        return  # a division by 0
    assert parse(text(expr)) is expr


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join)))
def test_any_text_gives_an_expression_or_a_study_error(written):
    try:
        expr = parse(written, START)
    except StudyError as error:
        assert error.message.endswith((".", "?"))
    else:
        assert isinstance(expr, Expr)
        assert all(math.isfinite(node.value) for node in find([expr], "num"))
