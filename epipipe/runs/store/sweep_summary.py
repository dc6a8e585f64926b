"""How a sweep went: which scenarios failed and why, and on what it ran."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.status import Status
from epipipe.runs.atomic_files import write_json
from epipipe.runs.capacity import size_text
from epipipe.runs.sweep.run_warnings import run_warnings
from epipipe.runs.sweep.scenario_grid import Grid, point_in_words
from epipipe.spec.phrases import words
from epipipe.spec.study import Study

if TYPE_CHECKING:
    import xarray

    from epipipe.runs.store.ledger import Ledger

STAGE = Path("stages", "sweep")
FILE_NAME = "summary.json"


@dataclass(frozen=True)
class Failure:
    status: int
    count: int
    example: Mapping[str, Any]  # the coordinates of the first such scenario

    @property
    def meaning(self) -> str:
        return Status(self.status).meaning

    @property
    def remedy(self) -> str:
        return Status(self.status).remedy


@dataclass(frozen=True)
class SweepSummary:
    scenarios: int
    failures: Sequence[Failure] = ()
    cpu_kinds: Sequence[str] = ()
    bytes: int = 0  # of the chunks on disk
    reused: int = 0  # scenarios that an earlier run had finished
    seconds: float = 0.0  # of the last run
    cautions: Sequence[str] = ()  # signs that the model left its meaning, in sentences

    @classmethod
    def of_ledger(cls, grid: Grid, ledger: Ledger, reused: int = 0, seconds: float = 0.0) -> SweepSummary:
        records = ledger.records.values()
        failures = _gather(grid, (failure for record in records for failure in record.failures))
        size = sum(size for record in records for size, _ in record.chunks)
        cpu_kinds = sorted({record.cpu for record in records})
        return cls(grid.size, failures, cpu_kinds, size, reused, seconds, run_warnings(grid))

    @classmethod
    def of_dataset(cls, study: Study, dataset: xarray.Dataset) -> SweepSummary:
        """For a sweep in memory."""
        grid = Grid(study)
        failures = _gather(grid, count_failures(dataset["status"].values.reshape(-1), 0))
        return cls(grid.size, failures, cautions=run_warnings(grid))

    @classmethod
    def load(cls, folder: Path) -> SweepSummary:
        """From a results folder."""
        fields = json.loads((folder / STAGE / FILE_NAME).read_bytes())
        return cls(**fields | {"failures": [Failure(**failure) for failure in fields["failures"]]})

    def save(self, folder: Path) -> None:
        write_json(folder / STAGE / FILE_NAME, self, indent=1)

    def lines(self) -> list[str]:
        solved = self.scenarios - sum(failure.count for failure in self.failures)
        reused = f" {self.reused:,} were kept from an earlier run." if self.reused else ""
        total = words.count(self.scenarios, "scenario")
        done = f"Solved {solved:,} of {total} in {self.seconds:.1f} s ({size_text(self.bytes)})."
        return [done + reused, *self.warnings()]

    def warnings(self) -> list[str]:
        sentences = [self._sentence(failure) for failure in self.failures] + list(self.cautions)
        if len(self.cpu_kinds) > 1:
            sentences.append(
                f"The sweep ran on {len(self.cpu_kinds)} kinds of CPU ({'; '.join(self.cpu_kinds)}). Its results are "
                "as accurate as ever, but their last digits may differ in another run."
            )
        return sentences

    def _sentence(self, failure: Failure) -> str:
        point = point_in_words(failure.example)
        example = f", for example at {point}" if point else ""
        total = words.count(self.scenarios, "scenario")
        return f"{failure.count:,} of {total} failed ({failure.meaning}){example}. {failure.remedy}"


def count_failures(status: NDArray[np.int8], start: int) -> list[list[int]]:
    """Each failed status among the scenarios from `start` on, its count, and the number of its first scenario."""
    if not status.any():
        return []
    masks = ((code, status == code) for code in map(int, Status) if code)
    return [[code, int(np.count_nonzero(mask)), start + int(mask.argmax())] for code, mask in masks if mask.any()]


def _gather(grid: Grid, counts: Iterable[Sequence[int]]) -> list[Failure]:
    totals: dict[int, tuple[int, int]] = {}
    for status, count, first in counts:
        so_far, earliest = totals.get(status, (0, first))
        totals[status] = so_far + count, min(earliest, first)
    return [Failure(status, count, grid.point(first)) for status, (count, first) in sorted(totals.items())]
