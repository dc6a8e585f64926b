"""Windows, and file systems without locks or links, or with litter, as well as Linux can play them."""

import errno
import os
import sys
from pathlib import Path

import psutil
import pytest

from epipipe.runs.lock import exclusive
from epipipe.runs.run_error import RunError
from epipipe.stages import terminal
from epipipe.stages.folder_locks import release_run_lock, stage_lock, take_run_lock
from epipipe.stages.results_folder import ResultsFolder
from tests.stages.running import (
    CASES,
    EPIPIPE,
    MODEL,
    SMALL,
    SNAKEMAKE,
    call,
    contents,
    edit,
    made_at,
    run_here,
    started,
    wait_until,
    write,
)
from tests.support import ROOT

FOREIGN = {**os.environ, "PYTHONPATH": str(Path(__file__).with_name("foreign"))}
EVERY_STAGE = """\
model: model.yaml
time: {end: 40}
sweep: {gamma: [0.2, 0.3]}
outcomes: {ever: final(R)}
analysis: {equilibria: true}
sensitivity: {samples: 64, parameters: {gamma: {uniform: [0.2, 0.3]}}}
fit: {data: cases.csv, observe: {ill: I}, parameters: {beta: {from: 0.2, to: 2}}, bootstrap: 0}
"""


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EINVAL, 524])
def test_a_file_system_without_locks_gets_a_warning_and_blocks_nothing(tmp_path, monkeypatch, caplog, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refuse)
    folder = ResultsFolder(tmp_path)
    for _ in range(2):
        caplog.clear()
        take_run_lock(folder)
        with stage_lock(folder, "sweep"), exclusive(tmp_path / "lock", "the store"):
            pass
        release_run_lock(folder)
        assert ["has no locks" in message for message in caplog.messages] == [True, True]


def test_a_lock_keeps_a_second_writer_out_until_it_is_released(tmp_path, caplog):
    for _ in range(2):
        with exclusive(tmp_path / "lock", "x"), pytest.raises(RunError, match="Another run is writing x"):  # noqa: SIM117
            with exclusive(tmp_path / "lock", "x"):
                pass
    assert not caplog.messages


def test_no_text_of_the_user_reaches_cmd_exe(monkeypatch):
    monkeypatch.setattr(terminal, "ON_WINDOWS", True)
    arguments = ["stage", "--out=C:\\100%PATH%\\é & b\\", '--execution={"a": "x|y"}']
    (word,) = terminal.through_shell(arguments)
    assert word.isascii() and not set(word) & set(' ^()%!"<>&|\\')
    assert terminal.from_shell([word, "--log=x"]) == [*arguments, "--log=x"]
    assert terminal.as_typed("my work\\study.yaml") == '"my work\\study.yaml"'


def test_the_stand_in_for_windows_takes_away_what_it_should(tmp_path):
    code = "import epipipe.stages.terminal as t; print(t.ON_WINDOWS, hasattr(t.os, 'getuid')); t.os.symlink('a', 'b')"
    wrapped = f"try:\n {code}\nexcept PermissionError:\n print('refused')"
    assert call([sys.executable, "-c", wrapped], env=FOREIGN, cwd=tmp_path).stdout.split() == [
        "True",
        "False",
        "refused",
    ]


@pytest.mark.slow
def test_every_stage_runs_and_runs_again_with_nothing_that_only_posix_has(tmp_path):
    write(tmp_path / "model.yaml", MODEL)
    write(tmp_path / "cases.csv", CASES)
    study = write(tmp_path / "100%x% {a}.yaml", EVERY_STAGE)
    folder, options = tmp_path / "results" / study.stem, {"cwd": tmp_path, "env": FOREIGN}
    assert "has no locks" in call(EPIPIPE, "run", study.name, "--cores", 2, **options).stderr
    before = made_at(folder)
    assert set(before) == {"fit", "sweep", "sensitivity", "dynamics", "report"}
    edit(study, "[0.2, 0.3]}\nout", "[0.2, 0.3, 0.4]}\nout")  # the report now reads a new store and an old fit
    call(EPIPIPE, "run", study.name, "--cores", 1, **options)
    assert {stage for stage, moment in made_at(folder).items() if moment != before[stage]} == {"sweep", "report"}
    assert "0.4" in (folder / "tables/r0.csv").read_text()
    call(EPIPIPE, "verify", folder, **options)
    call(EPIPIPE, "export", folder, "all.csv", **options)
    refused = call(SNAKEMAKE, "-s", ROOT / "Snakefile", "-n", "--configfile", listing(study), status=2, **options)
    assert "use `epipipe run`" in refused.stderr


def listing(study):
    return write(study.with_name("list.yaml"), f'studies: ["{study.name}"]\n')


@pytest.mark.slow
def test_a_job_stops_with_its_killed_run_with_nothing_that_only_posix_has(tmp_path):
    endless = (
        SMALL.replace("[0.1, 0.4, 0.8]", "{from: 0.1, to: 1, count: 1000000}") + "solver: {method: rk4, step: 0.01}"
    )
    study = write(tmp_path / "study.yaml", endless)
    with started(EPIPIPE, "run", study, "--out", tmp_path, "--cores", 1, log=tmp_path / "log", env=FOREIGN) as run:
        wait_until(lambda: list(tmp_path.rglob("cases/c*")) or run.poll() is not None)
        (job,) = psutil.Process(run.pid).children()
        run.kill()
        wait_until(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE)
    assert not list(tmp_path.rglob("sweep.zarr"))
    assert "Stopped" in next((tmp_path / "study/logs").glob("sweep-*")).read_text()


def litter(folder):
    for path in list(folder.rglob("*")):
        if not path.name.startswith("._"):
            path.with_name(f"._{path.name}").write_bytes(b"\x00\x05\x16\x07")
        if path.is_dir():
            for name in (".DS_Store", "Thumbs.db", ".nfs000000000a1b2c3d00000001", "@eaDir/x", ".ipynb_checkpoints/x"):
                write(path / name, "")


@pytest.mark.slow
def test_litter_beside_every_file_blocks_no_rerun(tmp_path):
    study = write(tmp_path / "study.yaml", SMALL)
    folder = run_here(study, tmp_path / "out").folder.path
    litter(folder)
    assert "Nothing to be done" in call(EPIPIPE, "run", folder, "--out", folder.parent).stderr
    edit(study, "cases", "worst")
    assert "Warning" not in call(EPIPIPE, "run", study, "--out", folder.parent).stderr
    assert "sweep.zarr/worst/zarr.json" in contents(folder)
    assert not (folder / "sweep.zarr/cases").exists()
