"""A fit, continued past its data: each observed column under each named scenario, and scores on held-out rows.

A forecast is the spread of simulated data. Each simulation takes one refit or one draw of the posterior, lets its
schedules go on, solves the model from day 0 and adds the column's noise. All scenarios meet the same draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.inference.evaluator import Evaluator
from epipipe.inference.fit.estimates import FitResult, interval
from epipipe.inference.fit.predictor import Predictor
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.inference.likelihood import Noise
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.clock import weekdays_of
from epipipe.spec.data.periods import whole_months
from epipipe.spec.expressions.expr import RT
from epipipe.spec.fit_scope import left_to_the_fit
from epipipe.spec.lowering import Lowering
from epipipe.spec.schedules import date_of
from epipipe.spec.study import Array, Observation, Study

if TYPE_CHECKING:
    import pandas

QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])  # those of the forecast hubs
MOST_RUNS, SIMULATIONS = 2000, 8000
NO_SCENARIO = "base"
RT_RUNS, RT_POINTS = 400, 400
SAME_PAST = 0.01  # of a column's largest value
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Scores:
    """Of the first scenario, for each held-out row that the forecast reaches."""

    days: Array
    observed: Array
    quantiles: Array  # (quantiles, rows)
    flat: float  # the last fitted value

    @property
    def wis(self) -> Array:
        return weighted_interval_score(_logarithm(self.quantiles), _logarithm(self.observed))

    @property
    def baseline_wis(self) -> Array:
        """The score of a forecast without spread is its absolute error."""
        return np.abs(_logarithm(self.observed) - _logarithm(self.flat))

    def coverage(self, share: float) -> float:
        low, high = band(self.quantiles, share)
        return float(np.mean((low <= self.observed) & (self.observed <= high)))


@dataclass(frozen=True, eq=False)
class ColumnForecast:
    name: str
    days: Array
    quantiles: Mapping[str, Array]  # by scenario, in the shape (quantiles, days)
    scores: Scores | None


@dataclass(frozen=True, eq=False)
class Forecast:
    study: Study
    reference: float  # the day of the last fitted row
    columns: list[ColumnForecast]
    warnings: list[str]

    def table(self) -> pandas.DataFrame:
        """As tables/forecast.csv, in the hubverse's form. A study without a start has day numbers for its dates."""
        import pandas

        names = ["scenario_id", "reference_date", "target", "horizon", "target_end_date"]
        return pandas.DataFrame(list(self._rows()), columns=[*names, "output_type", "output_type_id", "value"])

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        def dated(day: float) -> str | float:
            return date_of(self.study, day) if self.study.start else _plain(day)

        for scenario in self.columns[0].quantiles:
            for column in self.columns:
                for day, values in zip(column.days.tolist(), column.quantiles[scenario].T, strict=True):
                    place = scenario, dated(self.reference), column.name, _plain(day - self.reference), dated(day)
                    for level, value in zip(QUANTILES.tolist(), values.tolist(), strict=True):
                        yield *place, "quantile", level, value

    def score_table(self) -> pandas.DataFrame:
        """As tables/forecast_scores.csv. It has no rows where nothing was held out."""
        import pandas

        rows = [
            (
                column.name,
                each.wis.mean(),
                each.baseline_wis.mean(),
                each.coverage(0.5),
                each.coverage(0.9),
                len(each.days),
            )
            for column in self.columns
            if (each := column.scores)
        ]
        return pandas.DataFrame(rows, columns=["target", "wis", "baseline_wis", "coverage_50", "coverage_90", "rows"])


def _plain(number: float) -> float:
    return round(number) if abs(number - round(number)) < _ROUNDING else number


def _logarithm(values: Array | float) -> Array:
    return np.log1p(np.maximum(values, 0))


def band(quantiles: Array, share: float) -> Array:
    """The ends of the central interval that holds this share."""
    return quantiles[[int(np.abs(QUANTILES - level).argmin()) for level in (0.5 - share / 2, 0.5 + share / 2)]]


def weighted_interval_score(quantiles: Array, observed: Array) -> Array:
    """Twice the mean quantile loss, which equals the sum over intervals of Bracher and others (2021)."""
    misses, levels = observed - quantiles, QUANTILES[:, None]
    return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0)


def forecast_end(study: Study) -> float | None:
    """The last day to forecast. Without `forecast`, held-out rows still get one."""
    if study.fit is None:
        return None
    if study.forecast:
        return study.fit.last_day + study.forecast
    return max((float(each.held_out.days[-1]) for each in study.fit.observations if each.held_out), default=None)


def forecast(study: Study, result: FitResult, executor: Executor | None = None) -> Forecast:
    """For a study with a `forecast_end`. The executor changes no result."""
    model, end = StatisticalModel(study), forecast_end(study)
    assert end is not None
    observations = model.fit.observations
    regular = [_future_rows(study, each, end) for each in observations]
    held_out = [_held_out_rows(each, end) for each in observations]
    since, days = zip(*(np.hstack(both) for both in zip(regular, held_out, strict=True)), strict=True)
    picks = _picks(result, MOST_RUNS)
    fitted, draws = result.continued(study, picks, end, np.random.default_rng([model.fit.seed, 3]))
    by_scenario, pasts, warnings = {}, {}, []
    for number, scenario in enumerate(study.scenarios or [NO_SCENARIO]):
        inputs = left_to_the_fit(fitted, scenario, draws)
        lowering = Lowering(fitted, list(inputs), scenario=number)
        values = np.array([draws[name] for name in inputs.values()]).reshape(len(inputs), len(picks)).T
        predictor = Predictor(fitted, days, None, executor, lowering, since)
        by_scenario[scenario] = _quantiles(model, predictor(values), days, result.rows[picks])
        if study.forecast and len(study.scenarios) > 1:
            (pasts[scenario],) = Predictor(fitted, [each.days for each in observations], lowering=lowering)(values[:1])
        if failures := [(status, count) for status, count in predictor.statuses.most_common() if status]:
            warnings.append(
                f"{sum(count for _, count in failures):,} of the forecast's {len(picks):,} runs failed in '{scenario}' "
                f"({failures[0][0].meaning}). Its bands cover only the others, and may be biased."
            )
    if pasts:
        warnings += _departures(model, pasts)
    columns = []
    for i, observation in enumerate(observations):
        count, scores = regular[i].shape[1], None
        if observation.held_out and (scored := held_out[i].shape[1]):
            quantiles = next(iter(by_scenario.values()))[i][:, count:]
            scores = Scores(days[i][count:], observation.held_out.values[:scored], quantiles, observation.values[-1])
        own = {scenario: each[i][:, :count] for scenario, each in by_scenario.items()}
        columns.append(ColumnForecast(observation.column, days[i][:count], own, scores))
    return Forecast(study, model.fit.last_day, columns, warnings)


def _picks(result: FitResult, most: int) -> np.ndarray:
    """Among the result's `rows`: replicates, evenly spread, or the estimate where there are none."""
    count = len(result.replicates)
    return np.linspace(1, count, min(count, most)).round().astype(int) if count else np.zeros(1, int)


def _future_rows(study: Study, observation: Observation, end: float) -> Array:
    """At the data's spacing: the day on which each row's interval begins, and its own day."""
    last, step, unit = float(observation.days[-1]), observation.step, study.time_unit
    numbers = np.arange(int((end - last) / step) + 3)
    days = last + step * numbers
    if step * unit.days >= 28:
        latest, months = np.round(observation.days[:-13:-1] * unit.days, 6), round(step * unit.days / 30.4)
        if calendar := whole_months(latest.tolist(), study.start, (months * numbers).tolist()):
            days = np.array(calendar) / unit.days
    elif step * unit.days < 3.5 and (last - observation.days[0]) * unit.days >= 13:
        # Such data may have no row at weekends, or one on Mondays and Thursdays only.
        weekdays = np.unique(weekdays_of(observation.days, unit))
        if len(weekdays) < 7:
            days = last + np.arange((end - last) * unit.days + 1) / unit.days
            days = days[np.isin(weekdays_of(days, unit), weekdays)]
    days = days[days <= end + _ROUNDING]
    return np.array([days[:-1], days[1:]])


def _held_out_rows(observation: Observation, end: float) -> Array:
    """Likewise, up to the end."""
    if (rows := observation.held_out) is None:
        return np.empty((2, 0))
    return np.array([rows.days if rows.since is None else rows.since, rows.days])[:, rows.days <= end + _ROUNDING]


def _departures(model: StatisticalModel, pasts: Mapping[str, Array]) -> Iterator[str]:
    """A warning for each scenario whose fitted cells are not those of the first. The last row may see a new policy."""
    (first, fitted), *others = pasts.items()
    sizes = np.array([np.abs(fitted[cells]).max() for cells in model.columns])[model.noise.column_of]
    for scenario, past in others:
        if np.any((np.abs(past - fitted) > SAME_PAST * sizes) & (model.days < model.fit.last_day)):
            yield (
                f"The scenario '{scenario}' differs from '{first}' before the data end, so its forecast does not "
                "continue from them. To change only the future, keep the first scenario's parameters and past "
                "interventions, and add an intervention that begins after the data."
            )


def _quantiles(model: StatisticalModel, cells: Array, days: Sequence[Array], rows: Array) -> list[Array]:
    """For each column, of the expected cells with noise. They are NaN if every run failed."""
    solved = np.isfinite(cells).all(axis=1)
    repeats, found = -(-SIMULATIONS // len(rows)), []
    for i, expected in enumerate(model.by_column(cells, days, rows)):
        observation, random = model.fit.observations[i], np.random.default_rng([model.fit.seed, 4, i])
        if not solved.any() or not expected.size:
            found.append(np.full((len(QUANTILES), len(days[i])), np.nan))
            continue
        spreads = model.column_spreads(rows[solved])[:, i : i + 1].repeat(repeats, axis=0)
        data = Noise([observation.loss], [len(days[i])]).simulate(expected[solved].repeat(repeats, 0), spreads, random)
        if observation.values.min() >= 0 and expected[solved].min() >= 0:
            data = np.maximum(data, 0)
        found.append(np.quantile(data, QUANTILES, axis=0))
    return found


def rt_over_time(study: Study, result: FitResult, executor: Executor | None = None) -> pandas.DataFrame:
    """Rt in the first scenario up to the last fitted row: the time, `value`, and its 95% interval `low`, `high`."""
    import pandas

    assert study.fit is not None
    last, day = study.fit.last_day, 1 / study.time_unit.days
    days = np.arange(0, last, day * np.ceil(last / day / RT_POINTS))
    picks = np.concatenate([[0], _picks(result, RT_RUNS)])
    fitted, draws = result.continued(study, picks, 0, np.random.default_rng(0))
    evaluator = Evaluator(Lowering(fitted, list(draws)), samples=[RT], times=days, end=last, executor=executor)
    (curves,) = evaluator(np.array(list(draws.values()))).samples
    low, high = interval(curves[(picks > 0) & np.isfinite(curves).all(axis=1)])
    # The medians of a posterior's many values together are no typical draw, so its curves have their own median.
    centre = np.nanmedian(curves[1:], axis=0) if result.method == "bayes" and np.isfinite(low).all() else curves[0]
    return pandas.DataFrame({study.time_unit.name: days, "value": centre, "low": low, "high": high})
