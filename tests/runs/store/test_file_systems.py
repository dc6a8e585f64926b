"""What other systems do: macOS's litter, shares without locks, sync or a size, and Windows."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
import xarray as xr

from epipipe.runs.store.export import export
from epipipe.runs.store.store_reader import open_store
from epipipe.runs.store.verify import verify
from epipipe.runs.sweep.layout import check_names
from epipipe.spec.errors import StudyError
from tests.runs.sweeps import assert_same_bits, store_bytes, sweep
from tests.support import ROOT


def litter(store):
    for path in list(store.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    for name in (".DS_Store", "R0/Thumbs.db", "status/desktop.ini", "status/._gone"):
        (store / name).write_bytes(b"\0")


def test_a_littered_store_opens_verifies_resumes_and_is_replaced(plain_study, finished, unbroken, caplog):
    litter(finished / "sweep.zarr")
    assert verify(finished).whole
    assert_same_bits(open_store(finished), open_store(unbroken))
    assert sweep(plain_study, finished).reused == 91
    sweep(plain_study, finished, key="b")
    assert not [path for path in (finished / "stages/sweep").iterdir() if path.is_dir()]
    assert not caplog.records


def test_a_users_file_keeps_its_attributes(plain_study, finished):
    (finished / "sweep.zarr/R0/notes.txt").write_text("mine")
    litter(finished / "sweep.zarr")
    sweep(plain_study, finished, key="b")
    assert {path.name for path in finished.rglob("*notes.txt")} == {"notes.txt", "._notes.txt"}


def test_a_store_that_was_emptied_but_for_hidden_files_is_not_in_the_way(plain_study, unbroken, tmp_path):
    (tmp_path / "sweep.zarr").mkdir()
    (tmp_path / "sweep.zarr/.DS_Store").touch()
    sweep(plain_study, tmp_path)
    assert store_bytes(tmp_path) == store_bytes(unbroken)


def test_a_share_that_cannot_sync_and_has_no_size(plain_study, unbroken, tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(os, "fsync", refuse)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (0, 0, 0))
    sweep(plain_study, tmp_path)
    assert store_bytes(tmp_path) == store_bytes(unbroken)


def test_netcdf_needs_no_lock(unbroken, tmp_path, monkeypatch):
    """HDF5 calls `flock` from C. Here it is refused because the test holds the lock, elsewhere with ENOLCK."""
    fcntl = pytest.importorskip("fcntl")
    real = type(tmp_path).open

    @contextmanager
    def locked_once_open(path, *arguments, **options):
        with real(path, *arguments, **options) as file, real(path, "rb") as holder:
            fcntl.flock(holder, fcntl.LOCK_EX)
            locked.append(path.suffix)
            yield file

    locked = []
    with monkeypatch.context() as patch:
        patch.setattr(type(tmp_path), "open", locked_once_open)
        export(unbroken, tmp_path / "all.nc")
    assert ".partial" in locked
    assert_same_bits(xr.load_dataset(tmp_path / "all.nc"), open_store(unbroken))


@pytest.mark.parametrize("name", ["beta[<5]", "a:b", "aux", "etc."])
def test_a_name_that_windows_cannot_hold_is_refused_only_there(plain_study, name, monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Linux")
    check_names([name], plain_study)
    monkeypatch.setattr("platform.system", lambda: "Windows")
    check_names(["beta[65+]", "auxiliary"], plain_study)
    with pytest.raises(StudyError, match="on Windows"):
        check_names([name], plain_study)


@pytest.mark.slow
def test_a_local_sweep_needs_nothing_that_only_posix_has(tmp_path):
    script = """
import os, pathlib, sys
import dask.threaded, filelock, psutil, xarray, zarr  # they choose their own means, by platform
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
for name in ("fork", "getuid", "killpg", "sched_getaffinity", "setsid", "symlink"):
    vars(os).pop(name, None)
from epipipe.runs.executors.resources import Execution
from epipipe.runs.store.export import export
from epipipe.runs.store.store_writer import sweep_to_store
from epipipe.runs.store.verify import verify
from epipipe.spec.load import load_study
folder = pathlib.Path(sys.argv[1])
study = load_study({"model": "sir", "time": {"end": 10}, "sweep": {"beta": [0.1, 0.2, 0.3]}})
sweep_to_store(study, folder, Execution(), "key", batch_size=1)
export(folder, folder / "all.csv")
print(verify(folder).whole)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout, done.stderr) == ("True\n", "")
