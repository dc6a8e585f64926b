"""The analyses in memory, and what `import epipipe` gives."""

import sys

import numpy as np
import pytest
from ruamel.yaml import YAML

import epipipe
from tests.stages.running import CASES, MODEL, SMALL, call, write

SIR = YAML(typ="safe").load(MODEL)


@pytest.mark.filterwarnings("error")
def test_a_path_and_a_dict_give_the_same_and_write_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from_file = epipipe.sweep(write(tmp_path / "study.yaml", SMALL), cores=1)
    assert from_file.identical(epipipe.sweep(YAML(typ="safe").load(SMALL), cores=2))
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def test_the_fit_runs_first(tmp_path):
    data = str(write(tmp_path / "cases.csv", CASES))
    fit = {"data": data, "observe": {"ill": "I"}, "parameters": {"beta": {"from": 0.1, "to": 2}}, "bootstrap": 0}
    dataset = epipipe.sweep({"model": SIR, "time": {"end": 30}, "sweep": {"gamma": [0.2, 0.3]}, "fit": fit})
    np.testing.assert_allclose(dataset["R0"], [0.6 / 0.2, 0.6 / 0.3], rtol=1e-3)


def test_failed_scenarios_and_caveats_are_warnings():
    flows = {**SIR["flows"], "jab": {"from": "S", "to": "R", "total": "doses * (1 + t)"}}
    model = {**SIR, "flows": flows, "parameters": {**SIR["parameters"], "doses": 0}}
    study = {"model": model, "time": {"end": 50}, "sweep": {"doses": [0, 500]}, "outcomes": {"left": "final(S)"}}
    with pytest.warns(UserWarning) as raised:
        dataset = epipipe.sweep(study)
    messages = [str(warning.message) for warning in raised]
    assert any("1 of 2 scenarios failed (negative_compartment), for example at doses = 500" in m for m in messages)
    assert any("Rt" in message for message in messages)
    assert {warning.filename for warning in raised} == {__file__}
    assert list(np.isnan(dataset["left"])) == [False, True]


@pytest.mark.parametrize(
    ("study", "cores"), [(None, 1), ({"model": "sir"}, 1), ({"model": "sir", "time": {"end": 1}}, 0)]
)
def test_bad_input_raises_a_study_error(study, cores):
    with pytest.raises(epipipe.StudyError):
        epipipe.sweep(study, cores)


def test_the_command_line_starts_without_heavy_libraries():
    code = "import sys, epipipe.__main__, epipipe.stages.stage_jobs, epipipe.stages.publish; print(*sys.modules)"
    assert not {"numpy", "pydantic", "snakemake"} & set(call([sys.executable, "-c", code]).stdout.split())


def test_importing_loads_no_heavy_library_and_lists_the_interface():
    code = "import sys, epipipe; print(*dir(epipipe)); print(*sys.modules)"
    names, modules = (set(line.split()) for line in call([sys.executable, "-c", code]).stdout.splitlines())
    assert {"load_model", "sweep", "fit", "sensitivity", "decide", "bifurcation", "run", "plot"} <= names
    assert not {"numpy", "pandas", "matplotlib"} & modules


def test_the_first_release_s_names_still_work():
    from epipipe.api import sweep
    from epipipe.spec.errors import StudyError
    from epipipe.spec.load import load_study

    assert StudyError is epipipe.StudyError
    assert sweep(study=load_study({"model": "sir", "time": {"end": 1}}, name="mine"), cores=1)["R0"] == 2.5


@pytest.mark.parametrize("function", ["fit", "sensitivity", "decide", "bifurcation"])
def test_an_analysis_that_the_study_lacks_shows_what_to_add(function):
    with pytest.raises(epipipe.StudyError, match="Add `"):
        getattr(epipipe, function)({"model": "sir", "time": {"end": 1}})


def test_no_feasible_policy_is_an_empty_table_with_a_warning():
    decision = {"minimise": ["worst"], "subject_to": ["worst <= 1"]}
    study = {"model": "sir", "time": {"end": 50}, "sweep": {"beta": [0.3, 0.4]}, "outcomes": {"worst": "peak(I)"}}
    with pytest.warns(UserWarning, match="None of the 2 policies"):
        assert epipipe.decide({**study, "decision": decision}).empty
