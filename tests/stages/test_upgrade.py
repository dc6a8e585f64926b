"""Results of every release open, verify and export in this version, and a rerun replaces them.

Each archive in released/ holds the results folder that the release wrote, and its own export of that as CSV. The study
has a fit to synthetic data, groups, draws and trajectories. Only the PNG figures are changed: they are thumbnails.
"""

import tarfile
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import epipipe
from epipipe.cli import main
from epipipe.stages.plan import Plan
from tests.stages.running import EPIPIPE, call, contents, manifest, write

RELEASES = sorted(Path(__file__).with_name("released").glob("[!.]*.tar.xz"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name.removesuffix(".tar.xz"))
def folder(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "results/study"


@pytest.fixture
def exported(folder, tmp_path):
    return pandas.read_csv(tmp_path / "export.csv")


def as_rows(dataset, like):
    return dataset.to_dataframe(["gamma", "draw", "group", "time"]).reset_index()[like.columns]


def test_the_first_release_is_among_them():
    assert RELEASES[0].name == "0.1.0.tar.xz"


def test_old_results_verify_and_export_whole_and_stay_untouched(folder, exported, tmp_path):
    before = contents(folder)
    assert main(["verify", str(folder)]) == 0
    for name in ("again.csv", "again.parquet", "again.nc"):
        assert main(["export", str(folder), str(tmp_path / name)]) == 0
    pandas.testing.assert_frame_equal(pandas.read_csv(tmp_path / "again.csv"), exported)
    with xarray.open_dataset(tmp_path / "again.nc") as netcdf:
        tables = [as_rows(netcdf, exported), as_rows(xarray.open_zarr(folder / "sweep.zarr"), exported)]
    for table in (*tables, pandas.read_parquet(tmp_path / "again.parquet")):
        assert list(table["group"]) == list(exported["group"])
        numbers = exported.drop(columns="group")
        np.testing.assert_allclose(table[numbers.columns].astype(float), numbers, rtol=1e-7)  # I is a 32-bit float
    assert contents(folder) == before


def test_damage_to_old_results_is_found_and_not_mended_with_the_numbers_of_another_version(folder, capsys):
    chunk = next((folder / "sweep.zarr/ever").glob("c*"))
    chunk.write_bytes(chunk.read_bytes()[:-1])
    before = contents(folder / "sweep.zarr")
    assert main(["verify", "--repair", str(folder)]) == 1
    out, message = capsys.readouterr()
    assert f"truncated: ever/{chunk.name}" in out and "Run the study again" in message
    assert contents(folder / "sweep.zarr") == before


def test_no_old_stage_counts_as_done(folder):
    plan = Plan.read(folder / "inputs", folder.parent)
    assert {stage: plan.is_done(stage) for stage in plan.keys} == {"fit": False, "sweep": False, "report": False}


@pytest.mark.slow
def test_a_rerun_computes_everything_again_and_loses_nothing(folder, exported):
    mine = [write(folder / name, "mine") for name in ("notes.txt", "figures/mine.png")]
    old, tables, inputs = manifest(folder), set(contents(folder / "tables")), contents(folder / "inputs")
    assert "Solved 12 of 12" in call(EPIPIPE, "run", folder / "inputs", "--out", folder.parent).stderr
    new = manifest(folder)
    assert new["versions"]["epipipe"] == epipipe.__version__ != old["versions"]["epipipe"]
    assert not set(new["stages"].values()) & set(old["stages"].values())
    assert new["hash"] == old["hash"]
    assert all((folder / "inputs" / name).read_bytes() == inputs[name] for name in old["inputs"])
    assert tables <= set(contents(folder / "tables"))
    assert [path.read_text() for path in mine] == ["mine"] * 2
    again = as_rows(xarray.open_zarr(folder / "sweep.zarr"), exported)
    np.testing.assert_allclose(again[["R0", "ever", "I"]], exported[["R0", "ever", "I"]], rtol=0.01)  # other draws
    assert "Nothing to be done" in call(EPIPIPE, "run", folder / "inputs", "--out", folder.parent).stderr
