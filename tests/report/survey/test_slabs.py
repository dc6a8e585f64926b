import numpy as np
import pytest
import xarray

from epipipe.report.study_results import Results
from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.runs.store.store_writer import sweep_to_store
from tests.report.synthetic import sir_study, span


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
def test_a_store_gives_the_same_survey_as_its_values_in_memory(tmp_path, keys):
    study = stored(tmp_path, **keys)
    direct = Results(study, None, tmp_path, {}).survey
    expected = Results(study, xarray.open_zarr(tmp_path / "sweep.zarr").load(), tmp_path, {}).survey
    assert direct.extents["size"].known == direct.points
    np.testing.assert_equal(direct.tabulated.arrays, expected.tabulated.arrays)


def test_a_damaged_chunk_is_refused(tmp_path):
    study = stored(tmp_path, sweep={"beta": span(0.1, 1, 6)})
    chunk = tmp_path / "sweep.zarr" / "R0" / "c.1"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(RunError, match=r"damaged.*--repair"):
        _ = Results(study, None, tmp_path, {}).survey
