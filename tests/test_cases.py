"""The reference studies, against values from SciPy at tight tolerances or from closed forms."""

import csv
import math

import pytest

import epipipe
from tests.support import CASES

STORE_CASES = sorted(path.stem for path in CASES.glob("*.csv") if "." not in path.stem)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", STORE_CASES)
def test_store_values(case):
    dataset = epipipe.sweep(CASES / f"{case}.yaml", cores=1)
    assert not dataset["status"].values.any()
    with open(CASES / f"{case}.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        variable, expected, allowed = row.pop("variable"), float(row.pop("value")), float(row.pop("allowed_error"))
        point = {name: value if name == "scenario" else float(value) for name, value in row.items()}
        computed = float(dataset[variable].sel(point))
        assert math.isnan(computed) if math.isnan(expected) else abs(computed - expected) <= allowed, (
            f"{variable} at {point}: {computed}, not {expected} within {allowed}"
        )
