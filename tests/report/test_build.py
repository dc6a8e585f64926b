import html.parser
import json
import tracemalloc

import numpy as np
import pytest
import xarray

from epipipe.report.build import WARNINGS, write_report
from epipipe.report.page import render
from epipipe.report.study_results import Results
from epipipe.report.writing import figure_files
from tests.report.synthetic import sir_study, span, synthetic

MARKUP = "</script><img src=x onerror=alert(1)> ../../$x^$"


class Page(html.parser.HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


def awkward(folder):
    return synthetic(
        folder,
        description=MARKUP,
        sweep={"beta": [0.1, 0.5]},
        outcomes={"size": "final(R)", "Size": "2 * final(R)"},
        scenarios={MARKUP: {}, "=1+1": {"parameters": {"gamma": 0.4}}},
    )


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return folder, write_report(awkward(folder), ["2 scenarios failed."])


def test_the_files_written_are_those_returned_and_each_name_has_its_own(report):
    folder, written = report
    assert sorted(written) == sorted(path for path in folder.rglob("*") if path.is_file())
    assert len({str(path).casefold() for path in written}) == len(written)
    names = {path.relative_to(folder).as_posix() for path in written}
    assert {"tables/r0.csv", "tables/r0.md", "figures/line_size.png", "figures/line_Size-2.svg"} <= names


def test_users_text_stays_text(report):
    page = Page(report[0])
    assert MARKUP in page.text
    assert not page.values("onerror")
    assert [tag for tag, _ in page.tags].count("script") == 2


def test_the_page_needs_nothing_else_and_its_links_lead_somewhere(report):
    folder, page = report[0], Page(report[0])
    assert page.values("src")
    assert all(source.startswith("data:image/") for source in page.values("src"))
    for link in set(page.values("href")) - {"data:,"}:
        assert link[1:] in page.values("id") if link.startswith("#") else (folder / link).is_file()


def test_warnings_come_before_the_figures_and_are_saved(report):
    text = Page(report[0]).text
    assert text.index("2 scenarios failed.") < text.index("Explore the sweep")
    assert json.loads((report[0] / WARNINGS).read_text())[0] == "2 scenarios failed."


@pytest.mark.slow
def test_two_processes_write_the_same_bytes(report, tmp_path, monkeypatch):
    monkeypatch.setattr(figure_files, "CHARTS_PER_PROCESS", 1)
    folder, written = report
    again = write_report(awkward(tmp_path), ["2 scenarios failed."], cores=2)
    assert [path.relative_to(tmp_path) for path in again] == [path.relative_to(folder) for path in written]
    assert [a.name for a, b in zip(again, written, strict=True) if a.read_bytes() != b.read_bytes()] == []


def test_figures_give_way_when_the_page_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(render, "PAGE_BYTES", 90_000)
    write_report(synthetic(tmp_path, sweep={"beta": span(0.1, 1, 9), "gamma": span(0.1, 1, 9)}), [])
    assert (tmp_path / "report.html").stat().st_size <= 90_000
    assert "left out to keep the page small" in Page(tmp_path).text


@pytest.mark.slow
def test_a_hundred_million_scenarios_need_little_memory_and_a_small_page(tmp_path):
    sweep = {"beta": span(0.1, 1, 1000), "gamma": span(0.1, 1, 1000), "seeded": span(1, 100, 100)}
    study = sir_study(sweep=sweep)
    beta, gamma, _ = (axis.coordinates for axis in study.axes)
    r0 = (beta[:, None] / gamma)[..., None]
    arrays = {"R0": r0, "R_start": r0, "size": 1000 * r0, "status": np.int8(0)}
    dataset = xarray.Dataset(
        {name: (tuple(sweep), np.broadcast_to(a, (1000, 1000, 100))) for name, a in arrays.items()}
    )
    tracemalloc.start()
    try:
        write_report(Results(study, dataset, tmp_path, {}), [])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 300e6  # one variable alone has 800 MB
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert f"below 1 in {100 * (r0 < 1).sum():,} of the 100,000,000" in Page(tmp_path).text
