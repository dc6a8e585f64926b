"""Every public function has its arguments described and an example that runs, and the reference is made from them."""

import doctest
import inspect

import matplotlib
import pytest

import epipipe
from epipipe.api.docstring_pages import documented, with_reference
from tests.support import ROOT

FUNCTIONS = {name: item for name, item in documented() if not inspect.isclass(item)}
RUN_THE_WORKFLOW = ("epipipe.run", "epipipe.open_results")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name in RUN_THE_WORKFLOW else []) for name in FUNCTIONS]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    from matplotlib import pyplot

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(FUNCTIONS[name]), {"epipipe": epipipe}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert attempted and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described(name):
    arguments = set(inspect.signature(FUNCTIONS[name]).parameters) - {"self"}
    assert {each for each in arguments if f"\n    {each}: " not in inspect.getdoc(FUNCTIONS[name])} == set()


def test_the_reference_is_up_to_date():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert page == with_reference(page), "run `make reference`"
