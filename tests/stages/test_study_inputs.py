"""inputs/ holds the same study wherever it is moved, whatever paths the study used."""

import shutil

import pytest

from epipipe import StudyError
from epipipe.spec.load import load_study
from epipipe.stages.study_inputs import input_files, study_file, study_hash, write_inputs
from tests.stages.running import MODEL, write

TEMPLATE = """\
# 0.10000000000000002 must keep its digits, and this comment its é
model: {model}
parameters: {{gamma: 0.10000000000000002}}
time: {{end: 10}}
outcomes: {{both: total(first + second)}}
series:
  first: {first}
  second: {second}
"""


def series(file):
    return f"{{file: {file}, date: day, column: x}}"


def moved_copy(study, tmp_path):
    loaded = load_study(study)
    write_inputs(tmp_path / "copy", *input_files(loaded), pins="")
    shutil.rmtree(tmp_path / "project")
    return loaded, (tmp_path / "copy").rename(tmp_path / "moved")


@pytest.fixture
def project(tmp_path):
    project = tmp_path / "project"
    files = ["studies/x.csv", "studies/data/x.csv", "a/x.csv", "b/x.csv", "studies/requirements.txt", "a/é $x.csv"]
    for number, file in enumerate(files):
        write(project / file, f"day,x\n0,{number}\n5,10\n")
    for file in ("studies/model.yaml", "a/study.yaml"):
        write(project / file, MODEL)
    return project


@pytest.mark.parametrize(
    ("model", "first", "second"),
    [
        ("../a/study.yaml", series("../a/x.csv"), series("../b/x.csv")),
        ("sir", series("../a/x.csv"), series("x.csv")),
        ("PROJECT/studies/model.yaml", series("PROJECT/a/x.csv"), series("'../a/é $x.csv'")),
        ("sir", series("requirements.txt"), series("data/../x.csv")),
        ("sir", series("&path ../a/x.csv"), series("*path")),
        ("sir", "&all " + series("../a/x.csv"), "{<<: *all}"),
        (">-\n  ../a/study.yaml", series("x.csv"), series("x.csv")),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_paths_that_lead_outside_are_rewritten(project, tmp_path, model, first, second, encoding):
    text = TEMPLATE.format(model=model, first=first, second=second).replace("PROJECT", str(project))
    study = project / "studies/study.yaml"
    study.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    original, moved = moved_copy(study, tmp_path)
    again = load_study(study_file(moved))
    assert study_hash(again) == study_hash(original)
    assert again.name == "study"
    assert (moved / "original/study.yaml").read_bytes() == original.files[0].content
    assert (moved / "study.yaml").read_text(encoding="utf-8").startswith(TEMPLATE.splitlines()[0])


def test_files_beside_the_study_are_copied_as_they_are(project, tmp_path):
    text = TEMPLATE.format(model="./model.yaml", first=series("x.csv"), second=series("data/x.csv"))
    original, moved = moved_copy(write(project / "studies/study.yaml", text), tmp_path)
    assert [file.content for file in load_study(study_file(moved)).files] == [file.content for file in original.files]
    assert not (moved / "original").exists()


def test_any_other_folder_is_not_a_study(tmp_path):
    with pytest.raises(StudyError, match="Name the study's YAML file"):
        study_file(tmp_path)
