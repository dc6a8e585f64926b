import textwrap

import pytest

from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads YAML text as study.yaml. `model: sveiqhrd` and `time: {end: 100}` follow it unless it has its own."""
    monkeypatch.chdir(tmp_path)

    def load_text(text, **files):
        text = textwrap.dedent(text).strip("\n") + "\n"
        for key, value in (("model", "sveiqhrd"), ("time", "{end: 100}")):
            text += "" if f"\n{key}:" in f"\n{text}" else f"{key}: {value}\n"
        (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_text(content, encoding="utf-8")
        return load_study("study.yaml")

    return load_text


@pytest.fixture
def refusal(load):
    def message(text, **files):
        with pytest.raises(StudyError) as caught:
            load(text, **files)
        return str(caught.value)

    return message
