"""Stop `epipipe run` at seeded moments, as a walltime or a user would, and carry on with the same command."""

import os
import random
import signal
import time

import pytest

from epipipe.runs.errors import RunError
from epipipe.runs.store import open_store
from tests.pipeline.running import EPIPIPE, call, started, wait_until, write
from tests.runs.sweeps import recorded, store_bytes

pytestmark = pytest.mark.slow

STUDY = """\
model: seir
time: {end: 365}
sweep:
  beta: {from: 0.1, to: 1, count: 700}
  gamma: {from: 0.1, to: 0.3, count: 600}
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


def moments(folder, chance):
    """Twenty conditions to wait for, each with a further delay: in start-up, in the sweep, and after it."""
    for _ in range(4):
        yield lambda: True, chance.uniform(0, 2)
    for _ in range(13):
        before = recorded(folder)
        yield (
            lambda before=before: recorded(folder) > before or (folder / "sweep.zarr").exists(),
            chance.uniform(0, 0.05),
        )
    for longest in (0.01, 0.5, 2):
        yield lambda: (folder / "sweep.zarr").exists(), chance.uniform(0, longest)


def test_twenty_stops_end_in_the_bytes_of_an_unbroken_run(tmp_path):
    study, folder = write(tmp_path / "s.yaml", STUDY), tmp_path / "out" / "s"
    call(EPIPIPE, "run", study, "--out", tmp_path / "unbroken")
    expected = store_bytes(tmp_path / "unbroken" / "s")
    arguments, done = ("run", study, "--out", folder.parent, "--cores", 2), []
    for number, (reached, delay) in enumerate(moments(folder, random.Random(7))):
        log = tmp_path / f"{number}.log"
        with started(EPIPIPE, *arguments, log=log) as run:
            wait_until(lambda reached=reached: reached() or run.poll() is not None)
            time.sleep(delay)
            assert run.poll() in (None, 0), log.read_text()
            if run.returncode is None:
                send, stop = WAYS[number % len(WAYS)]
                send(run.pid, stop)
                run.wait()
        if (folder / "sweep.zarr").exists():
            assert store_bytes(folder) == expected
        else:
            done.append(recorded(folder))
            with pytest.raises(RunError):
                open_store(folder)
    call(EPIPIPE, *arguments)
    assert store_bytes(folder) == expected
    assert (folder / "report.html").exists() and (folder / "manifest.json").exists()
    assert done == sorted(done), "finished batches were lost"
    assert len(set(done)) >= 8, "too few stops fell inside the sweep"
    call(EPIPIPE, "verify", folder)
