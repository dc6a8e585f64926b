"""An edit reruns what it affects, and no more."""

import pytest

from epipipe.runs.executors.resources import Execution
from epipipe.spec.load import load_study
from epipipe.stages.plan import Plan, stage_keys
from epipipe.stages.stage_jobs import run_stage
from epipipe.stages.stage_table import STAGES, Stage
from tests.stages.running import CASES, MODEL, SMALL, edit, write

STUDY = """\
description: Everything at once
model: model.yaml
parameters: {gamma: 0.25, strength: 0}
time: {end: 60}
sweep: {gamma: [0.2, 0.3], strength: [0.1, 0.2]}
outcomes: {cases: peak(I) * (1 - strength), ever: final(R)}
trajectories: {of: [I], every: 10}
analysis: {thresholds: [beta], bifurcation: {beta: {from: 0.1, to: 1}}}
uncertainty: {samples: 4, seed: 1, parameters: {beta: {uniform: [0.4, 0.7]}}}
sensitivity: {samples: 64, seed: 2, parameters: {gamma: {uniform: [0.2, 0.3]}}}
decision: {minimise: [cases]}
fit: {data: cases.csv, date: day, observe: {ill: I}, parameters: {beta: {from: 0.2, to: 2}}}
"""
ALL = "fit sweep sensitivity dynamics report"


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "model.yaml", MODEL)
    write(tmp_path / "cases.csv", CASES)
    return write(tmp_path / "study.yaml", STUDY)


def changed(before, after):
    return " ".join(stage for stage in before if before[stage] != after[stage])


@pytest.mark.parametrize(
    ("file", "old", "new", "stages"),
    [
        ("study.yaml", "minimise: [cases]", "minimise: [ever]", "report"),
        ("study.yaml", "Everything", "All", "report"),
        ("study.yaml", "time:", "# a comment\ntime:", "report"),
        ("model.yaml", "flows:", "# a comment\nflows:", "report"),
        ("study.yaml", "gamma: [0.2, 0.3],", "gamma: [0.3, 0.2],", "sweep report"),
        (
            "study.yaml",
            "gamma: [0.2, 0.3], strength: [0.1, 0.2]",
            "strength: [0.1, 0.2], gamma: [0.2, 0.3]",
            "sweep report",
        ),
        ("study.yaml", "every: 10", "every: 5", "sweep report"),
        ("study.yaml", "seed: 1", "seed: 3", "sweep report"),
        ("study.yaml", "thresholds: [beta]", "thresholds: []", "sweep report"),
        ("study.yaml", "seed: 2", "seed: 3", "sensitivity report"),
        ("study.yaml", "final(R)", "final(S)", "sweep sensitivity report"),
        ("study.yaml", "from: 0.1, to: 1", "from: 0.1, to: 2", "dynamics report"),
        ("study.yaml", "end: 60", "end: 61", ALL),
        ("study.yaml", "gamma: 0.25", "gamma: 0.26", ALL),
        ("model.yaml", "I: 10", "I: 11", ALL),
        ("cases.csv", "5,57", "5,58", ALL),
    ],
)
def test_an_edit_changes_the_keys_of_the_stages_that_read_it(study, file, old, new, stages):
    before = stage_keys(load_study(study))
    edit(study.with_name(file), old, new)
    assert changed(before, stage_keys(load_study(study))) == stages


def test_a_new_version_changes_every_key(study, monkeypatch):
    loaded = load_study(study)
    before = stage_keys(loaded)
    monkeypatch.setattr("epipipe.stages.plan.__version__", "99.0")
    assert changed(before, stage_keys(loaded)) == ALL


def test_a_renamed_data_file_is_not_fitted_again(study):
    before = stage_keys(load_study(study))
    study.with_name("cases.csv").rename(study.with_name("other.csv"))
    edit(study, "cases.csv", "other.csv")
    assert changed(before, stage_keys(load_study(study))) == "report"


def test_dynamics_follows_the_axis_that_lends_a_new_name_its_value(tmp_path):
    text = "model: sir\ntime: {end: 9}\nparameters: {beta: 0.2 * k}\nsweep: {k: [2, 3]}\nanalysis: {equilibria: true}\n"
    study = write(tmp_path / "study.yaml", text)
    before = stage_keys(load_study(study))
    edit(study, "[2, 3]", "[0.5, 3]")
    assert changed(before, stage_keys(load_study(study))) == "sweep dynamics report"


def test_a_study_has_only_the_stages_that_it_asks_for(tmp_path):
    assert list(stage_keys(load_study(write(tmp_path / "small.yaml", SMALL)))) == ["sweep", "report"]


def test_one_entry_in_the_table_adds_a_stage(study, tmp_path, monkeypatch):
    def work(job):
        return job.saved("extra", lambda folder: write(folder / "after.txt", " ".join(job.sources)))

    *others, report = STAGES.items()
    extra = Stage("An example.", work, follows=("dynamics",), reads=("decision",))
    monkeypatch.setattr("epipipe.stages.plan.STAGES", table := dict([*others, ("extra", extra), report]))
    monkeypatch.setattr("epipipe.stages.stage_jobs.STAGES", table)
    plan = Plan.read(study, tmp_path / "out")
    assert plan.with_followers(["dynamics"]) == ["dynamics", "extra", "report"]

    plan.folder.begin("dynamics", resume=False)
    plan.folder.finish("dynamics", plan.keys["dynamics"], [])
    run_stage(plan, "extra", Execution(1))
    assert (plan.folder.path / "stages/extra/after.txt").read_text() == "dynamics"

    for old, new, stages in [
        ("minimise: [cases]", "minimise: [ever]", "extra report"),
        ("from: 0.1, to: 1", "from: 0.1, to: 2", "dynamics extra report"),
        ("every: 10", "every: 5", "sweep report"),
    ]:
        before = stage_keys(load_study(study))
        edit(study, old, new)
        assert changed(before, stage_keys(load_study(study))) == stages
