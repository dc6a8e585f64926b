"""Bad input gets its line, its cause and a remedy. The cases are in refusals.txt."""

import re
import sys
from pathlib import Path

import pytest

from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study

FLOWS = "infection: {from: S, to: I, rate: I / N}, recovery: {from: I, to: R, rate: 0.2}"
GROUPS = "groups: {labels: [young, old], contacts: {rows: participant, values: [[8, 2], [2, 3]]}}"


def cases(arrow):
    text = Path(__file__).with_name("refusals.txt").read_text(encoding="utf-8")
    text = re.sub(r"^===.*\n", "", text, flags=re.M).replace("$FLOWS", FLOWS).replace("$GROUPS", GROUPS)
    for block in text.split("\n\n"):
        if match := re.fullmatch(rf"(.*)\n{arrow} (\d+): ([^\n]*)\n?", block, re.S):
            yield pytest.param(*match.groups(), id=match[3][:40])


@pytest.mark.parametrize(("study", "line", "words"), list(cases("-->")))
def test_refusal(refusal, study, line, words):
    message = refusal(study)
    assert message.startswith(f"study.yaml:{line}: "), message
    assert words in message


@pytest.mark.parametrize(("study", "line", "words"), list(cases("~~>")))
def test_warning(load, study, line, words):
    (warning,) = load(study).warnings
    assert warning.startswith(f"study.yaml:{line}: ")
    assert words in warning


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"# nothing yet\n", "empty"),
        (b"just words", "no `key: value`"),
        (b"PK\x03\x04\x00\x00\x81\xff", "not a text file"),
        ("description: Москва".encode("cp1251"), "1: .*garbled"),
        ("# Liège\n".encode() + "# Liège".encode("cp1252"), "1: .*garbled"),
        (b"```yaml\nmodel: sir", "Remove the lines"),
        (b"compartments: [S]\n", "a model, not a study"),
    ],
)
def test_a_file_that_is_no_study(tmp_path, content, words):
    (tmp_path / "study.yaml").write_bytes(content)
    with pytest.raises(StudyError, match=f"study.yaml.*{words}"):
        load_study(tmp_path / "study.yaml")


def test_a_missing_file_gets_its_near_match(tmp_path):
    (tmp_path / "policy.yaml").touch()
    with pytest.raises(StudyError, match=r"Did you mean 'policy\.yaml'"):
        load_study(tmp_path / "polcy.yaml")
    with pytest.raises(StudyError, match="is not a file"):
        load_study(tmp_path)


def test_a_fault_in_a_model_file_is_placed_there(refusal):
    model = "compartments: [S, I]\ninfected: [I]\nflows:\n  infection: {from: S, to: I, rate: bta}\n"
    assert refusal("model: mine.yaml", mine_yaml=model).startswith("mine.yaml:4: flows.infection.rate: 'bta' is not")


def test_a_dict_gets_the_key_in_place_of_a_line():
    with pytest.raises(StudyError, match=r"^sweep\.beta\.count: expected a whole number"):
        load_study({"model": "sir", "time": {"end": 1}, "sweep": {"beta": {"from": 0, "to": 1, "count": -1}}})


def test_names_alike_but_for_case_are_refused_where_they_would_share_a_folder(load, refusal, monkeypatch):
    study = "outcomes: {h: peak(H)}\ntrajectories: {of: [H]}"
    monkeypatch.setattr(sys, "platform", "linux")
    assert "differ only in case" in load(study).warnings[0]
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "differ only in case" in refusal(study)


FIT = "fit: {data: cases.csv, observe: {cases: %s}, parameters: {beta: {from: 0.1, to: 1}}}\n"
FILES = {"cases_csv": "day,cases,level\n0,1,1\n5,9,1\n9,30,1\n", "plans_csv": "plan,efficacy\nweak,0.5\nwrong,50\n"}


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (FIT % "Rt", "Rt stands only"),
        (FIT % "I" + "scenarios: {first: {parameters: {beta: 1}}}", "the fit runs in the first scenario"),
        (FIT % "I" + "uncertainty: {from: fit}\nsweep: {beta: [1]}", "and the fit's draws"),
        (FIT % "I" + "initial: {I: seed}\nsweep: {seed: [1]}", "'seed' has no value"),
        ("sweep: {plan: {table: plans.csv}}", "efficacy = 50 is outside"),
        ("sweep: {efficacy: [1], plan: {table: plans.csv}}", "both the axis 'efficacy' and the axis 'plan'"),
        ("series: {beta: {file: cases.csv, date: day, column: level}}", "already a parameter"),
        ("series: {level: {file: cases.csv, date: day}}\nparameters: {beta: level}", "intervention's `set`"),
        ("series: {level: {file: case.csv}}", "Did you mean 'cases.csv'"),
    ],
)
def test_refusals_with_data_files(refusal, study, words):
    assert words in refusal(study, **FILES)
