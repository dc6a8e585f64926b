"""What a sweep holds, and how it is cut into batches. Nothing here compiles or allocates."""

from __future__ import annotations

import math
import platform
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epipipe.runs.sweep.batch_solver import shared_solver
from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.runs.sweep.tiling import Shape, Tiling
from epipipe.spec.errors import StudyError
from epipipe.spec.study import Study
from epipipe.spec.variable import Variable
from epipipe.version import __version__

FORMAT_VERSION = 1

# Batch sizes are for a model without groups; with them a scenario costs more, and batches shrink in proportion.
SMALLEST_BATCH = 2**11  # below this, the cost of a task and its files shows
USUAL_BATCH = 2**17
LARGEST_BATCH = 2**22
FEWEST_BATCHES = 48  # so that a few cores finish together
MOST_BATCHES = 4096  # past this, batches grow instead, to spare the file system and the scheduler
USUAL_BATCH_BYTES = 2**25
LARGEST_BATCH_BYTES = 2**28
LONGEST_NAME = 200  # bytes; a name becomes a folder
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)


class Layout:
    """A batch is one chunk of each variable. It depends on the study alone, so any executor can resume a sweep."""

    def __init__(self, study: Study, batch_size: int | None = None) -> None:
        self.study = study
        self.grid = Grid(study)
        solver = shared_solver(study, self.grid.inputs)
        self.variables: Mapping[str, Variable] = solver.variables
        self._lengths = solver.lengths
        self.scenario_bytes = sum(
            math.prod(self.inner_shape(name)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )
        self.batches = Tiling.at_most(self.grid.shape, batch_size or self._batch_size())

    @property
    def batch_count(self) -> int:
        return len(self.batches)

    @property
    def bytes(self) -> int:
        """The size of the results before compression."""
        return self.grid.size * self.scenario_bytes

    @property
    def attrs(self) -> dict[str, Any]:
        return {"model": self.study.model.name, "epipipe_version": __version__, "epipipe_format": FORMAT_VERSION}

    def dimensions(self, name: str) -> tuple[str, ...]:
        return (*self.grid.dimensions, *self.variables[name].dims)

    def inner_shape(self, name: str) -> Shape:
        """The shape of one scenario's share of a variable."""
        return tuple(self._lengths[dimension] for dimension in self.variables[name].dims)

    def _batch_size(self) -> int:
        size, groups = self.grid.size, len(self.study.groups.labels) if self.study.groups else 1
        held = self.scenario_bytes + 8 * len(self.grid.inputs)
        usual = min(
            max(size // FEWEST_BATCHES, SMALLEST_BATCH // groups), USUAL_BATCH // groups, USUAL_BATCH_BYTES // held
        )
        largest = min(LARGEST_BATCH // groups, LARGEST_BATCH_BYTES // held)
        return max(usual, min(size // MOST_BATCHES, largest))


def check_names(names: Iterable[str], study: Study) -> None:
    """Refuse a name that cannot be a folder of the store."""
    for name in names:
        if set(name) & set("/\\\0") or name.startswith(".") or name == "zarr.json" or len(name.encode()) > LONGEST_NAME:
            raise StudyError(
                f"'{name}' cannot name an array in the store. Rename it: no slash, no leading dot, "
                f"and at most {LONGEST_NAME} bytes.",
                study.place(),
            )
        if platform.system() == "Windows" and _NOT_ON_WINDOWS.search(name):
            raise StudyError(
                f"'{name}' cannot name an array in the store on Windows. Rename it: none of < > : \" | ? *, no dot or "
                "space at the end, and no device's name, such as AUX.",
                study.place(),
            )
