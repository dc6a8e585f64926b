"""Whole runs: what they leave, and what a second run does."""

import hashlib
import os
import shutil

import numpy as np
import pandas
import pytest
import xarray

import epipipe
from epipipe.cli import main
from epipipe.stages.plan import Plan
from tests.stages.running import (
    CASES,
    EPIPIPE,
    MODEL,
    SMALL,
    call,
    contents,
    edit,
    made_at,
    manifest,
    run_here,
    write,
)
from tests.support import ROOT

NAME = '-it\'s {a} $HOME "étude"'
STUDY = """\
model: ../models/mine.yaml
time: {end: 100}
sweep: {doses: [0, 1, 5000]}
outcomes: {cases: peak(I)}
"""
EVERYTHING = """\
model: ../models/mine.yaml
time: {end: 60}
sweep: {gamma: {from: 0.2, to: 0.7, count: 90}}
outcomes: {cases: peak(I), ever: final(R)}
analysis: {bifurcation: {beta: {from: 0.1, to: 1}}}
uncertainty: {samples: 64, seed: 1, from: fit}
sensitivity: {samples: 256, seed: 2, parameters: {gamma: {uniform: [0.2, 0.3]}, beta: {uniform: [0.4, 0.7]}}}
decision: {minimise: [cases, gamma]}
fit: {data: DATA, observe: {ill: I}, parameters: {beta: {from: 0.2, to: 2}}, bootstrap: 20}
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run whose every path is awkward, and in which one scenario fails."""
    root = tmp_path_factory.mktemp("run") / "my {work} $PWD"
    model = MODEL.replace("flows:", "flows:\n  jab: {from: S, to: R, total: doses}")
    write(root / "models/mine.yaml", model.replace("gamma: 0.25", "gamma: 0.25, doses: 0"))
    study = write(root / "studies" / f"{NAME}.yaml", STUDY)
    arguments = ["run", study.relative_to(root), "--out", "out {x} `y`", "--cores", 2]
    done = call(EPIPIPE, *arguments, cwd=root)
    return root, arguments, root / "out {x} `y`" / NAME, done.stderr


def test_a_run_leaves_its_results_and_nothing_else(finished):
    root, _, folder, _ = finished
    shown = {"sweep.zarr", "tables", "figures", "report.html", "inputs", "manifest.json", "stages", "logs"}
    assert {path.name for path in folder.iterdir()} == shown | {".epipipe"}
    assert {path.name for path in root.iterdir()} == {"models", "studies", folder.parent.name}
    store = xarray.open_zarr(folder / "sweep.zarr")
    assert list(store["status"].values) == [0, 0, 2]
    np.testing.assert_array_equal(pandas.read_csv(folder / "tables/r0.csv")["doses"], [0, 1, 5000])


def test_the_terminal_and_the_log_get_the_summary(finished):
    _, _, folder, terminal = finished
    logs = "".join(path.read_text(encoding="utf-8") for path in (folder / "logs").glob("*.log"))
    for text in (terminal, logs):
        assert "1 of 3 scenarios failed (negative_compartment), for example at doses = 5000. A flow took" in text
        assert f"{NAME}/report.html" in text


def test_the_manifest_is_last_and_describes_the_run(finished):
    root, _, folder, _ = finished
    written = manifest(folder)
    assert (written["format_version"], written["name"]) == (1, NAME)
    assert written["study"]["model"]["compartments"] == ["S", "I", "R"]
    assert written["versions"]["epipipe"] == epipipe.__version__
    assert written["versions"]["numpy"] == np.__version__
    assert f"numpy=={np.__version__}\n" in (folder / "inputs/requirements.txt").read_text()
    assert len(written["cpu_kinds"]) == 1
    assert len(written["inputs"]) == 3
    for path, checksum in written["inputs"].items():
        assert hashlib.sha256((folder / "inputs" / path).read_bytes()).hexdigest() == checksum
    results = [path for path in folder.rglob("*") if path.is_file() and not {"logs", ".epipipe"} & set(path.parts)]
    assert (folder / "manifest.json").stat().st_mtime_ns == max(path.stat().st_mtime_ns for path in results)
    assert not any(str(root).encode() in path.read_bytes() for path in results)


def test_a_second_run_does_nothing_and_repeats_the_warnings(finished):
    root, arguments, folder, _ = finished
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    again = call(EPIPIPE, *arguments, cwd=root).stderr
    assert "Nothing to be done" in again and "1 of 3 scenarios failed" in again
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


@pytest.mark.parametrize("item", ["sweep.zarr", "tables/r0.csv", "figures", "inputs", "report.html", "manifest.json"])
def test_a_result_with_a_part_missing_is_not_finished(finished, tmp_path, item):
    root, arguments, folder, _ = finished
    copy = shutil.copytree(folder, tmp_path / NAME, symlinks=True, copy_function=shutil.copy)
    plan = Plan.read(root / arguments[1], tmp_path)
    assert plan.is_finished()
    (copy / item).rename(tmp_path / "away")
    assert not plan.is_finished()
    assert plan.is_done("sweep") == (item != "sweep.zarr")


def test_a_store_that_has_lost_a_chunk_is_not_called_up_to_date(finished, tmp_path):
    root, arguments, folder, _ = finished
    copy = shutil.copytree(folder, tmp_path / NAME, symlinks=True)
    (copy / "sweep.zarr/R0/c.0").unlink()
    assert "verify --repair" in call(EPIPIPE, "run", root / arguments[1], "--out", tmp_path, status=1).stderr


def test_verify_repairs_a_moved_folder_and_export_reads_it(finished, tmp_path, capsys):
    folder = shutil.copytree(finished[2], tmp_path / "renamed", symlinks=True)
    whole = contents(folder / "sweep.zarr")
    chunk = next(path for path in (folder / "sweep.zarr/cases").iterdir() if path.name != "zarr.json")
    chunk.write_bytes(chunk.read_bytes()[:-1])
    assert main(["verify", str(folder)]) == 1
    assert f"truncated: cases/{chunk.name}" in capsys.readouterr().out
    assert main(["verify", "--repair", str(folder)]) == 0
    assert chunk.read_bytes() == whole[f"cases/{chunk.name}"]
    assert main(["export", str(folder), str(tmp_path / "all.csv")]) == 0
    assert list(pandas.read_csv(tmp_path / "all.csv")["doses"]) == [0, 1, 5000]


@pytest.mark.slow
def test_stale_results_go_and_the_files_of_the_user_stay(tmp_path):
    sensitivity = "sensitivity: {samples: 64, parameters: {gamma: {uniform: [0.2, 0.3]}}}\n"
    study = write(tmp_path / "study.yaml", SMALL + sensitivity)
    folder = run_here(study, tmp_path).folder.path
    assert {"tables/sensitivity.csv", "figures/line_cases.png"} <= set(contents(folder))
    mine = [write(folder / name, "mine") for name in ("notes.txt", "figures/mine.png", "tables/pareto.csv")]
    write(study, SMALL.replace("cases", "worst"))
    run_here(study, tmp_path)
    assert not [path for path in contents(folder) if "sensitivity" in path or "cases" in path]

    before = contents(folder)
    write(study, SMALL + "decision: {minimise: [cases]}\n")
    assert "pareto.csv: epipipe did not write this" in call(EPIPIPE, "run", study, "--out", tmp_path, status=2).stderr
    after = contents(folder)
    assert all(after[path] == before[path] for path in before if not path.startswith((".", "logs")))
    assert [path.read_text() for path in mine] == ["mine"] * 3


@pytest.mark.slow
def test_every_stage_repeats_exactly_and_reruns_only_when_it_must(tmp_path):
    project = tmp_path / "project"
    write(project / "models/mine.yaml", MODEL)
    data = write(project / "data/cases.csv", CASES)
    study = write(project / "studies/all.yaml", EVERYTHING.replace("DATA", str(data)))
    folder = tmp_path / "two/all"

    def rerun():
        before = made_at(folder)
        call(EPIPIPE, "run", study, "--out", folder.parent, "--cores", 2)
        return {stage for stage, moment in made_at(folder).items() if before.get(stage) != moment}

    assert rerun() == {"fit", "sweep", "sensitivity", "dynamics", "report"}
    moved = shutil.copytree(folder / "inputs", tmp_path / "moved")
    project.rename(tmp_path / "away")
    call(EPIPIPE, "run", moved, "--out", tmp_path / "one", "--cores", 1, env={**os.environ, "PYTHONHASHSEED": "5"})
    tables = contents(folder / "tables")
    assert {"r0.csv", "fit.csv", "summary.csv", "pareto.csv", "sensitivity.csv", "bifurcation.csv"} <= set(tables)
    assert contents(tmp_path / "one/all/tables") == tables
    assert manifest(tmp_path / "one/all")["hash"] == manifest(folder)["hash"]
    (tmp_path / "away").rename(project)

    edit(study, "[cases, gamma]", "[ever, gamma]")
    assert rerun() == {"report"}
    shutil.rmtree(folder / "sweep.zarr")
    assert rerun() == {"sweep", "report"}
    edit(data, "5,57", "5,58")
    assert rerun() == {"fit", "sweep", "sensitivity", "dynamics", "report"}
    assert (folder / "tables/fit.csv").read_bytes() != tables["fit.csv"]


@pytest.mark.slow
def test_the_default_study_has_feasible_policies_and_every_table(tmp_path):
    call(EPIPIPE, "run", ROOT / "config/studies/policy.yaml", "--out", tmp_path)
    tables = tmp_path / "policy/tables"
    assert {"r0.csv", "r0.md", "summary.csv", "sensitivity.csv"} <= set(contents(tables))
    policies = pandas.read_csv(tables / "cost_effectiveness.csv")
    (best,) = pandas.read_csv(tables / "pareto.csv")["cost"]
    assert set(policies[policies["cost"] < best]["status"]) == {"infeasible"}  # the limit binds
    r0 = pandas.read_csv(tables / "r0.csv")["R0"]
    assert r0.min() < 1 < r0.max()
