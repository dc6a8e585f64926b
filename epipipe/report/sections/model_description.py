"""The model: its flow diagram, equations, R0 formula and parameters."""

from __future__ import annotations

import math
from typing import Any

from epipipe.dynamics.base_parameters import at_base
from epipipe.dynamics.symbolic.formula import Block, Formulas, formulas, mathml
from epipipe.plot import wording
from epipipe.plot.flow_diagram import flow_diagram
from epipipe.report.content import Chart, Equations, Section, Table
from epipipe.report.plain_words import varied_by
from epipipe.report.study_results import Results
from epipipe.spec.expressions.expr import Expr
from epipipe.spec.expressions.printing import text
from epipipe.spec.lowering import Lowering
from epipipe.spec.model import Value
from epipipe.spec.study import Study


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
    part = Section("The model", paragraphs=paragraphs, equations=equations, tables=tables)
    if diagram:
        caption = "Compartments and flows. Infected compartments and new infections are orange."
        part.charts.append(Chart("flow_diagram", caption, diagram.draw, diagram.size, arranged=True))
    return part


def _lines(block: Block) -> list[str]:
    return [line for equation in block.equations for line in mathml(equation)]


def _compartments(lowering: Lowering, found: Formulas) -> Table:
    model, system = lowering.study.model, lowering.system
    rows = []
    for name in model.compartments:
        initial = sum(
            size.value for state, size in zip(system.states, system.initial, strict=True) if state.compartment == name
        )
        free = None if name in model.dead else sum(sizes[name] for sizes in found.disease_free.values())
        rows.append((name, model.labels.get(name, ""), initial, free))
    r0 = "undefined" if math.isnan(found.r0) else wording.number_beside(found.r0, 1, 4)
    caption = (
        f"{wording.label('Compartments', model.unit)}{', summed over the groups,' if lowering.study.groups else ''} "
        f"at {found.base}, where R0 is {r0}."
    )
    return Table("compartments", caption, ("compartment", "meaning", "initial", "disease-free"), rows, saved=False)


def _parameters(study: Study) -> Table:
    rows = [
        (name, _shown(each.value), each.unit, ", ".join(varied_by(study, name)), each.description, _source(study, name))
        for name, each in study.parameters.items()
    ]
    columns = ("parameter", "base value", "unit", "varied by", "meaning", "source")
    return Table("parameters", "Parameters.", columns, rows, saved=False)


def _shown(value: Value | None) -> Any:
    if value is None or isinstance(value, Expr):
        return value and (value.value if value.op == "num" else text(value))
    return ", ".join(f"{label}: {wording.cell(_shown(each))}" for label, each in value.items())


def _source(study: Study, name: str) -> str:
    """The model's source stands only for the model's value."""
    if study.fit and any(target.name == name for target in study.fit.parameters):
        return "fitted to the data"
    own = study.model.parameters.get(name)
    return own.source if own and own.value == study.parameters[name].value else "this study"
