"""A policy's epidemic beside the baseline's, with the limits. They are solved again, so none need be stored."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from epipipe.inference.decision.policy import Policy
from epipipe.inference.draw_statistics import mean_of_present
from epipipe.inference.stored_results import result_names
from epipipe.plot.time_courses import Comparison, ComparisonPanel, Level
from epipipe.report.content import Chart
from epipipe.report.plain_words import capitalised, curve_name, oriented
from epipipe.spec.expressions.expr import COMPARISONS, Expr, find, leaf, make
from epipipe.spec.study import Array, Study

TIMES, MOST_DRAWS = 731, 64
USUAL_PANELS, MOST_PANELS = 2, 4  # more than the usual are drawn only to show a limit
_OF_A_CURVE = ("peak", "peak_time", "final", "at", "total", "time_above", "first_time_above")


@dataclass
class Curve:
    """A quantity over time that an outcome measures."""

    expr: Expr
    cumulative: bool
    levels: list[Level] = field(default_factory=list)  # the limits on it
    peaks: bool = False  # a limit is on its peak, so that what follows the last day could break it


class PolicyCurves:
    def __init__(self, policies: Mapping[str, Policy]) -> None:
        """By what the legend calls them. The limits are those of the first."""
        chosen = next(iter(policies.values()))
        self.study, self.curves = chosen.study, _curves_of(chosen)
        self.days = np.linspace(0, self.study.end, TIMES)
        self.values = {name: self._solved(policy) for name, policy in policies.items()}

    def chart(self) -> Chart:
        panels = [
            ComparisonPanel(self._title(curve), {name: each[row] for name, each in self.values.items()}, curve.levels)
            for row, curve in enumerate(self.curves)
        ]
        plot = Comparison(self.study, self.days, panels)
        caption = "The epidemic over time." if self.study.model.infected else "The model over time."
        if sampling := self.study.uncertainty:
            some = f"{MOST_DRAWS} of the" if sampling.samples > MOST_DRAWS else "the"
            caption += f" Thin lines are {some} simulations, and bold lines their middle."
        return Chart("brief", caption, plot.draw, plot.size)

    def still_rising(self) -> Iterator[tuple[str, float]]:
        """Quantities with a limit on their peak, and the share of the first policy's runs that end at their highest."""
        for curve, values in zip(self.curves, next(iter(self.values.values())), strict=True):
            rising = values[:, -1] > (1 + 1e-4) * values[:, :-1].max(axis=1)
            if curve.peaks and rising.any():
                yield curve_name(self.study, curve.expr), float(rising.mean())

    def _title(self, curve: Curve) -> str:
        words = curve_name(self.study, curve.expr)
        return capitalised(f"running total of {words}" if curve.cumulative else words)

    def _solved(self, policy: Policy) -> list[Array]:
        from scipy.integrate import cumulative_trapezoid

        quantities = {str(row): curve.expr for row, curve in enumerate(self.curves)}
        solved = _with_first_draws(policy).curves(quantities, self.days).values()
        return [
            cumulative_trapezoid(values, self.days, initial=0) if curve.cumulative else values
            for curve, values in zip(self.curves, solved, strict=True)
        ]


def _with_first_draws(policy: Policy) -> Policy:
    sampling = policy.study.uncertainty
    if sampling is None or sampling.samples <= MOST_DRAWS:
        return policy
    study = dataclasses.replace(policy.study, uncertainty=dataclasses.replace(sampling, samples=MOST_DRAWS))
    return dataclasses.replace(
        policy, study=study, inputs={key: row[:MOST_DRAWS] for key, row in policy.inputs.items()}
    )


def _curves_of(policy: Policy) -> list[Curve]:
    """Those that a limit is on, then those of the objectives and other outcomes, or else all the infected."""
    study, decision = policy.study, policy.study.decision
    curves: dict[tuple[Expr, bool], Curve] = {}

    def curve_of(measure: Expr) -> Curve:
        key = measure.args[0], measure.op == "total"
        return curves.setdefault(key, Curve(*key))

    for measure, bound in _limits(study):
        curve = curve_of(measure)
        curve.peaks |= measure.op in ("peak", "time_above")
        if (level := _level(policy, measure, bound)) and level not in curve.levels:
            curve.levels.append(level)
    names = [*decision.objectives, *study.outcomes] if decision else list(study.outcomes)
    if decision and decision.cost_effectiveness:
        names.insert(0, decision.cost_effectiveness.averted)
    for name in names:
        if len(curves) < USUAL_PANELS and name in study.outcomes and study.outcomes[name].expr.op in _OF_A_CURVE:
            curve_of(study.outcomes[name].expr)
    if not curves:
        infected = [leaf("name", name) for name in study.model.infected or study.model.compartments[:1]]
        return [Curve(reduce(lambda total, name: make("add", total, name), infected), cumulative=False)]
    return list(curves.values())[:MOST_PANELS]


def _level(policy: Policy, measure: Expr, bound: Expr) -> Level | None:
    """What to draw of a limit. One on a time, such as the days above a threshold, has that threshold to show."""
    study, is_threshold = policy.study, measure.op in ("time_above", "first_time_above")
    height = measure.args[1] if is_threshold else bound
    if measure.op == "peak_time" or any(node.value in result_names(study) for node in find([height], "name")):
        return None

    def mean(expr: Expr) -> float:
        return float(mean_of_present(policy.reader.value(expr, policy.block).ravel()))

    if not np.isfinite(mean(height)):
        return None
    if measure.op in ("at", "final"):
        return Level("limit", mean(height), mean(measure.args[1]) if measure.op == "at" else study.end)
    return Level("threshold" if is_threshold else "limit", mean(height))


def _limits(study: Study) -> Iterator[tuple[Expr, Expr]]:
    """Each measure of a curve that a constraint compares, with what it is compared to."""
    constraints = study.decision.subject_to if study.decision else ()
    for comparison in find([each.expr for each in constraints], *COMPARISONS):
        _, subject, bound = oriented(study, comparison)
        if subject.op == "name" and subject.value in study.outcomes:
            measure = study.outcomes[subject.value].expr
            if measure.op in _OF_A_CURVE:
                yield measure, bound
