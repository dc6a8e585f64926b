"""Units and descriptions for the outcomes and trajectories that state none."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

from epipipe.spec.expressions.expr import INTERVALS, Expr, walk
from epipipe.spec.expressions.operators import OPERATORS
from epipipe.spec.expressions.printing import text
from epipipe.spec.study import Quantity, Study


def described(study: Study) -> Study:
    words = _Words(study)
    trajectories = study.trajectories and dataclasses.replace(study.trajectories, of=words.fill(study.trajectories.of))
    fit = study.fit
    if fit:
        filled = [dataclasses.replace(each, quantity=words.quantity(each.quantity)) for each in fit.observations]
        fit = dataclasses.replace(fit, observations=tuple(filled))
    return dataclasses.replace(study, outcomes=words.fill(study.outcomes), trajectories=trajectories, fit=fit)


class _Words:
    def __init__(self, study: Study) -> None:
        self.study, self.model = study, study.model
        self.time = study.time_unit.name  # singular: xarray would turn a variable in "days" into time spans
        self.units: dict[Expr, str] = {}

    def fill(self, quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
        return {name: self.quantity(quantity) for name, quantity in quantities.items()}

    def quantity(self, quantity: Quantity) -> Quantity:
        description = quantity.description or self.description(quantity.expr) or quantity.text
        return dataclasses.replace(quantity, unit=quantity.unit or self.unit(quantity.expr), description=description)

    def description(self, expr: Expr) -> str | None:
        if expr.op in OPERATORS and OPERATORS[expr.op].phrase:
            first, *others = expr.args
            subject = self.policy(expr) if expr.op == "active" else self.description(first) or text(first)
            phrase = OPERATORS[expr.op].phrase
            if expr.op != "daily":
                phrase = self.study.time_unit.worded(phrase)
            return phrase.format(subject, *map(text, others))
        if expr.op not in ("name", "pick"):
            return None
        name = (expr.args[0] if expr.args else expr).value
        entry = self.model.flows.get(name) or self.study.moves.get(name) or self.study.parameters.get(name)
        meaning = entry.description if entry else self.model.labels.get(name)
        return f"{text(expr)} ({meaning})" if meaning else text(expr)

    def policy(self, active: Expr) -> str:
        name = active.args[0].value
        if active.value is not None:
            return f"{name} in {active.value}"
        each = self.study.interventions[name].each
        return f"{name}, summed over {each}" if each else name

    def unit(self, expr: Expr) -> str:
        """Empty where it is in doubt: `20 * total(vaccinate)` may be a cost, and `100 * I / N` a percentage."""
        for node in walk([expr], stop=self.units.__contains__):
            if node not in self.units:
                self.units[node] = self._unit(node)
        return self.units[expr]

    def _unit(self, node: Expr) -> str:
        match node.op:
            case "name":
                return self._unit_of_name(node.value)
            case "time" | "peak_time" | "time_above" | "first_time_above" | "active":
                return self.time
            case "delayed" | "peak" | "final" | "at" | "pick" | "sum" | "neg" | "abs":
                return self.units[node.args[0]]
            case op if op in ("total", *INTERVALS):
                return _over_time(self.units[node.args[0]], self.time)
            case "add" | "sub" | "min" | "max" | "where":
                units = {self.units[arg] for arg in node.args[-2:] if arg.op != "num"}
                return units.pop() if len(units) == 1 else ""
        return ""

    def _unit_of_name(self, name: str) -> str:
        model = self.model
        if name in self.study.parameters:
            return self.study.parameters[name].unit
        if name in model.definitions:
            return self.unit(model.definitions[name])
        if name in model.flows or name in self.study.moves:
            return f"{model.unit}/{self.time}" if model.unit else ""
        return model.unit if name in model.compartments or name == "N" else ""


def _over_time(unit: str, time: str) -> str:
    if unit.endswith(f"/{time}"):
        return "" if unit == f"1/{time}" else unit.removesuffix(f"/{time}")
    return f"person-{time}s" if unit == "people" else f"{unit} × {time}" if unit else ""
