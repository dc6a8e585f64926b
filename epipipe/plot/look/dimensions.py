"""The dimensions of a sweep as the report shows them, and how to keep fewer of their values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.plot.look import wording
from epipipe.runs.sweep.scenario_grid import DRAW
from epipipe.spec.errors import StudyError
from epipipe.spec.lowering import SCENARIO, Lowering
from epipipe.spec.study import Axis, Study

if TYPE_CHECKING:
    import xarray

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Dimension:
    """The named scenarios, or an axis."""

    name: str
    values: NDArray[Any]
    categorical: bool = False  # labels or row numbers, with nothing between them
    log: bool = False
    unit: str = ""
    description: str = ""
    reference: int = 0  # where it is held in a chart that does not show it
    words: str = ""  # the study's own description, which stands for the name in figures and sentences

    def __len__(self) -> int:
        return len(self.values)

    @property
    def label(self) -> str:
        return wording.label(self.name, self.unit)

    @property
    def axis_title(self) -> str:
        title = wording.label(self.words or self.name, self.unit)
        return f"{title}, log scale" if self.log else title

    def texts(self, indices: Iterable[int] | None = None, digits: int = 3) -> list[str]:
        values = (self.values if indices is None else self.values[list(indices)]).tolist()
        return list(map(str, values)) if self.categorical else wording.distinct_numbers(values, digits)

    def setting(self, index: int) -> str:
        """quarantine = 0.2 per day, with enough figures to tell the value from its neighbours."""
        near = range(max(index - 1, 0), min(index + 2, len(self)))
        return self.settings(near)[near.index(index)]

    def settings(self, indices: Iterable[int]) -> list[str]:
        return [f"{self.words or self.name} = {wording.with_unit(text, self.unit)}" for text in self.texts(indices)]

    def spread(self, most: int) -> Indices:
        """Evenly spread positions with both ends, or the reference alone, in ascending order."""
        if most == 1:
            return np.array([self.reference])
        return np.sort(self.in_order(np.arange(len(self)))[evenly(len(self), most)])

    def in_order(self, indices: Indices) -> Indices:
        """These positions as they are drawn: numbers by size, and labels as given."""
        return indices if self.categorical else indices[np.argsort(self.values[indices], kind="stable")]


def dimensions_of(study: Study, references: Mapping[str, int] | None = None) -> tuple[Dimension, ...]:
    """In the store's order, without `draw`. By default, each is held nearest to the base parameters."""
    named = [Dimension(SCENARIO, np.array(list(study.scenarios), dtype=object), True)] if study.scenarios else []
    found = (*named, *(_dimension(study, axis) for axis in study.axes))
    return tuple(replace(each, reference=references[each.name]) for each in found) if references else found


def dimensions_in(data: xarray.DataArray) -> tuple[Dimension, ...]:
    """Without `draw`. No study is at hand to give base values, so the middle value is the reference."""
    found = []
    for name in data.dims:
        if name != DRAW:
            values, attrs = data[name].values, data[name].attrs
            categorical, log = values.dtype.kind not in "iuf", attrs.get("scale") == "log"
            middle = 0 if categorical else int(np.argsort(values)[(len(values) - 1) // 2])
            found.append(Dimension(str(name), values, categorical, log, attrs.get("units", ""), reference=middle))
    return tuple(found)


def by_prominence(dimensions: Sequence[Dimension]) -> list[Dimension]:
    """The axes that vary, the best edge for a chart first: numbers before labels, long before short."""
    axes = [each for each in dimensions if each.name != SCENARIO and len(each) > 1]
    return sorted(axes, key=lambda each: (each.categorical, len(each) < 7))


def named_scenarios(dimensions: Sequence[Dimension]) -> Dimension | None:
    """The dimension of named scenarios, if there are some to compare."""
    return next((each for each in dimensions if each.name == SCENARIO and len(each) > 1), None)


def settings(dimensions: Sequence[Dimension], point: Mapping[str, int]) -> str:
    """In words, the dimensions that `point` gives a position."""
    return wording.listed(each.setting(point[each.name]) for each in dimensions if each.name in point)


def positions(shape: Sequence[int], numbers: Any) -> tuple[Any, ...]:
    """Along each dimension, of which there may be none."""
    return np.unravel_index(numbers, tuple(shape)) if shape else ()


def policy_in_words(dimensions: Sequence[Dimension], number: int) -> str:
    places = positions([len(each) for each in dimensions], number)
    point = {each.name: int(place) for each, place in zip(dimensions, places, strict=True)}
    return settings(dimensions, point) or "the base parameters"


def evenly(count: int, most: int) -> Indices:
    """At most so many of `count` positions, with both ends."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(np.intp)


def thinned_sizes(sizes: Sequence[int], limit: int) -> list[int]:
    """Sizes whose product is within the limit. The longest are cut first, and to the same length."""
    low, high = 1, max(sizes, default=1)
    while low < high:
        cap = (low + high + 1) // 2
        low, high = (cap, high) if math.prod(min(size, cap) for size in sizes) <= limit else (low, cap - 1)
    kept = [min(size, low) for size in sizes]
    for position, size in enumerate(sizes):
        if kept[position] < size and math.prod(kept) // low * (low + 1) <= limit:
            kept[position] += 1
    return kept


def _dimension(study: Study, axis: Axis) -> Dimension:
    reference = 0 if axis.table else _nearest_to_base(study, axis)
    words = "" if axis.table else wording.called(study, axis.name)
    return Dimension(axis.name, axis.coordinates, axis.table, axis.log, axis.unit, axis.description, reference, words)


def _nearest_to_base(study: Study, axis: Axis) -> int:
    """The value nearest to the parameter's own; the middle one if it has none."""
    (target,) = axis.values
    try:
        base = Lowering(study, interventions=False).parameter(target)
    except StudyError:
        return int(np.argsort(axis.coordinates)[(len(axis.coordinates) - 1) // 2])
    if axis.log and base.value > 0:
        return int(np.abs(np.log(axis.coordinates / base.value)).argmin())
    return int(np.abs(axis.coordinates - base.value).argmin())
