"""Stop `epipipe run` at seeded moments, as a walltime or a user would, and carry on with the same command."""

import os
import random
import signal
import time
from contextlib import ExitStack

import pytest

from epipipe.runs.run_error import RunError
from epipipe.runs.store.store_reader import open_store
from epipipe.spec.errors import StudyError
from tests.runs.sweeps import recorded, store_bytes
from tests.stages.running import EPIPIPE, call, started, wait_until, write

pytestmark = pytest.mark.slow

STUDY = """\
model: seir
time: {end: 365}
sweep:
  beta: {from: 0.1, to: 1, count: 95}
  gamma: {from: 0.1, to: 0.3, count: 4000}
outcomes: {cases: peak(I)}
solver: {method: rk4, step: 0.05}
"""
WAYS = [
    (os.killpg, signal.SIGKILL),
    (os.kill, signal.SIGKILL),  # its jobs are left behind
    (os.killpg, signal.SIGINT),  # Ctrl-C
    (os.killpg, signal.SIGKILL),
    (os.kill, signal.SIGTERM),
]


def await_moment(number, run, folder, chance):
    """Four moments fall in the start-up, thirteen in the sweep, and three after it."""
    before, start_up = recorded(folder), time.monotonic() + chance.uniform(0, 2)

    def reached():
        in_sweep = number < 17 and recorded(folder) > before
        return in_sweep or (number < 4 and time.monotonic() > start_up) or (folder / "sweep.zarr").exists()

    wait_until(lambda: reached() or run.poll() is not None)
    time.sleep(chance.uniform(0, 0.05 if number < 18 else 1))


@pytest.fixture
def groups():
    """Process groups are ended only with the test, so that each run meets whatever the last one left."""
    with ExitStack() as stack:
        yield stack


def test_twenty_stops_end_in_the_bytes_of_an_unbroken_run(tmp_path, groups):
    study, folder = write(tmp_path / "s.yaml", STUDY), tmp_path / "out" / "s"
    call(EPIPIPE, "run", study, "--out", tmp_path / "unbroken")
    expected = store_bytes(tmp_path / "unbroken" / "s")
    arguments, chance, done = ("run", study, "--out", folder.parent, "--cores", 2), random.Random(7), []
    for number in range(20):
        log = tmp_path / f"{number}.log"
        run = groups.enter_context(started(EPIPIPE, *arguments, log=log))
        await_moment(number, run, folder, chance)
        assert run.poll() is None or (run.returncode == 0 and number >= 17), log.read_text()
        if run.returncode is None:
            send, stop = WAYS[number % len(WAYS)]
            send(run.pid, stop)
            run.wait()
        if (folder / "sweep.zarr").exists():
            assert store_bytes(folder) == expected
        else:
            done.append(recorded(folder))
            with pytest.raises(RunError if folder.exists() else StudyError):  # an early stop leaves no folder
                open_store(folder)
    call(EPIPIPE, *arguments)
    assert store_bytes(folder) == expected
    assert (folder / "report.html").exists() and (folder / "manifest.json").exists()
    assert done == sorted(done), "finished batches were lost"
    assert len(set(done)) >= 8, "too few stops fell inside the sweep"
    call(EPIPIPE, "verify", folder)
