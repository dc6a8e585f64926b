"""The model: its flow diagram, equations, R0 formula and parameters."""

from __future__ import annotations

import math
from typing import Any

from epipipe.dynamics.base_parameters import at_base
from epipipe.dynamics.symbolic.formula import Block, Formulas, formulas, mathml
from epipipe.dynamics.symbolic.model_notes import fate_of
from epipipe.plot.flow_diagram import flow_diagram, move_diagram
from epipipe.plot.look import wording
from epipipe.report.content import Chart, Equations, Section, Table
from epipipe.report.plain_words import varied_by
from epipipe.report.study_results import Results
from epipipe.spec.expressions.expr import Expr
from epipipe.spec.expressions.printing import text
from epipipe.spec.lowering import Lowering
from epipipe.spec.model import Value
from epipipe.spec.study import Study
from epipipe.spec.target import labels_of

MOST_VALUES = 40  # of one parameter, by label


def section(results: Results) -> Section:
    study, model = results.study, results.study.model
    found = formulas(study)
    lowering = Lowering(at_base(study)[0], interventions=False)
    diagram = flow_diagram(study)
    paragraphs = [f"{model.name}: {model.description}" if model.description else f"The study runs {model.title}."]
    paragraphs += [f"Source: {model.citation}"] if model.citation else []
    equations = [
        Equations(" ".join([block.title + ("." if block.notes else ""), *block.notes]), _lines(block))
        for block in found.blocks
    ]
    tables = [_compartments(lowering, found), _parameters(study)]
    if model.unpaired:
        terms = [(text(term.expr), fate_of(term, model)) for term in model.unpaired]
        caption = "Terms of the equations that pair with nothing."
        tables.append(Table("unpaired_terms", caption, ("term", "what it does"), terms, saved=False))
    part = Section("The model", paragraphs=paragraphs, equations=equations, tables=tables)
    if diagram:
        caption = "Compartments and flows."
        if model.infected:
            caption += " Infected compartments and new infections are orange."
        if study.groups:
            caption += " Every group has its own."
        part.charts.append(Chart("flow_diagram", caption, diagram.draw, diagram.size, arranged=True))
    for dimension in study.groups.dimensions if study.groups else ():
        if moves := move_diagram(study, dimension):
            caption = f"The moves from one {dimension.name} to another. People stay in their compartment."
            part.charts.append(Chart(f"moves_by_{dimension.name}", caption, moves.draw, moves.size, arranged=True))
    return part


def _lines(block: Block) -> list[str]:
    return [line for equation in block.equations for line in mathml(equation)]


def _compartments(lowering: Lowering, found: Formulas) -> Table:
    model, system = lowering.study.model, lowering.system
    rows = []
    for name in model.compartments:
        initial: float | str = sum(
            size.value for state, size in zip(system.states, system.initial, strict=True) if state.compartment == name
        )
        free = None if name in model.dead else sum(sizes[name] for sizes in found.disease_free.values())
        if lowering.study.starts_endemic and name not in model.dead:
            initial = "endemic"
        rows.append((name, model.labels.get(name, ""), initial, free))
    r0 = "undefined" if math.isnan(found.r0) else wording.number_beside(found.r0, 1, 4)
    caption = (
        f"{wording.label('Compartments', model.unit)}{', summed over the groups,' if lowering.study.groups else ''} "
        f"at {found.base}"
    )
    columns = ("compartment", "meaning", "initial", "disease-free")
    if not model.infected:
        return Table("compartments", f"{caption}.", columns[:3], [row[:3] for row in rows], saved=False)
    return Table("compartments", f"{caption}, where R0 is {r0}.", columns, rows, saved=False)


def _parameters(study: Study) -> Table:
    rows = [
        (
            name,
            "a schedule"
            if any(target.name == name for target in study.schedules)
            else _shown(_by_fewest_labels(each.value)),
            each.unit,
            ", ".join(varied_by(study, name)),
            each.description,
            _source(study, name),
        )
        for name, each in study.parameters.items()
    ]
    columns = ("parameter", "base value", "unit", "varied by", "meaning", "source")
    return Table("parameters", "Parameters.", columns, rows, saved=False)


def _shown(value: Value | None) -> Any:
    if isinstance(value, Expr) and value.op == "for_R0":
        return f"such that R0 = {text(value.args[0])}"
    if value is None or isinstance(value, Expr):
        return value and (value.value if value.op == "num" else text(value))
    listed = [f"{label}: {wording.cell(_shown(each))}" for label, each in value.items()]
    if len(listed) > MOST_VALUES:
        listed[MOST_VALUES:] = [f"and {len(listed) - MOST_VALUES:,} more"]
    return ("; " if any(", " in label for label in value) else ", ").join(listed)


def _by_fewest_labels(value: Value | None) -> Value | None:
    """Without the dimensions along which it does not change."""
    if value is None or isinstance(value, Expr):
        return value
    values = {labels_of(group): expr for group, expr in value.items()}
    for position in reversed(range(len(next(iter(values))))):
        fewer = {labels[:position] + labels[position + 1 :]: expr for labels, expr in values.items()}
        is_constant = all(fewer[labels[:position] + labels[position + 1 :]] is expr for labels, expr in values.items())
        if is_constant and () not in fewer:
            values = fewer
    return {", ".join(labels): expr for labels, expr in values.items()}


def _source(study: Study, name: str) -> str:
    """The model's source stands only for the model's value."""
    if study.fit and any(target.name == name for target in study.fit.parameters):
        return "fitted to the data"
    own = study.model.parameters.get(name)
    return own.source if own and own.value == study.parameters[name].value else "this study"
