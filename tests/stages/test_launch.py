"""The whole workflow from Python, as in a notebook."""

import datetime
import logging
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import xarray
from ruamel.yaml import YAML

import epipipe
from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.spec.load import load_study
from epipipe.stages.folder_locks import release_run_lock, take_run_lock
from epipipe.stages.launch import run_study
from epipipe.stages.results_folder import ResultsFolder
from epipipe.stages.study_inputs import input_files, study_file, study_hash, write_inputs
from tests.stages.running import CASES, MODEL, SMALL, contents, manifest, write

STUDY = {
    "model": "models/mine.yaml",
    "description": "no: it's 1e-8 # é\nand a second line",
    "parameters": {"gamma": 0.1 + 0.2},
    "time": {"start": datetime.date(2021, 6, 1), "end": 40},
    "sweep": {"gamma": (0.3, 1e-8), "beta": [0.5, 0.6]},
    "series": {
        "first": {"file": "a/x.csv", "date": "day", "column": "ill", "before": 0},
        "second": {"file": "b/x.csv", "date": "day", "column": "ill", "before": 0},
    },
    "outcomes": {"on": "total(first + second)", "cases": "peak(I)"},
}


@pytest.fixture(autouse=True)
def _in_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "models/mine.yaml", MODEL)
    write(tmp_path / "a/x.csv", CASES)
    write(tmp_path / "b/x.csv", CASES.replace("888", "999"))


def process_state():
    handlers = [list(logging.getLogger(name).handlers) for name in ("", "epipipe")]
    signals = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return os.getcwd(), dict(os.environ), list(sys.path), handlers, signals, psutil.Process().children()


def test_a_dict_is_written_out_as_the_same_study(tmp_path):
    study = load_study(STUDY)
    write_inputs(tmp_path / "copy", *input_files(study), pins="")
    again = load_study(study_file(tmp_path / "copy"))
    assert study_hash(again) == study_hash(study)
    assert list(again.outcomes) == ["on", "cases"]


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ({"model": "sir", "time": {"end": 9}, "sweep": {"betta": [1]}}, {}, "Did you mean 'beta'"),
        ("absent.yaml", {}, "absent.yaml"),
        (3, {}, "path of a YAML file"),
        (STUDY, {"name": "../up"}, "cannot name a results folder"),
        (STUDY, {"name": "models", "out": "."}, "files that epipipe did not write"),
    ],
)
def test_bad_input_raises_before_anything_is_written(tmp_path, study, options, message):
    before = contents(tmp_path)
    with pytest.raises(epipipe.StudyError, match=message):
        run_study(study, **options)
    assert contents(tmp_path) == before


def test_a_folder_in_use_raises_a_run_error(tmp_path, capsys):
    folder = ResultsFolder(tmp_path / "results/study")
    take_run_lock(folder)
    try:
        with pytest.raises(RunError, match=r"^results/study: another run is using this folder"):
            run_study(YAML(typ="safe").load(SMALL), quiet=True)
    finally:
        release_run_lock(folder)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_a_dict_runs_to_its_report_and_leaves_this_process_as_it_was(tmp_path, capsys):
    before = process_state()
    folder = run_study(STUDY, "-out", Execution(1), name="my try")
    assert process_state() == before
    assert folder.resolve() == tmp_path / "-out/my try"
    assert "Solved 4 of 4" in capsys.readouterr().err
    assert manifest(folder)["hash"] == study_hash(load_study(folder / manifest(folder)["study_file"]))
    xarray.testing.assert_equal(xarray.open_zarr(folder / "sweep.zarr"), epipipe.sweep(STUDY))
    with ThreadPoolExecutor() as pool:  # where no signal handler could be set
        assert pool.submit(run_study, load_study(STUDY, "my try"), "-out").result() == folder
    assert "Nothing to be done" in capsys.readouterr().err

    write(folder / "sweep.zarr/notes.txt", "mine")
    with pytest.raises(epipipe.StudyError, match="epipipe did not write this") as raised:  # which a job finds
        run_study({**STUDY, "time": {"end": 41}}, "-out", name="my try")
    assert not isinstance(raised.value, RunError) and raised.value.place.file.endswith("notes.txt")


@pytest.mark.slow
def test_an_interrupt_stops_the_run_and_its_jobs(tmp_path, monkeypatch):
    class Interrupting:
        def write(self, text):
            jobs.extend(psutil.Process().children(recursive=True))
            raise KeyboardInterrupt

    jobs, others = [], psutil.Process().children(recursive=True)
    study = write(tmp_path / "study.yaml", SMALL)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sys, "stderr", Interrupting())
        run_study(study)
    jobs = [job for job in jobs if job not in others]
    assert jobs and not psutil.wait_procs(jobs, timeout=60)[1]
    assert not (tmp_path / "results/study/manifest.json").exists()
