"""Against the one-node SLURM that run.sh starts."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from epipipe.runs.executors.executor import open_executor
from epipipe.runs.executors.resources import Execution, SlurmProfile
from epipipe.runs.executors.slurm import Jobs
from epipipe.runs.run_error import RunError
from tests.runs.dask_cluster import LOST_CONNECTIONS
from tests.runs.sweeps import plain, recorded, store_bytes, sweep
from tests.stages.running import EPIPIPE, SMALL, SNAKEMAKE, call, started, wait_until, write
from tests.support import ROOT

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif("EPIPIPE_TEST_SLURM" not in os.environ, reason="needs the SLURM of `make test-cluster`"),
]

SETTINGS = {"host": "127.0.0.1", "partition": "test", "account": "epi", "memory": "1GB", "jobs": 2, "cores": 1}
SENSITIVITY = "sensitivity: {samples: 64, seed: 1, parameters: {gamma: {uniform: [0.1, 0.3]}}}\n"


def profile(**changes):
    return SlurmProfile.read(SETTINGS | changes)


def queue(fields="%i", states="PENDING,RUNNING"):
    return call(["squeue", "--noheader", f"--format={fields}", f"--states={states}"]).stdout.splitlines()


def profile_file(folder, **changes):
    return write(folder / "slurm.yaml", "".join(f"{key}: {value}\n" for key, value in (SETTINGS | changes).items()))


@pytest.fixture(autouse=True)
def no_job_is_left():
    yield
    assert queue() == []
    wait_until(lambda: not queue(states="COMPLETING"))
    environments = (process.info["environ"] or {} for process in psutil.process_iter(["environ"]))
    ours = (each for each in environments if each.get("SLURM_CONF") == os.environ["SLURM_CONF"])
    assert [each["SLURM_JOB_ID"] for each in ours if "SLURM_JOB_ID" in each] == []


def test_epipipe_run_gives_the_same_bytes_through_slurm(tmp_path):
    study, there = write(tmp_path / "s.yaml", SMALL + SENSITIVITY), tmp_path / "100% it's shared"
    call(EPIPIPE, "run", study, "--out", there, "--slurm", profile_file(tmp_path))
    call(EPIPIPE, "run", study, "--out", tmp_path / "here")
    assert store_bytes(there / "s") == store_bytes(tmp_path / "here/s")
    assert (there / "s/tables/sensitivity.csv").read_bytes() == (
        tmp_path / "here/s/tables/sensitivity.csv"
    ).read_bytes()
    logs = list((there / "s/logs/slurm").iterdir())
    assert {log.suffix for log in logs} == {".log"}  # the keys are gone
    assert len({log.name.split("-")[1] for log in logs if "tls://127.0.0.1" in log.read_text()}) == 2  # both stages


def test_a_forced_sweep_is_solved_again_under_a_remote_executor(tmp_path):
    """Snakemake tells a remote job nothing of `--forcerun`."""
    write(tmp_path / "config/config.yaml", "studies: [s.yaml]\nthreads: 1\n")
    call(EPIPIPE, "run", write(tmp_path / "s.yaml", SMALL), "--out", tmp_path / "results")
    folder = tmp_path / "results/s"
    chunk = folder / "sweep.zarr/cases/c.0"
    before, written = store_bytes(folder), chunk.stat().st_mtime_ns
    remote = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "sbatch --parsable --job-name={rule}"]
    options = ["--jobs", 2, "--seconds-between-status-checks", 1, "--forcerun", "sweep"]
    call(SNAKEMAKE, "--snakefile", ROOT / "Snakefile", *remote, *options, cwd=tmp_path)
    wait_until(lambda: not queue())
    assert "sweep" in queue("%j", states="COMPLETED,COMPLETING")
    assert chunk.stat().st_mtime_ns > written
    assert store_bytes(folder) == before


def test_dask_prints_nothing_during_a_run_or_after_it(tmp_path):
    script = LOST_CONNECTIONS.format(execution="Execution(slurm=SlurmProfile.read(sys.argv[1]))")
    assert call([sys.executable, "-c", script], profile_file(tmp_path), cwd=tmp_path).stderr == ""


def test_jobs_ask_for_what_the_profile_says(tmp_path):
    with open_executor(Execution(slurm=profile(walltime="00:07:00", cores=2, tls=False)), tmp_path) as executor:
        assert queue("%P %a %l %m %C") == ["test epi 7:00 954M 2"] * 2
        assert executor.map(abs, [-1, -2]) == [1, 2]


def test_memory_may_be_asked_for_by_the_core(tmp_path):
    with open_executor(Execution(slurm=profile(jobs=1, cores=2, directives=["--mem-per-cpu=600M"])), tmp_path):
        (job,) = queue()
        assert "MinMemoryCPU=600M" in call(["scontrol", "show", "job", job]).stdout
    assert "Memory:                   1.17 GiB" in next(tmp_path.glob("logs/slurm/*.log")).read_text()


def test_renamed_jobs_are_submitted_once_and_cancelled_and_their_namesake_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr("epipipe.runs.executors.slurm.QUEUE_INTERVALS", (0, 0))
    namesake = call(["sbatch", "--parsable", "--hold", "--job-name=x", "--wrap=true"]).stdout.strip()
    jobs = Jobs(profile(directives=["--job-name=x", "--hold"]), tmp_path, "tcp://127.0.0.1:1")
    try:
        for _ in range(4):
            jobs.tend(workers=0, finished=0)
        assert queue("%j") == ["x"] * 3
        jobs.cancel()
        assert queue() == [namesake]
    finally:
        call(["scancel", "--name=x"])


def test_jobs_that_have_ended_do_not_upset_the_cancelling(tmp_path, caplog):
    jobs = Jobs(profile(directives=["--hold"]), tmp_path, "tcp://127.0.0.1:1")
    jobs.tend(workers=0, finished=0)
    call(["scancel", queue()[0]])
    jobs.cancel()
    assert "Could not cancel" not in caplog.text


def test_a_worker_that_reaches_its_walltime_is_replaced(tmp_path):
    study = plain(sweep={"beta": {"from": 0.1, "to": 0.9, "count": 4000}})
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(sweep, study, tmp_path / "there", slurm=profile(jobs=1))
        wait_until(lambda: recorded(tmp_path) >= 5 or run.done())
        (job,) = queue()
        # The worker is held still, so that the sweep outlasts SLURM's next look at the time limits.
        call(["scancel", "--full", "--signal=STOP", job])
        call(["scontrol", "update", f"JobId={job}", "TimeLimit=0:01"])
        run.result()
    assert job in queue(states="TIMEOUT,COMPLETING")
    assert len(list(tmp_path.glob("there/logs/slurm/*.log"))) == 2
    sweep(study, tmp_path / "here")
    assert store_bytes(tmp_path / "there") == store_bytes(tmp_path / "here")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_waiting_jobs_are_cancelled_when_the_run_is_stopped(tmp_path, number):
    study, held = write(tmp_path / "s.yaml", SMALL), profile_file(tmp_path, directives=["--hold"])
    with started(EPIPIPE, "run", study, "--out", tmp_path / "out", "--slurm", held, log=tmp_path / "log") as run:
        wait_until(lambda: "Waiting for a worker" in (tmp_path / "log").read_text() or run.poll() is not None)
        assert len(queue()) == 2
        run.send_signal(number)
        run.wait()
        wait_until(lambda: not queue())


@pytest.mark.parametrize(("number", "state"), [(signal.SIGTERM, "CANCELLED"), (signal.SIGKILL, "COMPLETED,FAILED")])
def test_no_worker_outlives_the_process_of_the_scheduler(tmp_path, number, state):
    script = """
import sys, time
from epipipe.runs.executors.resources import Execution
from epipipe.runs.executors.resources import SlurmProfile
from epipipe.runs.executors.executor import open_executor
with open_executor(Execution(slurm=SlurmProfile.read(sys.argv[1]))):
    print("ready", flush=True)
    time.sleep(600)
"""
    with started(
        [sys.executable, "-c", script], profile_file(tmp_path, jobs=1), log=tmp_path / "log", cwd=tmp_path
    ) as run:
        wait_until(lambda: "ready" in (tmp_path / "log").read_text() or run.poll() is not None)
        (job,) = queue()
        run.send_signal(number)
        run.wait()
    wait_until(lambda: not queue(states="RUNNING,COMPLETING"))
    assert job in queue(states=state)


def test_a_refused_job_gives_the_reason(tmp_path):
    with pytest.raises(RunError, match=r"SLURM refused the job .*[Ii]nvalid partition"):
        sweep(plain(), tmp_path, slurm=profile(partition="nowhere"))


def test_jobs_that_cannot_start_a_worker_are_not_sent_for_ever(tmp_path):
    with pytest.raises(RunError, match="3 SLURM jobs in a row"):
        sweep(plain(), tmp_path, slurm=profile(jobs=1, python="/no such/python"))
    assert all("/no such/python" in log.read_text() for log in tmp_path.glob("logs/slurm/*.log"))
