"""What is found about a model's long-run behaviour, as plain data. Compartments are summed over the groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

OFF_THRESHOLD = 1e-9
"""Nearer to 1 than this, R0 may lie on either side by rounding."""

Kind = Literal["forward", "backward", "fold", "hopf"]
Fate = Literal["equilibrium", "dies out", "cycle", "unbounded", "unsettled", "failed"]


@dataclass(frozen=True)
class Branch:
    """Equilibria in order along a curve."""

    endemic: bool
    values: list[float]  # of the parameter
    r0: list[float]
    stable: list[bool]
    infected: list[float]  # all infected compartments together
    sizes: dict[str, list[float]]


@dataclass(frozen=True)
class Bifurcation:
    kind: Kind
    value: float
    r0: float
    infected: float
    sizes: dict[str, float]
    period: float | None = None  # of the oscillation that starts at a Hopf point, in days


@dataclass(frozen=True)
class Diagram:
    parameter: str
    log: bool
    branches: list[Branch]
    points: list[Bifurcation]
    barren: list[float]  # values at which R0 = 1 but no endemic branch starts
    lost: list[float]  # values at which a branch could not be followed further


@dataclass(frozen=True)
class Equilibrium:
    name: str
    endemic: bool
    stable: bool
    infected: float
    sizes: dict[str, float]
    eigenvalues: list[tuple[float, float]]  # real and imaginary parts, per day; the leading one first


@dataclass(frozen=True)
class Ending:
    fate: Fate
    detail: str  # an equilibrium's name, or the status of a failure
    starts: int
    low: float | None = None  # the range of the infected on a cycle
    high: float | None = None


@dataclass(frozen=True)
class Path:
    ending: int  # a position in Evidence.endings
    susceptible: list[float]
    infected: list[float]
    on_cycle: bool  # it starts where a run ended


@dataclass(frozen=True)
class Evidence:
    """Where runs from many starting states end."""

    base: str  # in words, the parameters used
    r0: float
    equilibria: list[Equilibrium]
    starts: int
    days: float  # the longest run
    living: list[str]  # the compartments that the next two add up; those that only accumulate are left out
    population: float  # the bound of the region that the starts fill
    largest_population: float  # in any run, at any time
    negative: int  # runs in which a compartment fell below 0
    endings: list[Ending]
    susceptible: str  # the compartment that a Path has
    paths: list[Path]
