"""The observed columns that a fit compares with the model, and the interval of time that each count covers."""

from __future__ import annotations

import dataclasses
import datetime
import itertools
import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import cast

import numpy as np

from epipipe.spec.clock import TimeUnit
from epipipe.spec.data.data_file import Source, fold, rows_text
from epipipe.spec.data.data_table import Table
from epipipe.spec.data.dated_values import (
    Values,
    differences,
    read_values,
    rows_of,
    skipped_negatives,
    title_of,
    value_column,
)
from epipipe.spec.data.periods import whole_months
from epipipe.spec.data.timeline import DateKey, Timeline, dated_table, day_text, read_timeline
from epipipe.spec.errors import StudyError, suggestion
from epipipe.spec.expressions.expr import find
from epipipe.spec.phrases.words import count
from epipipe.spec.study import Loss, Observation, Quantity

GAP = 1.5  # usual steps; a longer step lacks a row
ALIKE = 0.15  # steps count as equal within this share, as those of months and of rounded decimal years must
REGULAR = 2 / 3  # the share of steps that must be usual ones


def read_observations(
    source: Source,
    date: DateKey,
    observe: Mapping[str, Quantity],
    weights: Mapping[str, float],
    loss: str | Mapping[str, str],
    start: datetime.date | None,
    end: float,
    until: float = math.inf,
) -> tuple[tuple[Observation, ...], list[str]]:
    """The cells that are present and inside the time span, and notes on how the file was read.

    The `loss` is that of all columns, or of each. Rows after the time `until` are held out.
    """
    unit, last = source.time_unit, end
    end *= unit.days  # the file is read in days
    until = round(until * unit.days, 6)
    weight_of = _weights(source, observe, weights)
    table, when = dated_table(source, date, observe)
    positions = {column: value_column(table, column) for column in observe}
    used = [position for position in positions.values() if position is not None]
    # A reading of the dates that leaves a single row to fit is not the one that was meant.
    timeline = read_timeline(table, when, used, start, end, lambda days: sum(0 <= day <= end for day in days) > 1)
    _keep_time_span(table, timeline.days, start, end)
    observations = []
    for name, position in positions.items():
        column = _Column(table, position, timeline, start, end)
        own_loss = loss if isinstance(loss, str) else loss[name]
        observations.append(column.observation(name, observe[name], own_loss, weight_of.get(name, 1.0), until))
    return tuple(_in_unit(each, unit, last) for each in observations), table.notes


def _in_unit(observation: Observation, unit: TimeUnit, end: float) -> Observation:
    since = None if observation.since is None else observation.since / unit.days
    held_out = observation.held_out and _in_unit(observation.held_out, unit, end)
    days = np.minimum(observation.days / unit.days, end)
    return dataclasses.replace(observation, days=days, since=since, held_out=held_out)


def _weights(source: Source, observe: Mapping[str, Quantity], weights: Mapping[str, float]) -> dict[str, float]:
    columns = {fold(column): column for column in observe}
    for name in weights:
        if fold(name) not in columns:
            raise StudyError(
                f"`weights` names '{name}', which is not observed. {suggestion(name, observe)}", source.place
            )
    return {name if name in observe else columns[fold(name)]: weight for name, weight in weights.items()}


def _keep_time_span(table: Table, days: Mapping[int, float], start: datetime.date | None, end: float) -> None:
    table.leave_out([row for row, day in days.items() if day < 0], "before the study's start")
    table.leave_out([row for row, day in days.items() if day > end], "after the study's end")
    if not table.rows:
        first, last = (day_text(extreme(days.values()), start) for extreme in (min, max))
        keys = "`time` or `date_unit`" if table.source.date_unit else "`time`"
        raise table.source.error(
            f"the rows run from {first} to {last}, and none is inside the study's time span, "
            f"{day_text(0, start)} to {day_text(end, start)}. Correct {keys}."
        )


class _Column:
    """Reading narrows `values` down, and every value that goes is named in the table's notes."""

    def __init__(
        self, table: Table, position: int | None, timeline: Timeline, start: datetime.date | None, end: float
    ) -> None:
        self.table, self.timeline, self.start = table, timeline, start
        self.title = title_of(table, position)
        self.values: Values = read_values(table, position, timeline, start, end)
        # Empty and skipped rows end an interval too, and so do those outside the time span.
        self.row_days = sorted({*timeline.days.values(), *self.values})
        self.leave_out([day for day in self.values if day < 0])

    def observation(self, name: str, quantity: Quantity, loss: str, weight: float, until: float) -> Observation:
        if self.values and self.table.source.is_cumulative(name):
            self.values = differences(self.table, self.title, self.values)
        if find([quantity.expr], "daily"):
            self._keep_whole_days(quantity)
        since = self._interval_starts() if find([quantity.expr], "since_last") else None
        self.leave_out(skipped_negatives(self.table, self.title, self.values))
        if not self.values:
            raise self.table.source.error(
                f"{self.title} has no value to fit inside the study's time span. Check its cells, and `time`."
            )
        if loss != "least_squares":
            self._check_counts(loss)

        def rows(days: list[float], verb: str) -> Observation:
            span = f"{day_text(days[0], self.start)} to {day_text(days[-1], self.start)}"
            self.table.note(f"{verb} {count(len(days), 'value')} of {self.title}, from {span}.")
            values = np.array([self.values[day].value for day in days])
            starts = None if since is None else np.array([since[day] for day in days])
            return Observation(name, quantity, np.array(days), values, weight, starts, cast(Loss, loss))

        early, late = [day for day in self.values if day <= until], [day for day in self.values if day > until]
        if not early:
            raise self.table.source.error(
                f"{self.title} begins on {day_text(late[0], self.start)}, after `until`, so nothing of it would be "
                "fitted. Give a later `until`, or remove the column."
            )
        fitted = rows(early, "Fitted")
        return dataclasses.replace(fitted, held_out=rows(late, "Held out")) if late else fitted

    def leave_out(self, days: Collection[float], reason: str = "") -> None:
        if reason and days:
            rows = rows_of(self.values, days)
            where = f": {rows_text(rows)}" if rows else ""
            self.table.note(f"Left out {count(len(days), 'value')} of {self.title}, {reason}{where}.")
        for day in days:
            del self.values[day]

    def _keep_whole_days(self, quantity: Quantity) -> None:
        """`daily(x)` is the integral over one day."""
        early = [day for day in self.values if day < 1]
        self.leave_out(early, "since the day that it counts begins before the study's start")
        step = usual_step(list(self.values))
        if step > GAP or (self.values and self.timeline.period in ("week", "month")):
            apart = f"lie {step:.3g} days apart" if step > GAP else f"are for {self.timeline.period}s"
            self.table.warn(
                f"the values of {self.title} {apart}, but {quantity.text} is the count of one day. "
                "If each is the total since the one before, write `since_last` in place of `daily`."
            )
        elif longer := [day for day, each in self.values.items() if each.since is not None and day - each.since != 1]:
            self.table.warn(
                f"the differences of {self.title} in {rows_text(rows_of(self.values, longer))} do not cover exactly "
                "one day, and are left out. To keep them, write `since_last` in place of `daily`."
            )
            self.leave_out(longer)

    def _interval_starts(self) -> dict[float, float]:
        """For `since_last(x)`: the day on which each value's interval begins."""
        if self.table.source.cumulative and all(each.since is not None for each in self.values.values()):
            return {day: each.since or 0.0 for day, each in self.values.items()}
        days = self.row_days
        gaps = _after_gaps(days)
        since = {day: before for before, day in itertools.pairwise(days)}
        since[days[0]] = max(self._before_first(gaps), 0.0)
        early = [day for day in self.values if since[day] < 0 or day == 0]
        self.leave_out(early, "since the interval that it counts begins before the study's start")
        self._warn_of_intervals()
        if late := [day for day in self.values if day in gaps]:
            self.table.warn(
                f"rows are absent before {rows_text(rows_of(self.values, late))}, so it is not clear how long a time "
                f"{self.title} counts there, and it is left out. To keep it, add the absent dates with an empty cell."
            )
            self.leave_out(late)
        return since

    def _before_first(self, gaps: Collection[float]) -> float:
        """The first row covers as long as the second: as many days, or as many calendar months."""
        days = self.row_days
        if len(days) == 1:
            step = {"week": 7, "month": 31, "year": 365}.get(self.timeline.period, math.inf)
        else:
            step = usual_step(days) if days[1] in gaps else days[1] - days[0]
        months = whole_months(days, self.start, [-round(step / 30.4)]) if 28 <= step < math.inf else None
        return months[0] if months else days[0] - step

    def _warn_of_intervals(self) -> None:
        rows = [day for day in self.row_days if self.values and min(self.values) <= day <= max(self.values)]
        step, row_step = usual_step(list(self.values)), usual_step(rows)
        if len(self.values) > 2 and step > GAP * row_step:
            self.table.warn(
                f"the values of {self.title} lie {step:.3g} days apart, but the empty rows between them end an "
                f"interval too, so each is taken to cover {row_step:.3g}. If they cover more, give them a file "
                "without those rows."
            )
        if self.timeline.period == "year" and all(_is_new_year(day, self.start) for day in self.row_days):
            self.table.warn(
                "a whole year such as 2021 stands for its 1 January, so `since_last` takes the year before it. "
                "If the rows are each year's own total, date them by the year's end, as in 2021-12-31."
            )

    def _check_counts(self, loss: str) -> None:
        if negative := [day for day, each in self.values.items() if each.value < 0]:
            rows = rows_of(self.values, negative)
            raise self.table.source.error(
                f"{self.title} has the negative count {self.values[negative[0]].value:.12g}, which the {loss} loss "
                f"cannot fit. To leave out such corrections ({rows_text(rows)}), write `negative: skip`.",
                rows[0],
            )
        if fractions := [day for day, each in self.values.items() if each.value % 1]:
            rows = rows_of(self.values, fractions)
            self.table.note(f"The {loss} loss is meant for counts, but {self.title} has fractions: {rows_text(rows)}.")


def _is_new_year(day: float, start: datetime.date | None) -> bool:
    return day_text(day, start).endswith("-01-01")


def usual_step(days: Sequence[float]) -> float:
    """The median distance between days; 0 if there is only one."""
    return statistics.median_low([day - before for before, day in itertools.pairwise(days)] or [0.0])


def _after_gaps(days: Sequence[float]) -> set[float]:
    """The days that follow a gap in otherwise regular rows. A long step that recurs weekly, as a weekend, is no gap."""
    usual = usual_step(days)
    steps = {day: day - before for before, day in itertools.pairwise(days)}

    def recurs_weekly(day: float) -> bool:
        return any(all(steps.get(day + 7 * (first + i)) == steps[day] for i in range(3)) for first in (-2, -1, 0))

    odd = [day for day, step in steps.items() if abs(step - usual) > ALIKE * usual and not recurs_weekly(day)]
    if len(steps) - len(odd) < REGULAR * len(steps):
        return set()
    return {day for day in odd if steps[day] > GAP * usual}
