"""The examples of docs/python.md run, one after another, as in a notebook."""

import re

import matplotlib
import pytest

from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_page_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    from matplotlib import pyplot

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", (ROOT / "docs/python.md").read_text("utf-8")):
        if language == "python":
            exec(block, names)
        elif language == "text":
            assert block in capsys.readouterr().out
    assert names["results"].report.is_file() and len(pyplot.get_fignums()) == 6
    pyplot.close("all")
