import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.dynamics.base_parameters import base_values
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.symbolic import algebra
from epipipe.dynamics.symbolic.closed_form import BaseScenario, closed_form, symbolic_parameters
from epipipe.dynamics.symbolic.formula import describe, formulas, mathml
from epipipe.dynamics.symbolic.typeset import LATEX
from epipipe.dynamics.symbolic.written_equations import Equation, Term, definitions, differential_equations
from epipipe.spec.expressions.expr import find, leaf, make
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.expressions.parser import parse
from epipipe.spec.lowering import Lowering
from epipipe.spec.reading.builtin_models import builtin_models
from tests.dynamics.small_models import study_of


def model_of(infected, parameters, initial, **flows):
    """Flows are (from, to, rate); one from outside is a total."""
    ends = [end for source, target, _ in flows.values() for end in (*(source or "").split(), target) if end]
    written = {
        name: {"from": source and source.split(), "to": target, "rate" if source else "total": size}
        for name, (source, target, size) in flows.items()
    }
    compartments = list(dict.fromkeys(ends))
    return {
        "name": "test",
        "compartments": compartments,
        "infected": infected.split(),
        "parameters": parameters,
        "flows": written,
        "initial": initial,
    }


def derived(study):
    return closed_form(BaseScenario(study, symbolic_parameters(study)))


def value(expr, numbers):
    return evaluate([expr], {leaf("name", name): number for name, number in numbers.items()})[0]


def assert_same_function(expr, expected):
    names = sorted({node.value for node in find([expr, parse(expected)], "name")})
    numbers = dict(zip(names, np.random.default_rng(1).uniform(0.1, 0.9, (len(names), 20)), strict=True))
    np.testing.assert_allclose(value(expr, numbers), value(parse(expected), numbers), rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("sir", ["beta / gamma"]),
        ("seiqrd", ["beta * gamma / ((gamma + mu) * (sigma + theta + delta + mu))"]),
        ("seiqr", ["beta * mu * omega / ((omega + sigma2 + mu) * (alpha1 + sigma1 + mu) * (mu + theta))"]),
        ("sepihr", ["sigma * beta0 / ((mu + sigma + Kq0) * (mu + gamma + KI))"]),
        (
            "seiq1q2hr",
            [
                "beta2 * A / (mu1 * (q1 + mu1 + nu))",
                "beta1 * A * nu / (mu1 * (q1 + mu1 + nu) * (q2 + eta + mu1 + mu2))",
            ],
        ),
    ],
)
def test_r0_is_the_published_formula_route_by_route(model, terms):
    for term, expected in zip(derived(study_of(model)).r0.terms, terms, strict=True):
        assert_same_function(term.expr, expected)
        assert len(find([term.expr], "mul", "add")) <= len(find([parse(expected)], "mul", "add")) + 2  # factored


@pytest.mark.parametrize("model", builtin_models())
def test_formulas_match_the_numbers_far_from_the_base(model):
    study = study_of(model)
    names, found = symbolic_parameters(study), derived(study)
    values = base_values(study, names) * np.random.default_rng(2).uniform(0.2, 1, (len(names), 30))
    lowering = Lowering(study, names)
    numbers = dict(zip(names, values, strict=True))
    np.testing.assert_allclose(value(found.r0.right, numbers), Reproduction(lowering).r0(values), rtol=1e-9)
    sizes = dict(zip(study.model.compartments, Reproduction(lowering).disease_free(values), strict=True))
    assert found.disease_free
    for equation in found.disease_free:
        np.testing.assert_allclose(value(equation.right, numbers), sizes[equation.name], rtol=1e-9)


@pytest.mark.parametrize("model", builtin_models())
def test_printed_equations_are_those_that_are_integrated(model):
    study = study_of(model)
    lowering = Lowering(study)
    state = dict(zip(lowering.system.symbols, np.random.default_rng(3).uniform(1, 2, 20), strict=False))
    lines = re.findall(r"^  d\w+/dt = (.*)$", describe(study), re.MULTILINE)
    printed = [lowering.in_group(parse(line), None) for line in lines]
    np.testing.assert_allclose(evaluate(printed, state), evaluate(lowering.system.derivatives, state), atol=1e-12)


def test_every_name_in_the_equations_is_defined():
    study = study_of("sveiqhrd", parameters={"beta": "2 * gamma"})
    assert [each.name for each in definitions(study, differential_equations(study))] == ["force", "beta", "N"]


def test_hosts_and_vectors_give_a_square_root():
    model = model_of(
        "I Y",
        {"a": 0.3, "b": 0.4, "r": 0.05, "g": 0.1, "hosts": 100, "vectors": 900},
        {"S": "hosts", "X": "vectors"},
        bite=("S", "I", "a * Y / (S + I)"),
        feed=("X", "Y", "b * I / (S + I)"),
        clear=("I", "S", "r"),
        replace=("Y", "X", "g"),
    )
    assert_same_function(derived(study_of(model)).r0.right, "sqrt(a * b * vectors / (hosts * r * g))")


def test_two_strains_give_a_maximum():
    flows = {"one": ("S", "A", "a * A / N"), "two": ("S", "B", "b * B / N"), "clear": ("A B", "S", "g")}
    model = model_of("A B", {"a": 0.3, "b": 0.2, "g": 0.1}, {"S": 100}, **flows)
    assert_same_function(derived(study_of(model)).r0.right, "max(a, b) / g")


def test_two_entry_compartments_give_one_term_each():
    flows = {
        "mild": ("S", "A", "p * b * (k * A + I) / N"),
        "severe": ("S", "I", "(1 - p) * b * (k * A + I) / N"),
        "clear": ("A", "R", "g"),
        "recover": ("I", "R", "h"),
    }
    model = model_of("A I", {"p": 0.3, "b": 0.5, "k": 0.5, "g": 0.1, "h": 0.2}, {"S": 100}, **flows)
    text = describe(study_of(model))
    assert "= p * b * k / g  # mild by A" in text
    assert "+ b * (1 - p) / h  # severe by I" in text


def test_two_risk_classes_give_the_larger_root():
    flows = {
        "high": ("S", "I", "(a * I + b * J) / N"),
        "low": ("T", "J", "(b * I + c * J) / N"),
        "clear": ("I", "S", "g"),
        "cure": ("J", "T", "g"),
    }
    model = model_of("I J", {"a": 9, "b": 0.3, "c": 1, "g": 1}, {"S": 20, "T": 80}, **flows)
    found = value(derived(study_of(model)).r0.right, {"a": 3, "b": 2, "c": 5, "g": 2})
    assert found == pytest.approx(max(np.linalg.eigvals([[0.6, 0.4], [1.6, 4]])) / 2)


def test_without_a_formula_for_the_disease_free_state_r0_names_its_compartments():
    flows = {"birth": (None, "S", "r * S * (1 - S / K)"), "infect": ("S", "I", "b * I"), "die": ("I", None, "g")}
    found = derived(study_of(model_of("I", {"r": 0.1, "K": 50, "b": 0.01, "g": 0.2}, {"S": 5, "I": 1}, **flows)))
    assert not found.disease_free
    assert_same_function(found.r0.right, "b * S / g")
    assert "stands for its size in the disease-free state" in found.notes[0]


def test_a_rate_of_zero_that_changes_the_state_is_named():
    text = describe(study_of("seiqrd", parameters={"mu": 0, "Lambda": 0}))
    assert "S = 26590\n" in text
    assert "R0 = beta / (sigma + theta + delta)" in text
    assert re.search("hold for (Lambda = 0, mu = 0|mu = 0, Lambda = 0)", text)


def test_groups_show_mix_and_each_groups_state():
    groups = {"labels": ["young", "old"], "contacts": {"values": [[2, 1], [1, 2]], "rows": "participant"}}
    text = describe(study_of("sir", groups=groups, initial={"S": {"young": 60, "old": 40}, "I": 0}))
    assert "dI/dt = beta * mix(I / N) * S - gamma * I" in text
    assert "R0 is computed numerically" in text
    assert "Disease-free state of old: S = 40," in text


def test_a_name_that_only_an_axis_gives_a_value_stays_a_symbol():
    text = describe(study_of("sir", parameters={"beta": "0.5 * contact"}, sweep={"contact": [0.4, 1]}))
    assert "R0 = 0.5 * contact / gamma" in text
    assert "(with contact = 0.4)" in text


def test_a_name_that_only_a_later_scenario_uses_is_no_obstacle():
    scenarios = {"none": {"interventions": []}, "strict": {"parameters": {"cut": 0.5}}}
    study = study_of("sir", scenarios=scenarios, interventions={"masks": {"multiply": {"beta": "cut"}, "from": 0}})
    assert "R0 = beta / gamma" in describe(study)


def tangle(size):
    """Every infected compartment feeds every other, each at a rate of its own."""
    names = [f"I{i}" for i in range(size)]
    moves = {f"to_{a}_{b}": (a, b, f"k_{a}_{b}") for a in names for b in names if a != b}
    rates = {rate: 0.1 for *_, rate in moves.values()}
    flows = {"infect": ("S", "I0", "b * I1 / N"), "clear": (names[-1], "S", "g"), **moves}
    return model_of(" ".join(names), {"b": 1, "g": 0.1, **rates}, {"S": 100}, **flows)


def test_a_tangled_model_runs_out_of_effort_and_says_so(monkeypatch):
    monkeypatch.setattr(algebra, "MAX_CALLS", 100_000)
    tracer = sys.gettrace()
    assert "R0 is computed numerically" in describe(study_of(tangle(7)))
    assert sys.gettrace() is tracer
    assert "R0 = beta / gamma" in describe(study_of("sir"))


@pytest.mark.parametrize("rate", ["g**1e9", "((((((g + b)**4 + 1)**4 + 1)**4 + 1)**4 + 1)**4 + 1)**4 * 1e-300"])
def test_huge_powers_are_never_multiplied_out(rate):
    flows = {"infect": ("S", "I", "b * I / N"), "clear": ("I", "S", f"g + 1e-9 * tanh({rate}) + 1e-200 * {rate}")}
    assert "R0 = " in describe(study_of(model_of("I", {"b": 0.2, "g": 0.1}, {"S": 100}, **flows)))


def test_a_formula_that_doubles_with_each_definition_is_not_written_out():
    flows = {"infect": ("S", "I", "d12 * I / N"), "clear": ("I", "S", "g")}
    doubling = {"d0": "b", **{f"d{i + 1}": f"tanh(d{i} + sin(d{i}))" for i in range(12)}}
    model = {**model_of("I", {"b": 0.2, "g": 0.1}, {"S": 100}, **flows), "definitions": doubling}
    assert "R0 is computed numerically" in describe(study_of(model))


@settings(derandomize=True, max_examples=8, deadline=None, database=None)
@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=4), st.sets(st.integers(0, 3), min_size=1))
def test_any_course_of_disease_gives_the_r0_of_linear_algebra(moves, infectious):
    moves = sorted({(0, 1), (1, 2), (2, 3)} | {move for move in moves if move[0] != move[1]})
    rates = {f"k{a}{b}": 0.1 + 0.07 * a + 0.03 * b for a, b in moves}
    flows = {f"move{a}{b}": (f"I{a}", f"I{b}", f"k{a}{b}") for a, b in moves}
    flows |= {"infect": ("S", "I0", f"b * ({' + '.join(f'I{i}' for i in infectious)}) / N"), "end": ("I3", "R", "g")}
    parameters = {"b": 0.4, "g": 0.2, **rates}
    exits = np.diag([0, 0, 0, 0.2])
    for a, b in moves:
        exits[[a, b], a] += rates[f"k{a}{b}"] * np.array([1, -1])
    r0 = derived(study_of(model_of("I0 I1 I2 I3", parameters, {"S": 100}, **flows))).r0
    assert len(r0.terms) == len(infectious)
    assert value(r0.right, parameters) == pytest.approx(0.4 * np.linalg.inv(exits)[sorted(infectious), 0].sum())


@pytest.mark.parametrize(
    ("written", "latex"),
    [
        ("beta1 * (a - (b - c))", r"\beta_{1}\,\left(a-\left(b-c\right)\right)"),
        ("(a * b)**2 / waning_v", r"\frac{{\left(a\,b\right)}^{2}}{\mathrm{waning\_v}}"),
        ("β * 2e-8", r"\beta\cdot2\times{10}^{-8}"),
        ("a if t <= 3 else 0", r"a\text{if}t\le3\text{else}0"),
    ],
)
def test_latex_keeps_the_meaning(written, latex):
    assert LATEX.expression(parse(written)).replace(" ", "") == latex


def test_latex_has_words_only_in_comments_and_balanced_braces():
    text = describe(study_of("sveiqhrd"), latex=True)
    outside = re.sub(r"\\begin\{align\*\}.*?\\end\{align\*\}", "", text, flags=re.DOTALL)
    assert all(line.startswith("%") for line in outside.splitlines() if line)
    assert text.count("{") == text.count("}")
    assert text.count(r"\left(") == text.count(r"\right)")


def test_a_group_label_stays_text_in_mathml():
    label = "<script>&"
    (line,) = mathml(Equation("x", [Term(make("lt", make("pick", leaf("name", "I"), value=label), 1))]))
    assert label in "".join(ElementTree.fromstring(line).itertext())
    for block in formulas(study_of("sveiqhrd")).blocks:
        assert all(ElementTree.fromstring(line).tag == "math" for each in block.equations for line in mathml(each))


def test_an_n_that_is_a_parameter_is_not_shown_as_a_sum():
    flows = {"infection": ("S", "I", "beta * I / N"), "recovery": ("I", "R", 0.1)}
    assert "N = S + I + R" in describe(study_of(model_of("I", {"beta": 0.3}, {"S": 99, "I": 1}, **flows)))
    assert "N = S" not in describe(study_of(model_of("I", {"beta": 0.3, "N": 50}, {"S": 99, "I": 1}, **flows)))
