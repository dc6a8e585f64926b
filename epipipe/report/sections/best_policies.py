"""The best policies: those that meet the constraints and that no other beats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.inference.decision.pareto import Policies, decide, signs
from epipipe.inference.draw_statistics import clear_difference
from epipipe.inference.stored_results import Reader, is_first_time, result_names
from epipipe.plot import wording
from epipipe.plot.dimensions import dimensions_of, evenly, policy_in_words, positions
from epipipe.plot.pareto_front import FrontPlot
from epipipe.report.content import Chart, Section, Table
from epipipe.report.sections.uncertainty_ranges import spread_in_words
from epipipe.report.study_results import Results
from epipipe.report.writing.csv_files import PolicyRows
from epipipe.spec.study import Array, Study

if TYPE_CHECKING:
    import xarray

SHOWN = 12  # rows on the page
MOST_SPREADS = 3


def section(results: Results) -> Section | None:
    if results.study.decision is None:
        return None
    return _Writer(results.study, results.dataset).section()


class _Writer:
    def __init__(self, study: Study, dataset: xarray.Dataset) -> None:
        assert study.decision
        self.study, self.dataset, self.decision = study, dataset, study.decision
        self.verdict = decide(study, dataset)
        self.dimensions = dimensions_of(study)
        self.objectives = [*self.decision.minimise, *self.decision.maximise]
        self.costs = self.verdict.front.objectives * signs(self.decision)
        self.constrained = Reader(study).constrained_results()
        self.constraints = wording.listed(
            f"({each.text})" if each.expr.op == "or" and len(self.decision.subject_to) > 1 else each.text
            for each in self.decision.subject_to
        )
        if study.uncertainty and self.constraints:
            each = " each" if len(self.decision.subject_to) > 1 else ""
            self.constraints += f"{each} in at least {100 * self.decision.probability:g}% of the draws"

    def section(self) -> Section:
        verdict = self.verdict
        part = Section("Decision", warnings=list(self._warnings()), paragraphs=[" ".join(self._method())])
        part.findings = list(self._best() if verdict.feasible else self._none_feasible())
        part.tables += self._front_tables()
        if verdict.nearest.size:
            caption = "The policies that come nearest to meeting the constraints, nearest first."
            part.tables.append(self._table("nearest", caption, verdict.nearest))
        if verdict.judged:
            plot = FrontPlot(self.study, verdict, self._marks())
            part.charts.append(Chart("pareto", plot.caption(), plot.draw, plot.size()))
        return part

    def _method(self) -> Iterator[str]:
        aims = [
            f"{verb} {wording.listed(names)}"
            for verb, names in (("minimise", self.decision.minimise), ("maximise", self.decision.maximise))
            if names
        ]
        yield f"The aim is to {' and to '.join(aims)}{', with ' if self.constraints else ''}{self.constraints}."
        yield "One policy beats another if it is as good in every objective and better in one; ties are kept."
        yield "Only the policies of the sweep are compared."
        if self.study.uncertainty:
            yield "Objectives and outcomes are means over the draws."
        for name in self.objectives:
            if is_first_time(self.study, name):
                yield f"Where {name} never happens, it counts as the last day, {wording.number(self.study.end)}."

    def _warnings(self) -> Iterator[str]:
        verdict = self.verdict
        if left_out := verdict.policies - verdict.judged:
            share = (
                f" in over {100 - 100 * self.decision.probability:g}% of their draws" if self.study.uncertainty else ""
            )
            yield (
                f"The decision leaves out {left_out:,} of {_policies(verdict.policies)}: they failed, or have no value "
                f"for an objective{share}."
            )
        if partly := np.count_nonzero(verdict.front.lacking):
            yield (
                f"For {partly:,} of the best policies, some draws failed or have no value for an objective. Their "
                "means cover the other draws only, and may flatter them."
            )

    def _none_feasible(self) -> Iterator[str]:
        nearest = self.verdict.nearest
        if not nearest.size:
            yield "No policy is feasible: none was solved with a value for every objective."
            return
        finding = f"The nearest is {self._described(nearest, 0, self.constrained)}"
        if self.study.uncertainty:
            finding += f", which has {self._shares_met(nearest, 0)} of the draws"
        yield f"No policy is feasible: none has {self.constraints}. {finding}."

    def _best(self) -> Iterator[str]:
        verdict, front, aims = self.verdict, self.verdict.front, wording.listed(self.objectives)
        lead = f"Of {_policies(verdict.policies)},"
        if self.constraints:
            lead += f" {verdict.feasible:,} {'has' if verdict.feasible == 1 else 'have'} {self.constraints}. Of these,"
        roles = self._roles()
        last = next(reversed(roles))
        if len(roles) == 1:
            hair = front.size - int(self._alike(last).sum())
            more = f" pareto.csv lists {hair:,} more, ahead in an aim by no more than the solver's error." * bool(hair)
            yield f"{lead} the best for {aims} is {self._one_of_the_best(last)}.{more}"
        else:
            yield (
                f"{lead} {front.size:,} are best trade-offs between {aims}: no other improves on one aim without "
                "giving way on another."
            )
            yield from (f"The {wording.listed(each)} is {self._one_of_the_best(row)}." for row, each in roles.items())
        yield from self._how_sure(last, "that last policy" if len(roles) > 1 else "that policy")

    def _alike(self, row: int) -> NDArray[np.bool_]:
        """The rows of the front that only the solver's error parts from this one."""
        return (clear_difference(self.costs, self.costs[row]) == 0).all(axis=1)

    def _one_of_the_best(self, row: int) -> str:
        ties = int(self._alike(row).sum()) - 1
        return self._described(self.verdict.front, row) + f", tied with {wording.count(ties, 'other')}" * bool(ties)

    def _how_sure(self, row: int, subject: str) -> Iterator[str]:
        """The means that policies are judged by hide their spread."""
        front = self.verdict.front
        names = [name for name in dict.fromkeys([*self.objectives, *self.constrained]) if name in self.study.outcomes]
        draws = {name: self._draws(front, row, name) for name in names[:MOST_SPREADS]} if self.study.uncertainty else {}
        spreads = [
            f"{name} is {spread_in_words(self.study, name, values)}"
            for name, values in draws.items()
            if not np.isnan(values).all()
        ]
        if spreads:
            met = f" It has {self._shares_met(front, row)} of the draws." if self.constraints else ""
            yield f"For {subject}, in the median over the draws, {wording.listed(spreads)}.{met}"

    def _shares_met(self, policies: Policies, row: int) -> str:
        pairs = zip(self.decision.subject_to, policies.met[row], strict=True)
        return wording.listed(f"{each.text} in {wording.percent(met)}" for each, met in pairs)

    def _draws(self, policies: Policies, row: int, name: str) -> Array:
        places = positions([len(each) for each in self.dimensions], policies.numbers[row])
        return self.dataset[name][tuple(map(int, places))].values

    def _roles(self) -> dict[int, list[str]]:
        """By row of the front: the best in each objective, and the one nearest to all of those bests at once."""
        gaps = clear_difference(self.costs, self.costs.min(axis=0))
        widest = np.where(np.isfinite(gaps), gaps, 0).max(axis=0)
        regrets = (np.minimum(gaps / np.where(widest > 0, widest, 1), 1) ** 2).sum(axis=1)
        roles: dict[int, list[str]] = {}

        def least_regret(among: NDArray[np.bool_]) -> int:
            row = int(np.where(among, regrets, np.inf).argmin())
            alike = self._alike(row)
            return next((named for named in roles if alike[named]), row)

        for name, column in zip(self.objectives, gaps.T, strict=True):
            roles.setdefault(least_regret(column == 0), []).append(f"best for {name}")
        roles.setdefault(least_regret(np.full(len(gaps), True)), ["most even compromise"])
        return roles

    def _marks(self) -> dict[int, str]:
        if len(self.objectives) < 2 or not self.verdict.feasible:
            return {}
        return {row: ", ".join(roles) for row, roles in self._roles().items()}

    def _described(self, policies: Policies, row: int, also: Sequence[str] = ()) -> str:
        """quarantine = 0.2 per day (deaths: 120 people; cost: 30,000)."""
        values = self._values(policies.take([row]))
        facts = [
            self._fact(policies, row, name, float(values[name][0]))
            for name in dict.fromkeys([*also, *self.objectives])
            if name in values
        ]
        words = policy_in_words(self.dimensions, int(policies.numbers[row]))
        return f"{words} ({'; '.join(facts)})" if facts else words

    def _fact(self, policies: Policies, row: int, name: str, value: float) -> str:
        is_day = is_first_time(self.study, name)
        absent = np.isnan(self._draws(policies, row, name)) if is_day else np.isnan([value])
        if absent.all():
            return f"{name}: {'never' if is_day else 'undefined'}"
        fact = f"{name}: {wording.with_unit(wording.number(value), wording.unit_of(self.study, name))}"
        if absent.any():
            fact += ", with never counted as the last day" if name in self.objectives else " where it happens"
        return f"mean {fact}" if self.study.uncertainty else fact

    def _values(self, policies: Policies) -> dict[str, NDArray[Any]]:
        """The outcomes, then whatever else the decision reads that is not a dimension."""
        values = dict(zip(result_names(self.study), policies.results.T, strict=True))
        for name, judged in zip(self.objectives, policies.objectives.T, strict=True):
            if self.study.uncertainty or name not in values:  # a mean that was judged counts "never" as the last day
                values[name] = judged
        names = dict.fromkeys([*self.study.outcomes, *self.objectives, *self.constrained])
        return {name: values[name] for name in names if all(name != each.name for each in self.dimensions)}

    def _front_tables(self) -> list[Table]:
        """The first rows of a long front are near-duplicates, so the page shows a spread of it."""
        front = self.verdict.front
        whole = self._table("pareto", "The policies that no other beats.", front)
        if front.size <= SHOWN:
            return [whole]
        spread = front.take(evenly(front.size, SHOWN))
        caption = f"{SHOWN} of the {front.size:,} best policies, spread evenly along the front."
        return [replace(self._table("pareto_spread", caption, spread), saved=False), replace(whole, shown=0)]

    def _table(self, name: str, caption: str, policies: Policies) -> Table:
        columns = self._values(policies)
        if self.study.uncertainty:
            columns |= {
                f"P({each.text})": met for each, met in zip(self.decision.subject_to, policies.met.T, strict=True)
            }
            columns["failed draws" if "failed_draws" in columns else "failed_draws"] = policies.failed
        rows = PolicyRows([each.values for each in self.dimensions], policies.numbers, list(columns.values()))
        return Table(name, caption, [*(each.name for each in self.dimensions), *columns], rows, shown=SHOWN)


def _policies(count: int) -> str:
    return wording.count(count, "policy", "policies")
