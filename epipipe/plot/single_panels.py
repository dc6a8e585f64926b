"""The public plots: one panel each, from what the Python interface returns."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.inference.bayes.convergence import NOT_CONVERGED
from epipipe.inference.draw_statistics import mean_of_present, statistics
from epipipe.inference.sensitivity.indices import Estimate
from epipipe.plot.fitted_curves import draw_fitted_curve
from epipipe.plot.flow_diagram import MAX_ARROWS, MAX_COMPARTMENTS, flow_diagram
from epipipe.plot.look import style, wording
from epipipe.plot.look.colour_scale import Kind, scale_for
from epipipe.plot.look.dimensions import Dimension, by_prominence, dimensions_in, settings
from epipipe.plot.look.map_edges import edge_of
from epipipe.plot.maps import Heatmap
from epipipe.plot.time_courses import Course, draw_courses
from epipipe.plot.tornadoes import METHOD_LABELS, MOST_PARAMETERS, draw_tornado
from epipipe.runs.sweep.scenario_grid import DRAW
from epipipe.spec.errors import StudyError, suggestion
from epipipe.spec.load import load_study
from epipipe.spec.lowering import SCENARIO
from epipipe.spec.model import Model
from epipipe.spec.reading.builtin_models import builtin_files
from epipipe.spec.study import Array, Study
from epipipe.spec.variable import TIME, group_dimensions, is_summed

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

    from epipipe.inference.fit.estimates import FitResult

MAP_SIDE, MOST_LINES = 400, 6


def heatmap(
    dataset: xarray.Dataset, name: str, ax: Axes | None = None, *, x: str | None = None, y: str | None = None
) -> Axes:
    """Map a result over two dimensions of a sweep, with the contour R0 = 1.

    Draws are averaged. Any further dimension is held at its middle value, or at its first label, and the title says
    so: to choose for yourself, pass `dataset.sel(...)`. At most 400 values are drawn along each edge.

    Args:
        dataset: A sweep's results, from `epipipe.sweep` or `Results.dataset`.
        name: An outcome, `R0`, or any other variable.
        ax: Where to draw. By default, a new figure.
        x: The dimension across. By default, the first swept axis that has many values.
        y: The dimension up. By default, the next.

    Returns:
        The Axes, whose coordinates are the swept values.

    Example:
        >>> import epipipe
        >>> sweep = {"beta": [0.1, 0.3, 0.5], "gamma": [0.15, 0.25]}
        >>> study = {"model": "sir", "time": {"end": 100}, "sweep": sweep, "outcomes": {"size": "final(R)"}}
        >>> epipipe.plot.heatmap(epipipe.sweep(study), "size").get_xlabel()
        'beta (1/day)'
    """
    dataset = _as_dataset(dataset)
    data = dataset[_chosen(name, dataset.data_vars, "a variable of the dataset")]
    dimensions = dimensions_in(data)
    across, up = _map_edges(name, dimensions, x, y)
    held = {each.name: each.reference for each in dimensions if each not in (across, up)}
    shown = {each.name: each.in_order(each.spread(MAP_SIDE)) for each in (up, across)}

    def grid(variable: xarray.DataArray) -> Array:
        part = variable.isel({**held, **shown}, missing_dims="ignore")
        return mean_of_present(_draws_last(part.transpose(up.name, across.name, ...)))[None]

    values = grid(data)
    has_r0 = "R0" in dataset and set(shown) <= set(dataset["R0"].dims)
    kind: Kind = "reproduction" if name in ("R0", "R_start") else "amount"
    mean = "mean " if DRAW in data.dims else ""
    plot = Heatmap(
        title=_title(data.attrs.get("long_name", name), dimensions, held),
        bar_title=mean + _label(data),
        values=values,
        scale=scale_for(kind, values),
        x=edge_of(across, shown[across.name], 12),
        y=edge_of(up, shown[up.name], 12),
        r0=grid(dataset["R0"]) if has_r0 else np.full_like(values, np.nan),
        contour_label=f"{mean}R0 = 1",
    )
    with _drawing_on(ax) as axes:
        cells, keys = plot.draw_panel(axes)
        plot.scale.label_bar(axes.figure.colorbar(cells, ax=axes), plot.bar_title)
        axes.set_title(plot.title)
        _add_legend(axes, keys)
    return axes


def trajectories(
    dataset: xarray.Dataset, name: str | Sequence[str] | None = None, ax: Axes | None = None, *, by: str | None = None
) -> Axes:
    """Draw quantities over time, with a line for each group, and for up to six values of one other dimension.

    Over draws, a line is the median of each day, and its band runs from 5% to 95%. Any further dimension is held at its
    middle value, or at its first label, and the title says so. Groups with several dimensions are shown by one of them,
    the first unless `by` names another. Numbers of people are summed over the others.

    Args:
        dataset: From `Model.simulate`, or the results of a study with `trajectories`.
        name: A variable over time, or several. By default, all.
        ax: Where to draw. By default, a new figure.
        by: The dimension to compare along, which may be one of the groups. By default the named scenarios, or else the
            first swept axis.

    Returns:
        The Axes, with days or, where the study has a start, dates along x.

    Example:
        >>> import epipipe
        >>> study = {"model": "sir", "time": {"end": 100}, "sweep": {"beta": [0.3, 0.5]}, "trajectories": {"of": ["I"]}}
        >>> len(epipipe.plot.trajectories(epipipe.sweep(study), "I").lines)
        2
    """
    dataset = _as_dataset(dataset)
    timed = [str(key) for key, data in dataset.data_vars.items() if TIME in data.dims]
    if not timed:
        raise StudyError("the dataset has nothing over time. Add `trajectories: {of: [...]}` to the study.")
    names = [name] if isinstance(name, str) else list(name or timed)
    variables = [dataset[_chosen(each, timed, "a variable over time")] for each in names]
    of_groups = group_dimensions(dataset[names])
    shown = by if by in of_groups else next(iter(of_groups), None)
    first, *_ = variables = [_summed_but_for(shown, data) for data in variables]
    widest = max(variables, key=lambda data: data.ndim)
    dimensions = [each for each in dimensions_in(widest) if each.name not in (TIME, shown)]
    candidates = {each.name: each for each in _named_first(dimensions) if each.name not in of_groups}
    along = next(iter(candidates.values()), None)
    if by and by != shown:
        along = candidates[_chosen(by, [*candidates, *of_groups], "a dimension that varies")]
    held = {each.name: each.reference for each in dimensions if each is not along}
    courses: list[Course] = []
    for data in variables:
        courses += _courses(data.isel(held, missing_dims="ignore"), along, shown, str(data.name) if names[1:] else "")
    dated = "date" in dataset.coords and dataset["date"].dtype.kind == "M"
    units = {data.attrs.get("units", "") for data in variables}
    with _drawing_on(ax) as axes:
        _add_legend(axes, draw_courses(axes, dataset["date" if dated else TIME].values, courses))
        axes.set_xlabel("date" if dated else dataset[TIME].attrs.get("units", "day"))
        if len(variables) == 1:
            axes.set(ylabel=_label(first), title=_title(first.attrs.get("long_name", names[0]), dimensions, held))
        else:
            axes.set(ylabel=units.pop() if len(units) == 1 else "", title=_title("", dimensions, held))
        if dated:
            style.date_ticks(axes)
    return axes


def front(policies: pandas.DataFrame, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
    """Draw the best trade-offs: the policies that meet the limits and that no other beats.

    Args:
        policies: From `epipipe.decide`, or the table `pareto` of a run's results.
        ax: Where to draw. By default, a new figure.
        x: The column across. By default, the second objective.
        y: The column up. By default, the first objective. A table that was read from a file does not say which
            its objectives are: two results along which it is ordered then stand in.

    Returns:
        The Axes.

    Example:
        >>> import epipipe
        >>> study = {
        ...     "model": "sir",
        ...     "time": {"end": 200},
        ...     "sweep": {"gamma": [0.2, 0.25, 0.3]},
        ...     "outcomes": {"size": "final(R)", "cost": "1000 * gamma"},
        ...     "decision": {"minimise": ["size", "cost"]},
        ... }
        >>> epipipe.plot.front(epipipe.decide(study)).get_xlabel()
        'cost'
    """
    _require_table(policies, "epipipe.decide")
    if policies.empty:
        raise StudyError("no policy is feasible, so there is no front to draw. The report names the nearest.")
    numbers = policies.select_dtypes("number")
    spare = (name for name in _likely_objectives(numbers, policies.attrs.get("objectives", ())) if name not in (x, y))
    y = _chosen(y or next(spare, ""), numbers, "a column of numbers")
    x = _chosen(x or next(spare, ""), numbers, "a column of numbers")
    parts = policies.groupby(SCENARIO, sort=False) if SCENARIO in policies else [("", policies)]
    with _drawing_on(ax) as axes:
        keys = {}
        for (scenario, part), colour in zip(parts, itertools.cycle(style.COLOURS)):
            (keys[str(scenario)],) = axes.plot(part[x].to_numpy(), part[y].to_numpy(), "o", color=colour)
        axes.set(xlabel=x, ylabel=y)
        axes.grid()
        style.plain_ticks(axes.xaxis)
        style.plain_ticks(axes.yaxis)
        _add_legend(axes, keys)
    return axes


def tornado(
    indices: pandas.DataFrame, outcome: str | None = None, ax: Axes | None = None, *, method: str = "prcc"
) -> Axes:
    """Rank the parameters by their effect on one result, with 95% intervals. At most 20 are drawn.

    Args:
        indices: From `epipipe.sensitivity`, or the table `sensitivity` of a run's results.
        outcome: An outcome, or `R0`. By default, the study's first outcome.
        ax: Where to draw. By default, a new figure.
        method: `prcc`, `elasticity`, `sobol_first` or `sobol_total`.

    Returns:
        The Axes, with the largest effect on top.

    Example:
        >>> import epipipe
        >>> ranges = {"beta": {"uniform": [0.2, 0.8]}, "gamma": {"uniform": [0.19, 0.21]}}
        >>> study = {"model": "sir", "time": {"end": 10}, "sensitivity": {"samples": 128, "parameters": ranges}}
        >>> axes = epipipe.plot.tornado(epipipe.sensitivity(study), "R0")
        >>> [label.get_text() for label in axes.get_yticklabels()]
        ['beta', 'gamma']
    """
    _require_table(indices, "epipipe.sensitivity", ["outcome", "parameter", "method", "value", "low", "high"])
    if indices.empty:
        raise StudyError("the table has no rows. Check how they were selected.")
    outcomes = sorted(indices["outcome"].unique(), key=lambda name: name == "R0")
    outcome = _chosen(outcome or outcomes[0], outcomes, "a result of the table")
    method = _chosen(method, METHOD_LABELS, "a method")
    rows = indices[(indices["outcome"] == outcome) & (indices["method"] == method)]
    rows = rows.sort_values("value", key=abs, ascending=False).head(MOST_PARAMETERS)
    with _drawing_on(ax) as axes:
        draw_tornado(axes, list(rows["parameter"]), Estimate(*rows[["value", "low", "high"]].to_numpy(float).T), method)
        axes.set_title(f"Sensitivity of {outcome}")
    return axes


def fit(result: FitResult, column: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw observed values beside the fitted curve, with its 95% bands.

    Args:
        result: From `epipipe.fit`.
        column: One of the columns under `observe`. By default, the first.
        ax: Where to draw. By default, a new figure.

    Returns:
        The Axes, with days from the study's start along x.

    Example:
        >>> import epipipe, pandas
        >>> data = pandas.DataFrame({"day": [5, 10, 15, 20, 25], "ill": [45, 200, 900, 4000, 17500]})
        >>> wanted = {"data": data, "observe": {"ill": "I"}, "parameters": {"beta": {"from": 0.1, "to": 1}}}
        >>> result = epipipe.fit({"model": "sir", "time": {"end": 30}, "fit": {**wanted, "bootstrap": 0}})
        >>> epipipe.plot.fit(result).get_ylabel()
        'ill'
    """
    if not (hasattr(result, "columns") and hasattr(result, "converged")):
        raise StudyError(f"give what epipipe.fit returns, not {type(result).__name__}.")
    columns = {each.name: each for each in result.columns}
    column = _chosen(column or next(iter(columns)), columns, "an observed column")
    with _drawing_on(ax) as axes:
        draw_fitted_curve(axes, columns[column])
        axes.set_ylabel(column)
        if not result.converged:
            axes.set_title(NOT_CONVERGED)
        axes.legend()
    return axes


def flows(model: Any, ax: Axes | None = None) -> Axes:
    """Draw a model's compartments as boxes, and its flows as arrows. Infection and the infected are orange.

    Args:
        model: From `epipipe.load_model` or `epipipe.load_study`; or a built-in model's name, or a study's path or dict.
        ax: Where to draw. By default, a new figure of the size that the labels need.

    Returns:
        The Axes.

    Example:
        >>> import epipipe
        >>> sorted(text.get_text() for text in epipipe.plot.flows("sir").texts)
        ['I', 'R', 'S', 'infection', 'recovery']
    """
    diagram = flow_diagram(_study_of(model))
    if diagram is None:
        raise StudyError(f"a flow diagram has room for {MAX_COMPARTMENTS} compartments and {MAX_ARROWS} arrows.")
    with _drawing_on(ax, diagram.size) as axes:
        diagram.draw_on(axes)
    return axes


@contextmanager
def _drawing_on(ax: Axes | None, size: tuple[float, float] | None = None) -> Iterator[Axes]:
    """In the user's own Matplotlib style, but a `$` in their names is a dollar sign."""
    import matplotlib

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    with matplotlib.rc_context({"text.parse_math": False}):
        yield ax


def _as_dataset(given: Any) -> xarray.Dataset:
    import xarray

    if isinstance(given, xarray.DataArray):
        return given.to_dataset(name=given.name or "value")
    if not isinstance(given, xarray.Dataset):
        wanted = "a Dataset, from epipipe.sweep, Model.simulate or Results.dataset"
        raise StudyError(f"give {wanted}, not {type(given).__name__}.")
    return given


def _require_table(given: Any, source: str, columns: Sequence[str] = ()) -> None:
    import pandas

    if not isinstance(given, pandas.DataFrame):
        raise StudyError(f"give the DataFrame that {source} returns, not {type(given).__name__}.")
    if missing := [name for name in columns if name not in given]:
        raise StudyError(f"the table has no column '{missing[0]}'. Give the one that {source} returns.")


def _add_legend(axes: Axes, keys: Mapping[str, Any]) -> None:
    if named := {name: handle for name, handle in keys.items() if name}:
        axes.legend(named.values(), named, loc="best" if axes.lines[2:] else "upper right")


def _chosen(name: str, known: Iterable[Any], what: str) -> str:
    names = [str(each) for each in known]
    if name not in names:
        raise StudyError(f"'{name}' is not {what}. {suggestion(str(name), names)}")
    return name


def _label(data: xarray.DataArray) -> str:
    return wording.label(str(data.name), data.attrs.get("units", ""))


def _title(subject: str, dimensions: Sequence[Dimension], held: Mapping[str, int]) -> str:
    lines = [subject, f"with {settings(dimensions, held)}" if held else ""]
    return "\n".join(style.wrapped(line, 60) for line in lines if line)


def _draws_last(data: xarray.DataArray) -> Array:
    values = data.transpose(..., DRAW).values if DRAW in data.dims else data.values[..., None]
    return values.astype(float)


def _named_first(dimensions: Sequence[Dimension]) -> list[Dimension]:
    return [*(each for each in dimensions if each.name == SCENARIO and len(each) > 1), *by_prominence(dimensions)]


def _map_edges(name: str, dimensions: Sequence[Dimension], x: str | None, y: str | None) -> list[Dimension]:
    varied = {each.name: each for each in (*by_prominence(dimensions), *_named_first(dimensions))}
    if len(varied) < 2:
        raise StudyError(f"a heatmap needs two dimensions that vary, and {name} has {len(varied)}.")
    if x is not None and x == y:
        raise StudyError(f"x and y are both '{x}'. Name two different dimensions.")
    spare = (each for each in varied if each not in (x, y))
    return [varied[_chosen(given or next(spare), varied, "a dimension that varies")] for given in (x, y)]


def _summed_but_for(shown: str | None, data: xarray.DataArray) -> xarray.DataArray:
    others = [name for name in group_dimensions(data) if name != shown]
    return data.sum(others, skipna=False, keep_attrs=True) if others and is_summed(data) else data


def _courses(data: xarray.DataArray, along: Dimension | None, by: str | None, name: str) -> Iterator[Course]:
    cases: dict[str, dict[str, int]] = {"": {}}
    if along:
        shown = along.in_order(along.spread(MOST_LINES * 2 if along.name == SCENARIO else MOST_LINES))
        texts = along.texts(shown) if along.name == SCENARIO else along.settings(shown)
        cases = {text: {along.name: int(index)} for text, index in zip(texts, shown, strict=True)}
    groups = data[by].values.tolist() if by in data.dims else [""]
    for (case, point), (position, group) in itertools.product(cases.items(), enumerate(groups)):
        spread = statistics(_draws_last(data.isel({**point, by: position}, missing_dims="ignore")))
        band = (spread.low, spread.high) if DRAW in data.dims else None
        yield Course(", ".join(filter(None, [name, case, group])), spread.median, band)


def _likely_objectives(numbers: pandas.DataFrame, stated: Sequence[str]) -> list[str]:
    """The stated objectives, then the other columns: results come last in a table, and it is sorted by objectives."""
    others = [name for name in numbers if name not in stated and not name.startswith(("P(", "failed"))]

    def promise(name: str) -> tuple[bool, bool]:
        column = numbers[name]
        return column.nunique() > 1, column.is_monotonic_increasing or column.is_monotonic_decreasing

    return [*stated, *sorted(reversed(others), key=promise, reverse=True)]


def _study_of(source: Any) -> Study:
    """A model alone becomes a study of itself."""
    source = getattr(source, "spec", source)
    if isinstance(source, Study):
        return source
    if isinstance(source, Model):
        return Study(source.name, source, source.parameters, source.initial, end=1.0)
    if not isinstance(source, str | os.PathLike | Mapping):
        raise StudyError(f"flows draws a model or a study, not {type(source).__name__}.")
    if isinstance(source, str) and source in builtin_files():
        return load_study({"model": source, "time": {"end": 1}})
    return load_study(source if isinstance(source, Mapping) else Path(source))
