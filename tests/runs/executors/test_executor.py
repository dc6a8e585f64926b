import dataclasses
import itertools
import logging
import os
import subprocess
import sys
import termios
import threading
import weakref

import numpy as np
import pytest

from epipipe.runs.executors.executor import open_executor
from epipipe.runs.executors.resources import Execution, SlurmProfile
from epipipe.runs.executors.threads import WINDOW, LocalExecutor
from epipipe.runs.progress import LogLines, progress
from epipipe.spec.errors import StudyError
from tests.support import ROOT


@pytest.mark.parametrize("threads", [1, 2])
def test_map_gives_the_results_in_order(threads):
    assert LocalExecutor(threads).map(lambda x: x * x, range(300)) == [x * x for x in range(300)]


def test_results_are_in_order_though_the_first_batch_ends_last():
    others_done = threading.Event()

    def work(number):
        if number == 5:
            others_done.set()
        return number if number > 0 else others_done.wait(60) and "first"

    assert LocalExecutor(2).map(work, range(6)) == ["first", 1, 2, 3, 4, 5]


def test_batches_start_in_order():
    pair, started = threading.Barrier(2, timeout=60), []
    LocalExecutor(2).map(lambda number: (started.append(number), pair.wait()), range(24))
    assert [number // 2 for number in started] == [number // 2 for number in range(24)]


def test_a_batch_is_never_taken_for_a_task_or_a_key():
    batches, seen = [(abs, -1), "batch-000000001", [(abs, -2)]], {}
    LocalExecutor(2).for_each(repr, batches, lambda batch, result: seen.update({result: batch}))
    assert seen == {repr(batch): batch for batch in batches}


def test_results_are_not_kept():
    references, alive = [], []

    def finished(_, result):
        references.append(weakref.ref(result))
        alive.append(sum(reference() is not None for reference in references))

    LocalExecutor(2).for_each(np.zeros, range(100), finished)
    assert len(alive) == 100 and max(alive) <= 4


def test_batches_are_taken_a_window_at_a_time_and_threads_end_with_the_call():
    endless = itertools.count()
    with pytest.raises(ZeroDivisionError):
        LocalExecutor(2).for_each(str, endless, lambda *_: 1 / 0)
    assert next(endless) <= 2 * WINDOW
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("epipipe")]


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(LocalExecutor(2).map(lambda x: 1 / (x - 5), range(20)))


def test_a_local_sweep_opens_no_port_and_imports_nothing_heavy(tmp_path):
    script = """
import pathlib, sys
sys.addaudithook(lambda event, arguments: event in ("socket.bind", "socket.connect") and print(event, arguments))
from epipipe.runs.executors.resources import Execution
from epipipe.runs.store.store_writer import sweep_to_store
from epipipe.spec.load import load_study
study = load_study({"model": "sir", "time": {"end": 10}, "sweep": {"beta": [0.1, 0.2, 0.3]}})
sweep_to_store(study, pathlib.Path(sys.argv[1]), Execution(2), "key", batch_size=1)
print(sorted({"dask.local", "distributed", "xarray", "pandas", "scipy"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout, done.stderr) == ("['dask.local']\n", "")


@pytest.mark.parametrize("size", [(24, 100), (0, 0)])
def test_a_terminal_gets_a_bar_even_if_it_has_no_size(monkeypatch, size):
    screen, device = os.openpty()
    termios.tcsetwinsize(device, size)
    with open(screen, "rb", buffering=0) as shown, open(device, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress(2_000_000, 500_000):
            print(file=terminal, flush=True)
        text = shown.readline().decode()
    assert all(part in text for part in ("25%", "500k/2.00M", "scenarios/s", "left"))


def test_a_log_gets_few_lines_with_the_rate_of_this_run(caplog):
    caplog.set_level(logging.INFO, "epipipe")
    lines = LogLines(20_000, 10_000, "sweep", "scenarios", clock=itertools.count().__next__)
    for _ in range(1000):
        lines.update(10)
    assert len(caplog.messages) == 1000 // 30
    assert caplog.messages[0] == "sweep: 52% of 20,000 scenarios, 10 a second, 0:16:10 left"


def test_a_profile_from_a_file_or_a_mapping(tmp_path):
    (tmp_path / "p.yaml").write_text("partition: short\nwalltime: 1-12:00:00\nprologue: [module load python]\n")
    profile = SlurmProfile.read(tmp_path / "p.yaml")
    assert profile == SlurmProfile(partition="short", walltime="1-12:00:00", prologue=("module load python",))
    assert SlurmProfile.read(dataclasses.asdict(profile)) == profile
    assert SlurmProfile.read(ROOT / "workflow/profiles/slurm-workers.yaml") == SlurmProfile.read(None)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("partiton: short", "Did you mean 'partition'"),
        ("walltime: 30", "HH:MM:SS"),
        ("walltime: 00:00:00", "a minute or more"),
        ("memory: 4", "with its unit"),
        ("jobs: 0", "1 or more"),
        ("jobs: true", "1 or more"),
        ('account: "a\\nrm x"', "without spaces"),
        ("prologue: module load x", "a list"),
        ("interface: ib0", "not both"),
    ],
)
def test_a_bad_profile_is_refused_with_its_line(tmp_path, line, message):
    (tmp_path / "p.yaml").write_text(f"host: login1\n{line}\n")
    with pytest.raises(StudyError, match=rf"p\.yaml:2: .*{message}"):
        SlurmProfile.read(tmp_path / "p.yaml")


def test_slurm_where_there_is_none(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(StudyError, match="`sbatch` is not on the PATH"), open_executor(Execution(slurm=SlurmProfile())):
        pass


@pytest.mark.parametrize(
    "settings", [{"cores": 0}, {"cores": 1.5}, {"wait": 0}, {"scheduler": "a", "slurm": SlurmProfile()}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(StudyError):
        Execution(**settings)
