import numpy as np
import pytest

from epipipe.report.sections import uncertainty_ranges
from epipipe.report.writing.figure_files import write_chart
from tests.inference.synthetic import section_of, synthetic, table_of

NAN = np.nan
TWO = {"old": {}, "new": {}}


def test_the_table_counts_what_it_leaves_out():
    values = {"status": [[0, 0, 0, 2], [0] * 4], "a": [1, 2, 6, 7], "R0": [0.5, 2, 2, 2], "first": [NAN, 3, 5, 7]}
    section = section_of(
        uncertainty_ranges, *synthetic(2, 4, values, decision={"minimise": ["b"], "subject_to": ["a > 1"]})
    )
    table = table_of(section, "summary")
    assert (table["gamma"], table["a_mean"], table["a_median"]) == ([1, 2], [3, 4], [2, 4])
    assert (table["a_p05"], table["a_p95"]) == (pytest.approx([1.1, 1.15]), pytest.approx([5.6, 6.85]))
    assert (table["P(R0 > 1)"], table["P(a > 1)"]) == ([2 / 3, 0.75], [0.5, 0.75])
    assert (table["failed_draws"], table["first_missing"], table["first_mean"]) == ([1, 0], [2, 1], [4, 5])
    assert section.warnings[0].startswith("1 draw failed, in 1 policy")
    assert section.warnings[1].startswith("first never happened in 2 solved draws")


def test_differences_are_paired_by_draw(tmp_path):
    old = np.array([100, 200, 300, 400])
    values = {"a": [old, old - [5, 5, 5, -5]], "first": NAN}
    section = section_of(uncertainty_ranges, *synthetic(None, 4, values, scenarios=TWO))
    table = table_of(section, "paired_differences")
    assert (table["scenario"], table["a_mean"], table["a_p05"], table["P(a lower)"]) == (["new"], [-2.5], [-5], [0.75])
    assert "lowers a by a mean of 2.5 people (5–95%: -3.5 to 5; in 75% of draws)" in section.findings[1]
    shown = section.tables[0].rows[1]
    assert shown == ["", "new", "248", "110 to 388", "-2.5", "-5 to 3.5", 0]
    assert ">new<" in write_chart(section.charts[1], tmp_path / "differences")[1].read_text()


def test_the_solvers_error_is_not_a_difference():
    section = section_of(
        uncertainty_ranges, *synthetic(None, 2, {"a": [[1e6, 1e6], [1e6 - 0.01, 1e6 + 0.02]]}, scenarios=TWO)
    )
    assert table_of(section, "paired_differences")["P(a lower)"] == [0]
    assert section.findings[1] == "Against old, new changes no result by more than the solver's error."


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"first": [[10, 20, 30], [NAN, NAN, NAN]]}, "changes the draws in which first happens from 3 to 0 of 3."),
        ({"first": [[10, 20, 30], [15, 25, 35]]}, "delays first by a mean of 5 days (in 100% of draws)."),
        ({"status": [[0, 0, 0], [0, 0, 2]]}, "solver's error, over the 2 of 3 draws that were solved in both."),
        ({"status": [[2, 2, 0], [0, 0, 2]]}, "cannot be compared, because no draw was solved in both."),
    ],
)
def test_a_prevented_event_is_told_from_a_late_one_and_from_a_failure(values, expected):
    assert section_of(uncertainty_ranges, *synthetic(None, 3, values, scenarios=TWO)).findings[1].endswith(expected)


def test_scenarios_left_out_of_the_findings_are_counted():
    section = section_of(uncertainty_ranges, *synthetic(None, 2, scenarios={name: {} for name in "uvwxyz"}))
    assert section.findings[-1] == "The tables compare 2 more scenarios."
    assert table_of(section, "compared")["scenario"][:6] == list("uvwxyz")


def test_the_figure_states_where_the_axes_are_held(tmp_path):
    section = section_of(uncertainty_ranges, *synthetic(3, 2))
    assert (
        "With gamma = 1 per day, the swept values nearest"
        in write_chart(section.charts[0], tmp_path / "draws")[1].read_text()
    )


def test_with_a_decision_the_figure_is_of_the_recommended_policy():
    values = {"a": [[9, 9], [1, 3], [5, 5]]}
    section = section_of(uncertainty_ranges, *synthetic(3, 2, values, decision={"minimise": ["a"]}))
    assert "With gamma = 2 per day, as in the recommended policy." in section.charts[0].caption
    assert "a is 2 people (5–95%: 1.1 to 2.9)" in section.findings[0]


def test_a_study_of_draws_alone(tmp_path):
    section = section_of(uncertainty_ranges, *synthetic(None, 1, {"a": 0, "b": 1e300, "first": NAN}))
    assert table_of(section, "summary")["a_p95"] == [0]
    assert "no finite value in 1 of 1" in write_chart(section.charts[0], tmp_path / "draws")[1].read_text()


def test_a_table_too_long_is_thinned_and_says_so(monkeypatch):
    monkeypatch.setattr(uncertainty_ranges, "MOST_POLICIES", 6)
    section = section_of(uncertainty_ranges, *synthetic(9, 2, {"a": np.arange(9)[:, None]}, scenarios=TWO))
    table = table_of(section, "summary")
    assert (table["gamma"], table["a_mean"]) == ([1, 5, 9] * 2, [0, 4, 8] * 2)
    assert "thinned evenly to 3 values of gamma" in section.warnings[0]


def test_there_is_no_section_without_draws():
    assert section_of(uncertainty_ranges, *synthetic(2)) is None
