import json
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

from epipipe.jit.cpu import cpu_kind
from epipipe.runs.run_error import RunError
from epipipe.runs.store.export import export
from epipipe.runs.store.store_reader import open_store
from epipipe.runs.store.sweep_summary import SweepSummary
from epipipe.runs.sweep.coordinates import plain_attrs
from epipipe.runs.sweep.in_memory import sweep_in_memory
from epipipe.runs.sweep.layout import Layout, check_names
from epipipe.spec.errors import StudyError
from tests.runs.sweeps import assert_same_bits, plain, store_bytes, sweep

DRAINED = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"doses": 0},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "0.01 * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": 0.2},
        "vaccinate": {"from": "S", "to": "R", "total": "doses"},
    },
    "initial": {"S": 1000, "I": 1},
}


def open_plainly(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(folder / "sweep.zarr").load()


def test_each_value_lies_at_its_own_coordinates(unbroken):
    stored = open_plainly(unbroken)
    np.testing.assert_allclose(stored.R0, stored.beta / stored.gamma, rtol=1e-12)
    assert (stored.status == 0).all()


def test_plain_xarray_reads_every_kind_of_dimension_as_it_is_in_memory(rich_study, rich_results):
    stored, in_memory = open_plainly(rich_results), sweep_in_memory(rich_study, 1)
    assert_same_bits(stored, in_memory)
    assert set(stored.coords) == set(in_memory.coords)
    for name, coordinate in in_memory.coords.items():
        assert (stored[name].values == coordinate.values).all()
    for name, variable in in_memory.variables.items():
        assert stored[name].attrs == variable.attrs
    assert stored.attrs == in_memory.attrs
    assert stored.scenario.values.tolist() == ["open", "@shut"]
    assert stored["gamma[child]"].sel(plan="+fast") == 0.3
    assert stored.sigma.dims == ("draw",)
    assert stored.time.values.tolist() == [0, 10, 20, 30]
    assert stored.date.values[-1] == np.datetime64("2021-05-02")
    assert stored.beta.attrs["scale"] == "log"


def test_old_dates_and_labels_with_spaces(tmp_path):
    study = plain(
        time={"end": 20, "start": "1666-06-18"},
        groups={"labels": ["young adults", "65+"], "contacts": {"values": [[2, 1], [1, 2]], "rows": "participant"}},
        sweep={"gamma[young adults]": [0.1, 0.2]},
        uncertainty={"samples": 2, "seed": 1, "parameters": {"beta[young adults]": {"uniform": [0.1, 0.3]}}},
        trajectories={"of": ["I"], "every": 20},
    )
    sweep(study, tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in ("all.nc", "all.csv"):
            export(tmp_path, tmp_path / name)
    for stored in (open_plainly(tmp_path), open_store(tmp_path), xr.load_dataset(tmp_path / "all.nc")):
        assert stored.date.values.tolist() == ["1666-06-18", "1666-07-08"]
        assert stored["beta[young adults]"].dims == ("draw",)
        assert stored.R0.dims == ("gamma[young adults]", "draw")


def test_days_stay_numbers(unbroken):
    assert open_plainly(unbroken).day.dtype == np.float64
    for unit in ("days", "days since the first dose"):
        decoded = xr.decode_cf(xr.Dataset({"x": ((), 1.0, plain_attrs({"units": unit}))}), decode_timedelta=True)
        assert decoded.x.dtype == np.float64


def test_a_missing_chunk_reads_as_not_run_never_as_zero(finished):
    for name in ("status", "cases"):
        (finished / "sweep.zarr" / name / "c.0.0").unlink()
    stored = open_plainly(finished)
    meanings = dict(zip(stored.status.flag_values, stored.status.flag_meanings.split(), strict=True))
    assert meanings[stored.status.values[0, 0]] == "not_run"
    assert np.isnan(stored.cases.values[0, 0])
    with pytest.raises(RunError, match="lost some files"):
        open_store(finished)


def test_zarr_finds_nothing_strange_without_the_consolidated_metadata(unbroken):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        arrays = dict(zarr.open_group(unbroken / "sweep.zarr", mode="r", use_consolidated=False).members())
    assert set(arrays) == {"R0", "R_start", "status", "cases", "day", "beta", "gamma"}


def test_no_axis_gives_scalars(tmp_path):
    study = plain(sweep={}, parameters={"beta": 0.6, "gamma": 0.2}, trajectories={"of": ["I"], "every": 40})
    sweep(study, tmp_path)
    stored = open_plainly(tmp_path)
    assert stored.R0.item() == pytest.approx(3) and stored.I.dims == ("time",)
    assert_same_bits(open_store(tmp_path), sweep_in_memory(study))


@pytest.mark.parametrize("cores", [2, 5])
def test_cutting_the_last_batches_smaller_loses_no_scenario(cores):
    study = plain(sweep={"beta": {"from": 0.1, "to": 1, "count": 4999}}, trajectories={"of": ["I"], "every": 40})
    assert_same_bits(sweep_in_memory(study, cores, batch_size=1700), sweep_in_memory(study, 1))


def test_identical_bits_whatever_the_cores_and_batch_size(plain_study, unbroken, tmp_path):
    sweep(plain_study, tmp_path / "two cores", cores=2)
    assert store_bytes(tmp_path / "two cores") == store_bytes(unbroken)
    sweep(plain_study, tmp_path / "small", batch_size=3, cores=2)
    assert_same_bits(open_store(tmp_path / "small"), open_store(unbroken))
    for cores, batch_size in ((1, None), (2, 5)):
        assert_same_bits(sweep_in_memory(plain_study, cores, batch_size=batch_size), open_store(unbroken))


def test_failures_are_counted_with_an_example_and_a_remedy(tmp_path):
    study = plain(model=DRAINED, sweep={"doses": [0, 1, 2, 50, 3, 100, 200]})  # 120 days of 50 doses drain S
    summary = sweep(study, tmp_path, batch_size=2)
    (failure,) = summary.failures
    assert (failure.meaning, failure.count, failure.example) == ("negative_compartment", 3, {"doses": 50})
    assert "Solved 4 of 7" in summary.lines()[0]
    assert "doses = 50" in summary.warnings()[0] and failure.remedy in summary.warnings()[0]
    assert SweepSummary.load(tmp_path) == summary and summary.cpu_kinds == [cpu_kind()]
    assert SweepSummary.of_dataset(study, sweep_in_memory(study)).warnings() == summary.warnings()


def test_the_expected_size_is_not_exceeded_by_much(tmp_path):
    study = plain(trajectories={"of": ["S", "I"], "every": 1})
    assert 0.3 < sweep(study, tmp_path).bytes / Layout(study).bytes < 1.1


def test_a_sweep_too_large_for_memory_is_refused_before_it_is_allocated():
    axes = {name: {"from": 0.1, "to": 1, "count": 1_000_000} for name in ("beta", "gamma")}
    with pytest.raises(RunError, match=r"need 33 TB of memory.*epipipe run"):
        sweep_in_memory(plain(sweep=axes))


@pytest.mark.parametrize("name", ["a/b", "..", "a\\b", "zarr.json", "x" * 201])
def test_a_name_cannot_leave_its_folder(plain_study, name):
    with pytest.raises(StudyError, match="cannot name an array"):
        check_names(["fine[65+]", name], plain_study)


def test_other_folders_and_formats_are_told_apart(finished, tmp_path):
    with pytest.raises(RunError, match="no finished sweep"):
        open_store(tmp_path)
    store = finished / "sweep.zarr"
    assert list(open_store(store).data_vars) == ["R0", "R_start", "status", "cases", "day"]
    (store / "status" / "epipipe-ledger.txt").unlink()
    with pytest.raises(RunError, match=r"checksums .* are lost"):
        open_store(finished)
    (store / "zarr.json").write_text(json.dumps({"attributes": {"epipipe_format": 2}}))
    with pytest.raises(RunError, match="has format 2"):
        open_store(finished)
    (store / "zarr.json").write_text("{}")
    with pytest.raises(RunError, match="not a store that epipipe wrote"):
        open_store(finished)
