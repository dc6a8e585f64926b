import csv

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epipipe.runs.store.blocks import blocks
from epipipe.runs.store.export import export, safe_cell
from epipipe.runs.store.store_reader import open_store
from epipipe.spec.errors import StudyError
from tests.runs.sweeps import assert_same_bits, plain, sweep

ORDER = ["scenario", "plan", "beta", "draw", "group", "time"]


@pytest.fixture
def expected(rich_results, monkeypatch):
    monkeypatch.setattr("epipipe.runs.store.export.ROWS", 100)  # several parts
    return xr.open_zarr(rich_results / "sweep.zarr", chunks=None).to_dataframe(ORDER).reset_index()


def test_parquet_holds_what_xarray_would_tabulate(rich_results, expected, tmp_path):
    export(rich_results, tmp_path / "all.parquet")
    table = pd.read_parquet(tmp_path / "all.parquet").astype({"date": expected.date.dtype})
    assert list(table.columns[:6]) == ORDER
    pd.testing.assert_frame_equal(table, expected, check_like=True, check_dtype=False, check_exact=True)


def test_csv_keeps_every_digit_and_runs_no_formula(rich_results, expected, tmp_path):
    export(rich_results, tmp_path / "all.CSV")
    table = pd.read_csv(tmp_path / "all.CSV", engine="pyarrow", dtype={"I": "float32"})
    for name in ("R0", "cases", "never", "beta", "sigma", "I", "time", "gamma[=elder]"):
        np.testing.assert_array_equal(table[name], expected[name])
    with (tmp_path / "all.CSV").open(newline="") as file:
        last = list(csv.DictReader(file))[-1]
    shown = [last[name] for name in ("scenario", "plan", "group", "date", "never")]
    assert shown == ["'@shut", "'+fast", "'=elder", "2021-05-02", ""]


def test_netcdf_is_the_same_dataset(rich_results, tmp_path):
    export(rich_results, tmp_path / "all.nc")
    stored = open_store(rich_results)
    with xr.open_dataset(tmp_path / "all.nc", engine="h5netcdf") as exported:
        assert_same_bits(exported, stored)
        assert set(exported.coords) == set(stored.coords)
        for name in stored.coords:
            assert (exported[name].values == stored[name].values).all()
        assert exported.status.flag_meanings == stored.status.flag_meanings


def test_netcdf_follows_cf_in_its_flags_and_coordinates(rich_results, tmp_path):
    export(rich_results, tmp_path / "all.nc")
    with h5netcdf.File(tmp_path / "all.nc") as file:
        status = file["status"]
        assert status.attrs["flag_values"].dtype == status.dtype == np.int8
        assert len(status.attrs["flag_values"]) == len(status.attrs["flag_meanings"].split())
        assert "coordinates" not in file.attrs
        assert file["R0"].attrs["coordinates"] == "gamma[=elder] gamma[child] sigma"
        assert file["I"].attrs["coordinates"] == "date gamma[=elder] gamma[child] sigma"
        assert not [name for name in file.dimensions if "_FillValue" in file[name].attrs]


def test_a_single_scenario(tmp_path):
    sweep(plain(sweep={}, parameters={"beta": 0.5, "gamma": 0.25}), tmp_path)
    for suffix, read in ((".csv", pd.read_csv), (".parquet", pd.read_parquet), (".nc", xr.load_dataset)):
        export(tmp_path, tmp_path / f"one{suffix}")
        assert read(tmp_path / f"one{suffix}")["R0"].item() == pytest.approx(2)


def test_refusals_leave_everything_as_it_was(finished, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "mine.csv").write_text("mine")
    (finished / "sweep.zarr/day/c.6.0").write_bytes(b"damaged")
    for name, message in (("mine.csv", "exists"), ("a.xlsx", "format"), ("no/a.nc", "no folder"), ("a.nc", "damaged")):
        with pytest.raises(StudyError, match=message):
            export(finished, out / name)
    assert {path.name: path.read_text() for path in out.iterdir()} == {"mine.csv": "mine"}


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t1", "  =1", "＝1", "-", "-inf"])
def test_formulas_become_text(text):
    assert safe_cell(text) == f"'{text}"


@pytest.mark.parametrize("value", [-1.5, "-1.5e-3", "+2", "a=b", "", None])
def test_numbers_and_words_stay(value):
    assert safe_cell(value) == value


@pytest.mark.parametrize("whole", [(), ("draw",), ("scenario", "draw")])
@pytest.mark.parametrize("size", [1, 700, 10**9])
def test_blocks_cover_a_slice_once_and_keep_dimensions_whole(rich_results, whole, size):
    dataset = open_store(rich_results).isel(beta=slice(1, None), plan=1)
    truth, seen = dataset.I.values, np.zeros(dataset.R0.shape, int)
    for block in blocks(dataset, ["I", "R0"], whole, size):
        region = tuple(block.region.values())
        np.testing.assert_array_equal(block.data.I, truth[region])
        assert all(block.data.sizes[name] == dataset.sizes[name] for name in (*whole, "time", "group"))
        assert block.start == np.ravel_multi_index([part.start for part in region], seen.shape)
        assert block.data.I.nbytes <= max(size, truth.nbytes // 2)
        seen[region] += 1
    assert (seen == 1).all()
