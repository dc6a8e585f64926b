"""The commands that start no workflow, called in this process."""

import json
import re

import jsonschema
import pytest
from ruamel.yaml import YAML

import epipipe
from epipipe.cli import main
from epipipe.spec.load import load_study
from epipipe.stages.workflow_config import Config
from tests.stages.running import MODEL, SMALL, contents, write
from tests.support import ROOT


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epipipe.stages.launch.stop_on_signals", lambda: None)  # the signals are pytest's


def printed(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def refusal(capsys, *arguments, status=2):
    assert main(arguments) == status
    out, message = capsys.readouterr()
    assert not out and message.count("\n") == 1
    return message


def test_version_and_help(capsys):
    for option, wanted in (("--version", epipipe.__version__), ("--help", "Exit status")):
        with pytest.raises(SystemExit) as stop:
            main([option])
        assert stop.value.code == 0
        assert wanted in capsys.readouterr().out


@pytest.mark.parametrize("options", ["--cores 0", "--cores two", "--scheduler x --slurm"])
def test_bad_options_exit_with_2(options):
    with pytest.raises(SystemExit) as stop:
        main(["run", "study.yaml", *options.split()])
    assert stop.value.code == 2


def test_init_writes_a_study_whose_suggestions_are_valid_too(capsys, tmp_path):
    assert "epipipe run 'my work/study.yaml'" in printed(capsys, "init", "my work")
    study = tmp_path / "my work/study.yaml"
    head, mark, tail = study.read_text().partition("any of these.\n")
    write(study, head + mark + re.sub(r"(?m)^# ", "", tail))
    assert load_study(study).decision is not None
    before = contents(tmp_path)
    assert "exists already" in refusal(capsys, "init", "my work")
    assert "not a folder" in refusal(capsys, "init", str(study))
    assert contents(tmp_path) == before


def test_models_lists_each_built_in_model(capsys):
    text = printed(capsys, "models")
    assert set(re.findall(r"(?m)^\w+$", text)) == {path.stem for path in (ROOT / "epipipe/models").glob("*.yaml")}
    assert "illustrative" in text


@pytest.mark.parametrize(("kind", "text"), [("study", SMALL), ("model", MODEL)])
def test_the_schema_accepts_a_file_and_refuses_an_unknown_key(capsys, kind, text):
    schema, data = json.loads(printed(capsys, "schema", kind)), YAML(typ="safe").load(text)
    jsonschema.validate(data, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**data, "unknown": 1}, schema)


def test_check_shows_equations_sizes_totals_and_files(capsys, tmp_path):
    write(tmp_path / "model.yaml", MODEL)
    write(tmp_path / "contacts.csv", "1;0,5\n0,5;1\n")
    groups = "groups: {labels: [young, old], contacts: {file: contacts.csv, rows: participant}}\n"
    write(tmp_path / "study.yaml", SMALL.replace("sir", "model.yaml") + groups)
    text = printed(capsys, "check", "study.yaml")
    for wanted in ("dS/dt", "R0 = 3", "S = 10000", "3 scenarios: 3 beta", "up to 75 bytes", "contacts.csv"):
        assert wanted in text
    assert "all 2 groups: 20,000 (S = 19,980, I = 20)" in text


def test_check_warns_where_r0_could_mislead(capsys, tmp_path):
    seasonal = MODEL.replace("beta * mix", "beta * (1 + 0.5 * cos(t)) * mix")
    write(tmp_path / "model.yaml", seasonal)
    write(tmp_path / "study.yaml", SMALL.replace("sir", "model.yaml"))
    assert re.search("Warning: .*Rt", printed(capsys, "check", "study.yaml"))


def test_check_latex_has_nothing_but_equations_and_comments(capsys, tmp_path):
    text = printed(capsys, "check", "--latex", str(write(tmp_path / "study.yaml", SMALL)))
    rest, equations = re.subn(r"(?s)\\begin\{align\*\}.*?\\end\{align\*\}", "", text)
    assert equations >= 2
    assert all(line.startswith("%") for line in rest.splitlines() if line)


@pytest.mark.parametrize("command", ["check", "run"])
def test_bad_input_gets_one_message_before_anything_is_written(capsys, tmp_path, command):
    write(tmp_path / "study.yaml", SMALL.replace("beta", "betta"))
    assert re.match(r"study.yaml:3: .*'betta'.*Did you mean 'beta'", refusal(capsys, command, "study.yaml"))
    assert "absent.yaml" in refusal(capsys, command, "absent.yaml")
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def test_run_refuses_bad_settings_and_folders_that_are_not_ours(capsys, tmp_path):
    write(tmp_path / "study.yaml", SMALL)
    write(tmp_path / "...yaml", SMALL)
    write(tmp_path / "slurm.yaml", "partiton: short\n")
    write(tmp_path / "results/study/report.html", "mine")
    before = contents(tmp_path)
    assert "did not write" in refusal(capsys, "run", "study.yaml")
    assert "cannot name a results folder" in refusal(capsys, "run", "...yaml")
    assert "Did you mean 'partition'" in refusal(capsys, "run", "study.yaml", "--out=new", "--slurm", "slurm.yaml")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"studys": []}, "Did you mean 'studies'"),
        ({"studies": [{"model": "sir"}]}, "path of its file"),
        ({"out": 2024}, "path of a folder.*./2024"),
        ({"model": "sir"}, "a study is not a config"),
        ({"threads": 0}, "1 or more"),
        ({"scheduler": "tcp://127.0.0.1:1", "slurm": True}, "not both"),
        ({"slurm": {"jobs": 0}}, "1 or more"),
    ],
)
def test_a_bad_config_is_refused(config, message):
    with pytest.raises(epipipe.StudyError, match=message):
        Config.read(config)


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    config = Config.read({"studies": ["~/a.yaml", "~b.yaml"], "out": "~/runs"})
    assert [*map(str, (*config.studies, config.out))] == [f"{tmp_path}/a.yaml", "~b.yaml", f"{tmp_path}/runs"]


def test_a_misspelt_results_folder_is_bad_input_not_damage(tmp_path):
    assert main(["verify", str(tmp_path / "missing")]) == 2


def test_the_example_slurm_profile_holds_the_defaults():
    example = Config.read({"slurm": str(ROOT / "workflow/profiles/slurm-workers.yaml")})
    assert example.execution == Config.read({"slurm": True}).execution
