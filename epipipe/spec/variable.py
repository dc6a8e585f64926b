"""What the store needs to know of a result before it is computed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

TIME, GROUP = "time", "group"
"""The dimensions that a variable may have after the study's own."""


@dataclass(frozen=True)
class Variable:
    attrs: Mapping[str, Any] = field(default_factory=dict)  # CF attributes: long_name, units, flag_values, ...
    dims: tuple[str, ...] = ()  # of GROUP and TIME
    dtype: str = "float64"


def flag_variable(description: str, flags: type[IntEnum]) -> Variable:
    """A status, with its values named as the CF conventions have it."""
    names = " ".join(flag.name.lower() for flag in flags)
    return Variable(
        {"long_name": description, "flag_values": list(map(int, flags)), "flag_meanings": names}, (), "int8"
    )
