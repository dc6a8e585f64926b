"""The benchmark studies, and the scenarios sampled from them."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ruamel.yaml import YAML

from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array

STUDIES = Path(__file__).parent / "studies"
QUICK_SHRINK = 50  # a quick run has about this many times fewer scenarios
CHECKED_POINTS, QUICK_POINTS = 16, 4


def document(name: str, quick: bool = False) -> dict[str, Any]:
    """A study as plain data."""
    study = YAML(typ="safe", pure=True).load(STUDIES / f"{name}.yaml")
    return shrunk(study, QUICK_SHRINK) if quick else study


def shrunk(study: dict[str, Any], factor: float) -> dict[str, Any]:
    """With about so many times fewer scenarios, over the same ranges."""
    each = factor ** (1 / len(study["sweep"]))
    axes = {name: axis | {"count": max(2, round(axis["count"] / each))} for name, axis in study["sweep"].items()}
    return study | {"sweep": axes}


class Workload:
    def __init__(self, name: str, quick: bool = False) -> None:
        self.name, self.quick = name, quick
        self.document = document(name, quick)
        self.study = load_study(self.document, name)
        self.grid = Grid(self.study)
        self.system = Lowering(self.study, self.grid.inputs).system

    @cached_property
    def checked(self) -> NDArray[np.int64]:
        """The scenarios whose accuracy is checked: the first, the last, and seeded others."""
        others = np.random.default_rng(1).choice(self.grid.size, (QUICK_POINTS if self.quick else CHECKED_POINTS) - 2)
        return np.array([0, self.grid.size - 1, *others])

    def inputs(self, numbers: NDArray[np.int64], length: int = 1) -> Array:
        """Of `length` scenarios in a row from each number."""
        return np.hstack([self.grid.values(number, number + length) for number in numbers.tolist()])

    def sample(self, runs: int, length: int = 1) -> Array:
        """The inputs of runs of neighbouring scenarios, as a batch would hold them, spread over the whole grid."""
        starts = np.random.default_rng(2).permutation(self.grid.size // length)[:runs] * length
        return self.inputs(starts, length)
