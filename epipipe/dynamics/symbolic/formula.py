"""A study's equations, disease-free state and R0, set out for reading."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from epipipe.dynamics.base_parameters import at_base
from epipipe.dynamics.symbolic.closed_form import BaseScenario, closed_form, symbolic_parameters
from epipipe.dynamics.symbolic.group_wording import mixing_in_words, moves_in_words
from epipipe.dynamics.symbolic.model_notes import notes_on
from epipipe.dynamics.symbolic.typeset import LATEX, MATHML, Notation
from epipipe.dynamics.symbolic.written_equations import Equation, Term, definitions, differential_equations
from epipipe.spec.expressions.expr import TRUTHS
from epipipe.spec.expressions.printing import text
from epipipe.spec.study import Study
from epipipe.spec.target import labels_of

_WIDTH = 110


@dataclass(frozen=True)
class Block:
    title: str
    equations: Sequence[Equation]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Formulas:
    blocks: Sequence[Block]
    base: str  # in words, the parameters that the numbers belong to
    disease_free: Mapping[str | None, Mapping[str, float]]  # by group, then by living compartment
    r0: float


def formulas(study: Study) -> Formulas:
    study, words = at_base(study)
    base = BaseScenario(study, symbolic_parameters(study))
    sizes: dict[str | None, dict[str, float]] = {}
    for state, size in zip(base.system.states, base.sizes[:, 0], strict=True):
        if not state.dead:
            own = sizes.setdefault(state.group, {})
            own[state.compartment] = own.get(state.compartment, 0.0) + float(size)
    return Formulas([*_model_blocks(study), *_derived_blocks(base)], words, sizes, float(base.r0[0]))


def describe(study: Study, latex: bool = False) -> str:
    """As plain text, or as LaTeX that needs only amsmath and has the words in comments."""
    found = formulas(study)
    prefix = "% " if latex else ""
    paragraphs = []
    for block in found.blocks:
        equations = _latex(block.equations) if latex else [line for e in block.equations for line in _plain(e)]
        paragraphs.append([prefix + block.title, *equations, *_prose(block.notes, prefix + "  ")])
    if study.model.infected:
        paragraphs.append([f"{prefix}Values used", *_prose(list(_numbers(found)), prefix + "  ")])
    return "\n\n".join(map("\n".join, paragraphs))


def mathml(equation: Equation) -> list[str]:
    """A <math> element for each line, with every name escaped. Remarks go below, where a narrow page shows them."""
    left = _left_side(equation, MATHML)
    margin = f"<mphantom>{left}</mphantom>"
    rows = []
    for number, (right, remark) in enumerate(_right_side(equation, MATHML)):
        rows.append((margin if number else left) + right)
        rows += [margin + MATHML.token("remark", remark)] if remark else []
    return [f'<math display="block">{row}</math>' for row in rows]


def _model_blocks(study: Study) -> Iterator[Block]:
    equations = differential_equations(study)
    notes = [*mixing_in_words(study.groups), *moves_in_words(study.groups)] if study.groups else []
    if study.interventions:
        notes.append("Interventions change the parameters while they are in force.")
    notes += notes_on(study)
    yield Block("Equations of each group" if study.groups else "Equations", equations, notes)
    if defined := definitions(study, equations):
        yield Block("where", defined)


def _derived_blocks(base: BaseScenario) -> Iterator[Block]:
    if not base.study.model.infected:
        return
    if not math.isfinite(base.r0[0]):
        yield Block("R0", [], [f"R0 is {'undefined' if math.isnan(base.r0[0]) else 'infinite'} at these parameters."])
        return
    found = closed_form(base)
    if found.disease_free:
        empty = "The other living compartments are empty."
        others = sum(not state.dead and state.stage <= 1 for state in base.system.states) > len(found.disease_free)
        yield Block("Disease-free state", found.disease_free, [empty] if others else [])
    if found.r0:
        yield Block("R0, by route of transmission" if len(found.r0.terms) > 1 else "R0", [found.r0], found.notes)
    else:
        why = "over all groups" if base.study.groups else "as no closed form was found"
        numerical = f"R0 is computed numerically {why}: it is the spectral radius of the next-generation matrix."
        yield Block("R0", [], [numerical, *found.notes])


def _numbers(found: Formulas) -> Iterator[str]:
    yield f"At {found.base}, R0 {'is undefined' if math.isnan(found.r0) else f'= {found.r0:.7g}'}."
    for group, sizes in _by_label(found.disease_free).items():
        listed = ", ".join(f"{name}\u00a0=\u00a0{size:.10g}" for name, size in sizes.items())
        yield f"Disease-free state{'' if group is None else f' of {group}'}: {listed}"


def _by_label(by_group: Mapping[str | None, Mapping[str, float]]) -> dict[str | None, dict[str, float]]:
    """Summed over the other dimensions, for each label of each dimension in turn."""
    totals: dict[str | None, dict[str, float]] = {}
    for labels in zip(*(labels_of(group) or (None,) for group in by_group), strict=True):
        for label, sizes in zip(labels, by_group.values(), strict=True):
            total = totals.setdefault(label, dict.fromkeys(sizes, 0.0))
            for name, size in sizes.items():
                total[name] += size
    return totals


def _prose(sentences: Sequence[str], indent: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, indent, indent, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\u00a0", " ") for sentence in sentences for line in wrapper.wrap(sentence)]


def _plain(equation: Equation) -> list[str]:
    left = f"  d{equation.name}/dt" if equation.derivative else f"  {equation.name}"
    pieces = [
        f"{' '.join(signs)} {f'({text(term.expr)})' if _needs_brackets(term, equation) else text(term.expr)}"
        for signs, term in _signed(equation, minus="-")
    ]
    if not _by_route(equation):
        return [" ".join([left, *pieces]).replace("= - ", "= -", 1)]
    margins = [left, *[" " * len(left)] * (len(pieces) - 1)]
    return [f"{a} {b}  # {term.remark}" for a, b, term in zip(margins, pieces, equation.terms, strict=True)]


def _signed(equation: Equation, minus: str) -> Iterator[tuple[str, Term]]:
    """Each term, after the signs that come before it."""
    for number, term in enumerate(equation.terms):
        sign = minus if term.negative else "+" if number else ""
        yield sign if number else f"={sign}", term


def _needs_brackets(term: Term, equation: Equation) -> bool:
    alone = len(equation.terms) == 1 and not term.negative
    return not alone and term.expr.op in ("add", "sub", "neg", "where", *TRUTHS)


def _by_route(equation: Equation) -> bool:
    return len(equation.terms) > 1 and bool(equation.terms[0].remark)


def _latex(equations: Sequence[Equation]) -> list[str]:
    rows = []
    for equation in equations:
        for number, (right, remark) in enumerate(_right_side(equation, LATEX)):
            left = "" if number else _left_side(equation, LATEX)
            rows.append(f"  {left} &{right}" + (LATEX.token("remark", remark) if remark else ""))
    return [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"] if rows else []


def _left_side(equation: Equation, notation: Notation) -> str:
    name, d = notation.name(equation.name), notation.name("d")
    return notation.form("fraction", d + name, d + notation.name("t")) if equation.derivative else name


def _right_side(equation: Equation, notation: Notation) -> list[tuple[str, str]]:
    """Lines and their remarks, from the equals sign on."""
    pieces = [
        "".join(notation.token("operator", sign) for sign in signs)
        + (notation.term if _needs_brackets(term, equation) else notation.expression)(term.expr)
        for signs, term in _signed(equation, minus="−")
    ]
    if _by_route(equation):
        return [(piece, term.remark) for piece, term in zip(pieces, equation.terms, strict=True)]
    return [("".join(pieces), "")]
