"""What the store needs to know of a result before it is computed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray

TIME, GROUP = "time", "group"
"""After the study's own dimensions, a variable may have those of its groups, and then time.

GROUP is the one dimension of a study that has `labels` at the top of `groups`.
"""

OF_GROUPS = {"epipipe_role": "groups"}
"""The attribute that marks the coordinate of any other dimension of groups."""


def group_dimensions(data: xarray.Dataset | xarray.DataArray) -> list[str]:
    """Those dimensions of some results that run over groups."""
    arrays = list(data.data_vars.values()) if hasattr(data, "data_vars") else [data]
    widest_first = sorted(arrays, key=lambda array: -array.ndim)
    names = dict.fromkeys(str(name) for array in widest_first for name in array.dims)
    return [name for name in names if name == GROUP or OF_GROUPS.items() <= data[name].attrs.items()]


def summed_over(dimensions: Sequence[str]) -> dict[str, str]:
    """The CF attribute which says that a value is the total of its group, so that groups can be added up."""
    return {"cell_methods": " ".join([*(f"{name}:" for name in dimensions), "sum"])}


def is_summed(data: xarray.DataArray) -> bool:
    return str(data.attrs.get("cell_methods")).endswith(": sum")


@dataclass(frozen=True)
class Variable:
    attrs: Mapping[str, Any] = field(default_factory=dict)  # CF attributes: long_name, units, flag_values, ...
    dims: tuple[str, ...] = ()  # of the groups, then TIME
    dtype: str = "float64"


def flag_variable(description: str, flags: type[IntEnum]) -> Variable:
    """A status, with its values named as the CF conventions have it."""
    names = " ".join(flag.name.lower() for flag in flags)
    return Variable(
        {"long_name": description, "flag_values": list(map(int, flags)), "flag_meanings": names}, (), "int8"
    )
