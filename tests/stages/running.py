"""Small studies, and ways to run them as a user does."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

from epipipe.runs.executors.resources import Execution
from epipipe.stages.plan import Plan
from epipipe.stages.publish import publish
from epipipe.stages.stage_jobs import run_stage

EPIPIPE = [sys.executable, "-m", "epipipe"]
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
PATIENCE = 600  # seconds; only a hang takes this long

MODEL = """\
compartments: [S, I, R]
infected: [I]
parameters: {beta: 0.5, gamma: 0.25}
flows:
  infection: {from: S, to: I, rate: beta * mix(I / N)}
  recovery: {from: I, to: R, rate: gamma}
initial: {S: 9990, I: 10}
"""
SMALL = """\
model: sir
time: {end: 100}
sweep: {beta: [0.1, 0.4, 0.8]}
outcomes: {cases: peak(I)}
"""
# Synthetic: the SIR model above at beta = 0.6, rounded.
CASES = "day,ill\n2,20\n5,57\n10,304\n15,1206\n20,2175\n25,1700\n30,888\n"


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def call(command, *arguments, status=0, **options):
    done = subprocess.run(
        [*map(str, (*command, *arguments))], capture_output=True, text=True, timeout=PATIENCE, check=False, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_here(study, out):
    """The stages in this process, without Snakemake."""
    plan = Plan.read(study, out)
    plan.folder.claim()
    for stage in plan.keys:
        run_stage(plan, stage, Execution(1))
    publish(plan.folder, plan.keys["report"])
    return plan


@contextmanager
def started(command, *arguments, log, **options):
    """A run in a process group of its own, which is ended on leaving."""
    with log.open("w") as output:
        process = subprocess.Popen(
            [*map(str, (*command, *arguments))], stdout=output, stderr=output, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def manifest(folder):
    return json.loads((folder / "manifest.json").read_bytes())


def made_at(folder):
    """When each published stage was made. A stage that is kept, keeps its record."""
    return {path.stem: path.stat().st_mtime_ns for path in (folder / "stages").glob("*.json")}
