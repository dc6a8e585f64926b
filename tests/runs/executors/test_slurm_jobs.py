"""The bookkeeping of jobs, against stand-ins for SLURM's commands. tests/cluster runs the real ones."""

import os
import signal

import pytest

from epipipe.runs.executors.resources import SlurmProfile
from epipipe.runs.executors.slurm import Jobs, worker_job
from epipipe.runs.run_error import RunError

SCHEDULER = "tcp://127.0.0.1:1"


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Sets what the commands do. Returns a function that gives one command's arguments, a call a line."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("epipipe.runs.executors.slurm.QUEUE_INTERVALS", (0, 0))

    def install(sbatch, squeue=""):
        for name, body in {"sbatch": sbatch, "squeue": squeue, "scancel": ""}.items():
            (tmp_path / f"{name}.calls").touch()
            (tmp_path / name).write_text(f'#!/bin/sh\necho "$*" >> "$0.calls"\nn=$(($(wc -l < "$0.calls")))\n{body}\n')
            (tmp_path / name).chmod(0o755)
        return lambda name: (tmp_path / f"{name}.calls").read_text().splitlines()

    return install


def tended(folder, times=3):
    jobs = Jobs(SlurmProfile(jobs=2), folder, SCHEDULER)
    try:
        for _ in range(times):
            jobs.tend(workers=0, finished=0)
    finally:
        jobs.cancel()


def test_jobs_are_counted_and_cancelled_by_id_and_the_users_others_are_left(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    listing = '[ "$SQUEUE_STATES" ] || printf "%s PENDING (Priority)\\n" 1 2 12'
    calls = slurm(sbatch='echo "Your project has 300 hours left"; echo $n', squeue=listing)
    tended(tmp_path)
    assert len(calls("sbatch")) == 2
    assert calls("scancel") == ["--quiet 1 2"]


def test_a_job_that_has_ended_is_replaced(slurm, tmp_path):
    calls = slurm(sbatch="echo $n", squeue='echo "1 COMPLETING (None)"; printf "%s RUNNING (None)\\n" 2 3 99')
    tended(tmp_path)
    assert len(calls("sbatch")) == 3


def test_each_job_is_followed_on_the_cluster_that_took_it(slurm, tmp_path):
    listing = 'case $1 in --clusters=c[12]) echo "CLUSTER: $1"; echo "7 PENDING (Resources)";; esac'
    calls = slurm(sbatch='echo "7;c$n"', squeue=listing)
    tended(tmp_path)
    assert len(calls("sbatch")) == 2
    assert calls("scancel") == ["--quiet --clusters=c1 7", "--quiet --clusters=c2 7"]


def test_nothing_is_submitted_while_the_queue_cannot_be_seen(slurm, tmp_path):
    calls = slurm(sbatch="echo $n", squeue="exit 1")
    tended(tmp_path)
    assert len(calls("sbatch")) == 2


def test_ctrl_c_during_a_submission_leaves_no_job(slurm, tmp_path):
    calls = slurm(sbatch=f"kill -INT {os.getpid()}; sleep 0.3; echo 41")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            tended(tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert calls("scancel") == ["--quiet 41"]


def test_a_job_whose_id_never_came_is_cancelled_by_name(slurm, tmp_path):
    calls = slurm(sbatch='echo "Socket timed out" >&2; exit 1')
    with pytest.raises(RunError, match="Socket timed out"):
        tended(tmp_path)
    (call,) = calls("scancel")
    assert call.startswith("--name=epipipe-")


@pytest.mark.parametrize(
    ("directive", "asked", "limit"),
    [
        ("--mem-bind=local", ["--mem=4G", "--mem-bind=local"], "3.73GiB"),
        ("--mem-per-cpu=2G", ["--mem-per-cpu=2G"], "8.00GiB"),
        ("--mem-per-cpu 512", ["--mem-per-cpu 512"], "2.00GiB"),
        ("--mem=16g", ["--mem=16g"], "16.00GiB"),
        ("--mem=0", ["--mem=0"], "3.73GiB"),
        ("--mem-per-gpu=1G", ["--mem-per-gpu=1G"], "3.73GiB"),
    ],
)
def test_memory_is_asked_for_once_and_dask_knows_how_much(tmp_path, directive, asked, limit):
    script = worker_job(SlurmProfile(directives=(directive,)), "name", tmp_path, SCHEDULER).job_script()
    assert [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH --mem")] == asked
    assert f"--memory-limit {limit} " in script
