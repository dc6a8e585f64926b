import csv
import json
import math

import numpy as np
import pandas as pd
import pytest

from epipipe.report.content import Table
from epipipe.report.sections.outcome_ranges import summary_table
from epipipe.report.sections.r0_overview import r0_markdown, r0_table
from epipipe.report.writing.csv_files import GridRows, write_table
from tests.report.synthetic import span, synthetic


def written(table, folder):
    write_table(table, folder / "table.csv")
    texts = pd.read_csv(folder / "table.csv", dtype=str)  # Python reads a number to the last bit; older pandas does not
    return texts.map(lambda text: text if text.isalpha() else json.loads(text))


def test_r0_csv_holds_every_scenario_to_the_last_bit(tmp_path):
    results = synthetic(tmp_path, sweep={"gamma": [0.3, 0.1, 1 / 7], "beta": span(0.01, 1, 9, scale="log")})
    expected = results.dataset["R0"].to_dataframe().reset_index()
    pd.testing.assert_frame_equal(written(r0_table(results.survey), tmp_path), expected, check_exact=True)
    assert "r0.csv holds R0 for every scenario: 27 rows" in r0_markdown(results)


@pytest.mark.parametrize(("count", "thinned"), [(1000, False), (1001, True)])
def test_r0_csv_is_thinned_past_100000_rows_and_r0_md_says_so(tmp_path, count, thinned):
    results = synthetic(tmp_path, sweep={"beta": span(0.1, 1, count), "gamma": span(0.1, 0.5, 100)})
    frame = written(r0_table(results.survey), tmp_path)
    assert len(frame) == 100_000
    assert (frame.beta.min(), frame.beta.max()) == (0.1, 1)
    np.testing.assert_array_equal(frame.R0, frame.beta / frame.gamma)
    assert ("r0.csv is thinned to 100,000 of the 100,100 scenarios" in r0_markdown(results)) == thinned


def test_thinning_keeps_the_first_draws(tmp_path):
    uncertainty = {"samples": 512, "parameters": {"gamma": {"uniform": [0.1, 0.3]}}}
    results = synthetic(tmp_path, sweep={"beta": span(0.1, 1, 400)}, uncertainty=uncertainty)
    frame = written(r0_table(results.survey), tmp_path)
    assert list(frame) == ["beta", "draw", "R0"]
    assert 99_000 < len(frame) <= 100_000
    assert frame.draw.max() + 1 == frame.draw.nunique()
    np.testing.assert_array_equal(frame.R0, frame.beta / results.dataset["gamma"].values[frame.draw])


def test_r0_md_is_a_pivot(tmp_path):
    text = r0_markdown(synthetic(tmp_path, sweep={"beta": [0.4, 0.1], "gamma": [0.2, 0.4]}))
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in text.splitlines() if "|" in line]
    assert [rows[0], *rows[2:]] == [["beta (1/day)", "0.2", "0.4"], ["0.1", "0.50", "0.25"], ["0.4", "2.00", "1.00"]]


def test_r0_md_has_no_markup_of_the_users(tmp_path):
    names = {"a|b": {}, "<b>[x](y) *z* _w_": {"parameters": {"beta": 0.1}}}
    text = r0_markdown(synthetic(tmp_path, scenarios=names))
    assert r"a\|b" in text
    assert r"&lt;b&gt;\[x\](y) \*z\* \_w\_" in text
    assert "<b>" not in text


def test_a_study_without_axes_is_one_row(tmp_path):
    results = synthetic(tmp_path)
    assert written(r0_table(results.survey), tmp_path).to_dict("records") == [{"R0": 2.5}]
    summary = written(summary_table(results.study, results.survey), tmp_path)
    assert summary.to_dict("records") == [{"R0": 2.5, "R_start": 2.5, "size": 2570, "status": "solved"}]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "@SUM(A1)", 'a,"b"\nc', "x;=1", "-3"]
    values = np.array([-1.5, math.nan, math.inf, 1e-300, 2])
    for rows in (list(zip(texts, values, strict=True)), GridRows([np.array(texts, dtype=object)], [values])):
        write_table(Table("t", "", ["+name", "value"], rows), tmp_path / "t.csv")
        with open(tmp_path / "t.csv", newline="") as file:
            names, numbers = zip(*csv.reader(file), strict=True)
        assert names == ("'+name", "'=1+1", "'@SUM(A1)", 'a,"b"\nc', "x;=1", "-3")
        assert numbers == ("value", "-1.5", "", "inf", "1e-300", "2.0")


def test_grid_rows_are_the_same_however_they_are_read():
    rows = GridRows([np.array([1, 2]), np.array(["a", "b", "c"])], [np.arange(6.0).reshape(2, 3)])
    assert list(rows) == rows[:] == [(1 + i // 3, "abc"[i % 3], i) for i in range(6)]
    assert rows[-1] == (2, "c", 5)
