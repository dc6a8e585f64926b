"""What a fit found, and how the rest of the study takes it up."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epipipe.runs.atomic_files import write_json
from epipipe.spec.study import Array, Study

if TYPE_CHECKING:
    import pandas

FILE_NAME = "fit.json"


class Estimate(NamedTuple):
    """With its 95% interval, which is NaN without a bootstrap."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class FittedColumn:
    """One observed column beside the model."""

    name: str
    days: Array
    observed: Array
    expected: Array
    residuals: Array  # observed less expected under least squares, and deviance residuals under a count loss
    autocorrelation: float
    dispersion: Estimate | None  # under the negative binomial loss
    curve_days: Array
    curve: Array
    band: Array  # (2, curve days): 95% of the refitted curves
    count_band: Array | None  # 95% of counts around the fitted curve, under a count loss

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean((self.observed - self.expected) ** 2)))

    @property
    def r_squared(self) -> float:
        """The share of the data's variance that the model explains; below 0 if their mean would do better."""
        variance = float(np.var(self.observed))
        return 1 - self.rms_error**2 / variance if variance else float("nan")


@dataclass(frozen=True, eq=False)
class FitResult:
    estimates: dict[str, Estimate]  # by target
    replicates: Array  # (refits, targets)
    r0: Estimate
    columns: list[FittedColumn]
    starts: int
    warnings: list[str]

    @property
    def values(self) -> dict[str, float]:
        return {target: estimate.value for target, estimate in self.estimates.items()}

    def table(self) -> pandas.DataFrame:
        """The estimates and any dispersions, with their 95% intervals, as in tables/fit.csv."""
        import pandas

        rows = [(name, *estimate) for name, estimate in self.estimates.items()]
        plain = len(self.columns) == 1 and "dispersion" not in self.estimates
        for column in self.columns:
            if column.dispersion:
                rows.append(("dispersion" if plain else f"dispersion of {column.name}", *column.dispersion))
        return pandas.DataFrame(rows, columns=["parameter", "estimate", "low", "high"])

    def apply(self, study: Study) -> Study:
        """The study with the fitted values as its base values, and whole refits as its draws if it asks for them."""
        fitted = study.with_values(self.values)
        if study.uncertainty is None or not study.uncertainty.from_fit:
            return fitted
        rows = np.resize(
            np.random.default_rng(study.uncertainty.seed).permutation(len(self.replicates)), study.uncertainty.samples
        )
        draws = {target: self.replicates[rows, i] for i, target in enumerate(self.estimates)}
        return dataclasses.replace(fitted, uncertainty=dataclasses.replace(study.uncertainty, fit_draws=draws))

    def save(self, folder: Path) -> None:
        write_json(folder / FILE_NAME, self)

    @classmethod
    def load(cls, folder: Path) -> FitResult:
        saved = json.loads((folder / FILE_NAME).read_text(encoding="utf-8"))
        estimates = {target: Estimate(*numbers) for target, numbers in saved["estimates"].items()}
        replicates = np.array(saved["replicates"]).reshape(-1, len(estimates))
        columns = [_loaded_column(**fields) for fields in saved["columns"]]
        return cls(estimates, replicates, Estimate(*saved["r0"]), columns, saved["starts"], saved["warnings"])


def _loaded_column(dispersion: list[float] | None, **others: Any) -> FittedColumn:
    fields: dict[str, Any] = {key: np.array(x) if isinstance(x, list) else x for key, x in others.items()}
    return FittedColumn(dispersion=Estimate(*dispersion) if dispersion else None, **fields)
