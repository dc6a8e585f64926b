import subprocess
import sys

import numpy as np
import pytest
import xarray

from epipipe.report.study_results import Results
from epipipe.report.survey.slabs import chunk_slabs
from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.runs.store.store_writer import sweep_to_store
from tests.report.synthetic import sir_study, span
from tests.support import ROOT


def stored(folder, **keys):
    study = sir_study(**keys)
    sweep_to_store(study, folder, Execution(cores=1), "key", batch_size=3)
    return study


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "model": "seir",
            "groups": {"labels": ["a", "b"], "contacts": {"values": [[1, 0.5], [0.5, 1]], "rows": "participant"}},
            "sweep": {"gamma": [0.2, 0.1], "beta": span(0.01, 1, 7)},
            "analysis": {"equilibria": True},
        },
    ],
    ids=["no axes", "groups and a padded chunk"],
)
def test_reading_the_chunks_gives_what_xarray_gives(tmp_path, keys):
    study = stored(tmp_path, **keys)
    direct = Results(study, None, tmp_path, {}).survey
    expected = Results(study, xarray.open_zarr(tmp_path / "sweep.zarr").load(), tmp_path, {}).survey
    assert direct.extents["size"].known == direct.points
    np.testing.assert_equal(direct.tabulated.arrays, expected.tabulated.arrays)


def test_a_chunk_in_the_wrong_place_is_refused(tmp_path):
    stored(tmp_path, sweep={"beta": span(0.1, 1, 6)})
    chunks = tmp_path / "sweep.zarr" / "R0"
    (chunks / "c.1").write_bytes((chunks / "c.0").read_bytes())
    with pytest.raises(RunError, match=r"R0/c\.1 .* damaged.*--repair"):
        list(chunk_slabs(tmp_path, ["R0", "status"]))


@pytest.mark.slow
def test_a_plain_report_imports_none_of_the_slow_array_libraries(tmp_path):
    study = stored(tmp_path, sweep={"beta": [0.1, 0.5], "gamma": [0.2, 0.3]})
    script = f"""
import pathlib, sys
from epipipe.report.build import build_report
from epipipe.spec.load import load_study
build_report(load_study({study.document!r}), pathlib.Path(sys.argv[1]), {{}})
print(*sorted({{"xarray", "pandas", "zarr", "dask", "scipy", "matplotlib.pyplot"}} & set(sys.modules)))
"""
    ran = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT, capture_output=True, text=True, check=True)
    assert (tmp_path / "figures" / "heatmap_R0.png").exists()
    assert ran.stdout.split() == []
