"""Runs that are stopped, killed, or started side by side."""

import os
import signal

import psutil
import pytest
import xarray
from ruamel.yaml import YAML

import epipipe
from tests.stages.running import EPIPIPE, PATIENCE, SMALL, SNAKEMAKE, call, contents, started, wait_until, write
from tests.support import ROOT

pytestmark = pytest.mark.slow

# Tiny fixed steps make a small store take long enough to be interrupted many times.
LONG = """\
model: sir
time: {end: 100}
sweep: {beta: {from: 0.1, to: 1, count: 131072}}
outcomes: {cases: final(R)}
solver: {method: rk4, step: 0.01}
"""


def chunk_count(folder):
    return len(list(folder.glob(".epipipe/next/sweep/stages/sweep/unfinished-*/cases/c*")))


def wait_for_progress(process, folder):
    """Until this run has finished a batch of its own."""
    before = chunk_count(folder)
    wait_until(lambda: chunk_count(folder) > before + 1 or process.poll() is not None)
    assert process.poll() is None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def results(folder):
    return {path: content for path, content in contents(folder).items() if not path.startswith((".", "logs"))}


def test_a_run_carries_on_however_it_was_stopped_and_the_old_result_stays_meanwhile(tmp_path):
    study, folder, log = write(tmp_path / "long.yaml", SMALL), tmp_path / "long", tmp_path / "log"
    run = [*EPIPIPE, "run", study, "--out", tmp_path]
    call(run)
    old = results(folder)
    write(study, LONG)
    for send, number, cores, status in [
        (os.killpg, signal.SIGINT, 2, 130),
        (os.kill, signal.SIGTERM, 1, 143),
        (os.kill, signal.SIGKILL, 1, -9),
        (os.kill, signal.SIGKILL, 2, -9),
        (os.killpg, signal.SIGKILL, 2, -9),
    ]:
        with started(run, "--cores", cores, log=log) as process:
            wait_for_progress(process, folder)
            jobs = psutil.Process(process.pid).children(recursive=True)
            send(process.pid, number)
            assert process.wait(PATIENCE) == status
            wait_until(lambda jobs=jobs: all(map(has_ended, jobs)))
        assert "Traceback" not in log.read_text()
        assert ("Stopped. Run the same command to carry on" in log.read_text()) == (status > 0)
        assert "killed" not in log.read_text()
        assert results(folder) == old
    assert "were kept from an earlier run" in call(run).stderr
    some = xarray.open_zarr(folder / "sweep.zarr").isel(beta=slice(None, None, 500))  # a few from every batch
    unbroken = epipipe.sweep({**YAML(typ="safe").load(LONG), "sweep": {"beta": some["beta"].values.tolist()}})
    xarray.testing.assert_equal(some, unbroken)


def test_a_second_run_is_refused_but_another_study_may_share_the_out_folder(tmp_path):
    study, other = write(tmp_path / "long.yaml", LONG), write(tmp_path / "other.yaml", SMALL)
    out = tmp_path / "out"
    snakemake = [*SNAKEMAKE, "--snakefile", ROOT / "Snakefile", "--directory", tmp_path, "--cores", 1]
    write(tmp_path / "config/config.yaml", "studies: [long.yaml]\nout: out\n")
    with started(snakemake, log=tmp_path / "log") as process:
        wait_for_progress(process, out / "long")
        os.killpg(process.pid, signal.SIGSTOP)
        for second in ([*EPIPIPE, "run", study, "--out", out], snakemake):
            assert "another run is using this folder" in call(second, status=1).stderr
        call(EPIPIPE, "run", other, "--out", out)
        os.killpg(process.pid, signal.SIGCONT)
        process.kill()
        process.wait()
        assert "were kept from an earlier run" in call(snakemake).stderr  # with no --unlock
    assert (out / "long/manifest.json").exists() and (out / "other/manifest.json").exists()


def test_a_study_that_is_edited_midway_is_not_reported_as_the_new_one(tmp_path):
    study, log = write(tmp_path / "long.yaml", LONG.replace("131072", "32768")), tmp_path / "log"
    with started(EPIPIPE, "run", study, "--out", tmp_path, "--cores", 1, log=log) as process:
        wait_for_progress(process, tmp_path / "long")
        write(study, SMALL)
        assert process.wait(PATIENCE) == 1
    assert "has changed since the run began" in log.read_text()
    assert not (tmp_path / "long/manifest.json").exists()


@pytest.mark.parametrize("cores", [1, 2])
def test_the_run_says_so_when_its_job_is_killed(tmp_path, cores):
    study, log = write(tmp_path / "long.yaml", LONG), tmp_path / "log"
    with started(EPIPIPE, "run", study, "--out", tmp_path, "--cores", cores, log=log) as process:
        wait_for_progress(process, tmp_path / "long")
        jobs = psutil.Process(process.pid).children(recursive=True)
        next(job for job in jobs if any("logs/sweep-" in file.path for file in job.open_files())).kill()
        assert process.wait(PATIENCE) == 1
    assert log.read_text().endswith("A job was killed, perhaps for lack of memory. Run the same command to carry on.\n")
