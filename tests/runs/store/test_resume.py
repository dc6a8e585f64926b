import os
import resource
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr

from epipipe.runs.run_error import RunError
from epipipe.runs.store import store_writer
from epipipe.runs.store.store_reader import open_store
from epipipe.runs.store.store_writer import writing
from tests.runs.sweeps import BATCH, plain, recorded, store_bytes, sweep


@pytest.fixture
def interrupted(monkeypatch):
    """Runs a sweep until its fourth batch, which Ctrl-C cuts short."""

    def run(study, folder, **options):
        real = store_writer.BatchWriter.__call__

        def three_batches(self, task):
            if task.number == 3:
                raise KeyboardInterrupt
            return real(self, task)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(store_writer.BatchWriter, "__call__", three_batches)
            sweep(study, folder, **options)
        (store,) = folder.glob("stages/sweep/unfinished-*")
        return store

    return run


def test_an_unfinished_store_opens_nowhere_and_is_carried_on(plain_study, unbroken, interrupted, tmp_path):
    store = interrupted(plain_study, tmp_path)
    with pytest.raises(RunError, match="not finished"):
        open_store(tmp_path)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(store)
    assert sweep(plain_study, tmp_path, cores=2).reused == 3 * BATCH
    assert store_bytes(tmp_path) == store_bytes(unbroken)


def test_what_a_crash_leaves_is_not_trusted(plain_study, unbroken, interrupted, tmp_path):
    store = interrupted(plain_study, tmp_path)
    ledger = store / "status" / "epipipe-ledger.txt"
    ledger.write_bytes(ledger.read_bytes()[:-20])  # the third record is torn
    (store / "cases" / "c.0.0").write_bytes(b"")  # recorded, but lost with the power
    (store / "cases" / ".epipipe-0123456789abcdef.partial").write_bytes(b"half")
    assert sweep(plain_study, tmp_path).reused == BATCH
    assert store_bytes(tmp_path) == store_bytes(unbroken)


def test_a_changed_study_takes_no_old_chunk(unbroken, plain_study, interrupted, tmp_path):
    interrupted(plain(time={"end": 20}), tmp_path, key="b")
    assert sweep(plain_study, tmp_path).reused == 0
    assert store_bytes(tmp_path) == store_bytes(unbroken)
    assert not list(tmp_path.glob("stages/sweep/unfinished-*"))


def test_a_finished_store_stays_until_its_replacement_is_whole(finished, unbroken, interrupted, tmp_path):
    changed = plain(time={"end": 20})
    interrupted(changed, finished, key="b")
    assert store_bytes(finished) == store_bytes(unbroken)
    sweep(changed, finished, key="b")
    assert open_store(finished).day.max() == 20
    assert sorted(os.listdir(finished / "stages/sweep")) == ["lock", "summary.json"]


@pytest.mark.parametrize("operation", ["rename", "replace", "unlink", "rmdir"])
def test_a_stop_at_any_step_of_a_replacement_loses_nothing(plain_study, unbroken, operation, monkeypatch, tmp_path):
    class Stop(BaseException):
        pass

    sweep(plain_study, tmp_path / "old", key="old", batch_size=None)
    real, calls = getattr(Path, operation), []
    for last in (0, 1, 2, 5, 8, 13, 40, 45):
        folder = shutil.copytree(tmp_path / "old", tmp_path / str(last))
        calls.clear()

        def stopping(*arguments, last=last, **options):
            calls.append(arguments)
            if len(calls) > last:
                raise Stop
            return real(*arguments, **options)

        with monkeypatch.context() as patch, suppress(Stop):
            patch.setattr(Path, operation, stopping)
            sweep(plain_study, folder)
        if (folder / "sweep.zarr").exists():
            assert store_bytes(folder) in (store_bytes(tmp_path / "old"), store_bytes(unbroken))
        sweep(plain_study, folder)
        assert store_bytes(folder) == store_bytes(unbroken)
        assert not [path for path in (folder / "stages/sweep").iterdir() if path.is_dir()]
        if len(calls) <= last:
            break


def test_a_rerun_of_a_finished_sweep_solves_nothing(plain_study, finished, monkeypatch):
    monkeypatch.delattr(store_writer.BatchWriter, "__call__")
    summary = sweep(plain_study, finished)
    assert summary.reused == summary.scenarios == 91


def test_a_resume_on_another_cpu_says_so(plain_study, interrupted, monkeypatch, tmp_path):
    interrupted(plain_study, tmp_path)
    monkeypatch.setattr(store_writer, "cpu_kind", lambda: "another")
    assert "2 kinds of CPU" in sweep(plain_study, tmp_path).warnings()[0]


def test_files_of_others_are_never_removed(plain_study, finished, tmp_path, caplog):
    (finished / "sweep.zarr" / "R0" / "notes.txt").write_text("mine")
    sweep(plain_study, finished, key="b")
    assert [path.read_text() for path in finished.rglob("notes.txt")] == ["mine"]
    assert "did not write" in caplog.text
    xr.Dataset({"mine": 1}).to_zarr(tmp_path / "sweep.zarr", consolidated=False)
    before = store_bytes(tmp_path)
    with pytest.raises(RunError, match="in the way"):
        sweep(plain_study, tmp_path)
    assert store_bytes(tmp_path) == before


def test_a_second_writer_is_refused(plain_study, tmp_path):
    with writing(tmp_path), pytest.raises(RunError, match="Another run is writing"):
        sweep(plain_study, tmp_path)
    assert sweep(plain_study, tmp_path).scenarios == 91


def test_a_sweep_larger_than_the_disk_is_refused_before_it_starts(tmp_path):
    axes = {name: {"from": 0.1, "to": 1, "count": 3_000_000} for name in ("beta", "gamma")}
    with pytest.raises(RunError, match=r"needs up to 297 TB"):
        sweep(plain(sweep=axes), tmp_path, batch_size=None)


def test_a_file_size_quota_gives_a_clear_message_and_resumes(plain_study, unbroken, tmp_path):
    ledger = (unbroken / "sweep.zarr/status/epipipe-ledger.txt").stat().st_size
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (ledger - 200, hard))  # Python ignores SIGXFSZ, so the write fails
    try:
        with pytest.raises(RunError, match=r"No room is left.*run the same command again"):
            sweep(plain_study, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    done = recorded(tmp_path)
    assert done > 0 and sweep(plain_study, tmp_path).reused == done * BATCH
    assert store_bytes(tmp_path) == store_bytes(unbroken)


FILLING_DISK = """
import os, pathlib, sys
from epipipe.runs.store import store_writer
from epipipe.runs.run_error import RunError
from tests.runs.sweeps import plain, store_bytes, sweep

disk, unbroken = map(pathlib.Path, sys.argv[1:])
real = store_writer.BatchWriter.__call__

def crowded(self, task):
    if task.number == 3:
        free = os.statvfs(disk)
        (disk / "ballast").write_bytes(bytes((free.f_bavail - 2) * free.f_frsize))
    return real(self, task)

store_writer.BatchWriter.__call__ = crowded
try:
    sweep(plain(), disk)
except RunError as error:
    print(error)
store_writer.BatchWriter.__call__ = real
(disk / "ballast").unlink()
print(sweep(plain(), disk).reused, store_bytes(disk) == store_bytes(unbroken))
"""


def test_a_disk_that_fills_up_gives_a_clear_message_and_resumes(unbroken, tmp_path):
    """On a real, small file system, mounted where only the child process sees it."""
    mount = 'mount -t tmpfs -o size=1m none "$0" && exec "$@"'
    on_small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, tmp_path]
    if not shutil.which("unshare") or subprocess.run([*on_small_disk, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a private tmpfs here")
    command = [*on_small_disk, sys.executable, "-c", FILLING_DISK, tmp_path, unbroken]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[3], check=True)
    message, outcome = done.stdout.splitlines()
    assert "No space left on device" in message and "run the same command again" in message
    assert outcome == f"{3 * BATCH} True"
