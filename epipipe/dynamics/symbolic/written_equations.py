"""A model's differential equations in its own names, as a paper would print them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from epipipe.dynamics.symbolic.model_notes import last_stage
from epipipe.spec.expressions.expr import ZERO, Expr, find, leaf, rewrite
from epipipe.spec.model import Model
from epipipe.spec.study import Study


@dataclass(frozen=True)
class Term:
    expr: Expr
    negative: bool = False
    remark: str = ""


@dataclass(frozen=True)
class Equation:
    """A name, or its rate of change, as a sum of terms."""

    name: str
    terms: Sequence[Term]
    derivative: bool = False

    @property
    def right(self) -> Expr:
        return total([-term.expr if term.negative else term.expr for term in self.terms])


def total(terms: Sequence[Expr]) -> Expr:
    """The sum, nested so that it prints without brackets."""
    return functools.reduce(operator.add, terms, ZERO)


def differential_equations(study: Study) -> list[Equation]:
    return [
        Equation(name, [*_gains(study, name), *_losses(study, name)] or [Term(ZERO)], derivative=True)
        for name in study.model.compartments
    ]


def definitions(study: Study, equations: Sequence[Equation]) -> list[Equation]:
    """What the other names in these equations stand for, in order of appearance."""
    meanings = _meanings(study)
    found: dict[str, Equation] = {}
    pending = list(equations)
    for equation in pending:
        for node in find([term.expr for term in equation.terms], "name"):
            if node.value in meanings and node.value not in found:
                terms = [Term(_shown(study, expr)) for expr in meanings[node.value]]
                found[node.value] = Equation(node.value, terms)
                pending.append(found[node.value])
    return list(found.values())


def _meanings(study: Study) -> Mapping[str, Sequence[Expr]]:
    model = study.model
    derived = {
        name: [parameter.value]
        for name, parameter in study.parameters.items()
        if isinstance(parameter.value, Expr) and parameter.value.op != "for_R0" and find([parameter.value], "name")
    }
    living = [leaf("name", name) for name in model.compartments if name not in model.dead]
    return {
        **({} if "N" in study.parameters or "N" in model.compartments else {"N": living}),
        **{name: _amounts(model, name) for name in model.flows},
        **{name: [expr] for name, expr in model.definitions.items()},
        **derived,
    }


def _amounts(model: Model, name: str) -> list[Expr]:
    flow = model.flows[name]
    if flow.total is not None:
        return [flow.total]
    assert flow.rate is not None
    if k := model.stages.get(name):
        return [k * flow.rate * leaf("name", last_stage(model, source)) for source in flow.sources]
    return [flow.rate * leaf("name", source) for source in flow.sources]


def _gains(study: Study, compartment: str) -> Iterator[Term]:
    for name, flow in study.model.flows.items():
        if flow.target == compartment and name in study.model.stages:
            yield from (Term(_shown(study, amount)) for amount in _amounts(study.model, name))
        elif flow.target == compartment and flow.rate is not None:
            yield Term(_shown(study, flow.rate) * total([leaf("name", source) for source in flow.sources]))
        elif flow.target == compartment and flow.total is not None:
            yield Term(_shown(study, flow.total))


def _losses(study: Study, compartment: str) -> Iterator[Term]:
    """Rates that are made of parameters alone are gathered in one term."""
    steady = []
    for name, flow in study.model.flows.items():
        if compartment in flow.sources and name in study.model.stages:
            amount = _amounts(study.model, name)[flow.sources.index(compartment)]
            yield Term(_shown(study, amount), negative=True)
        elif compartment in flow.sources and flow.total is not None:
            yield Term(_shown(study, flow.total), negative=True)
        elif compartment in flow.sources and flow.rate is not None and _varies(study.model, flow.rate):
            yield Term(_shown(study, flow.rate) * leaf("name", compartment), negative=True)
        elif compartment in flow.sources and flow.rate is not None:
            steady.append(_shown(study, flow.rate))
    if steady:
        yield Term(total(steady) * leaf("name", compartment), negative=True)


def _varies(model: Model, rate: Expr) -> bool:
    return any(node.value not in model.parameters for node in find([rate], "name", "time"))


def _shown(study: Study, expr: Expr) -> Expr:
    """Without `mix`, where it does nothing."""
    if study.groups is not None and study.groups.meet:
        return expr
    return rewrite([expr], lambda node: node.args[0] if node.op == "mix" else node)[0]
