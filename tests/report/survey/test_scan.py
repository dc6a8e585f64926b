import functools
import math

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.plot.look.dimensions import thinned_sizes
from epipipe.report.sections import named_scenarios, r0_overview
from epipipe.report.survey import slabs
from epipipe.report.survey.layers import ABOVE_ONE, PREVALENCE, UNSTABLE
from epipipe.runs.store.blocks import blocks
from tests.report.synthetic import span, synthetic

TWO = {"beta": [0.1, 0.2, 0.3, 0.4, 0.5], "gamma": [0.15, 0.25]}
NAMED = {"baseline": {}, "strict": {"parameters": {"population": 2e6}}}


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.integers(1, 10**6), max_size=25), st.integers(1, 10**6))
def test_thinning_keeps_within_the_limit_and_wastes_little(sizes, limit):
    kept = thinned_sizes(sizes, limit)
    assert all(1 <= few <= size for few, size in zip(kept, sizes, strict=True))
    assert kept == sizes if math.prod(sizes) <= limit else limit / 2 < math.prod(kept) <= limit


@pytest.mark.parametrize("size", [1, 700, 10**8])
def test_a_survey_does_not_depend_on_the_blocks(tmp_path, monkeypatch, size):
    monkeypatch.setattr(slabs, "blocks", functools.partial(blocks, size=size))
    sweep = {"beta": span(0.1, 1, 7), "gamma": [0.4, 0.1, 0.2], "seeded": span(1, 9, 9)}
    results = synthetic(tmp_path, sweep=sweep)
    values = results.dataset["size"].values
    values[...] = np.random.default_rng(1).integers(0, 9, values.shape)  # with ties
    values[0] = np.nan

    extent = results.survey.extents["size"]
    assert (extent.low, extent.high, extent.missing, extent.points) == (0, 8, 27, 189)
    assert extent.low_at == np.unravel_index(np.nanargmin(values), values.shape)
    assert extent.high_at == np.unravel_index(np.nanargmax(values), values.shape)
    for excerpt in (results.survey.charted, results.survey.explored, results.survey.compared):
        np.testing.assert_array_equal(excerpt.arrays["size"], values[np.ix_(*excerpt.picks.values())])


def test_draws_give_means_and_probabilities(tmp_path):
    results = synthetic(
        tmp_path,
        sweep={"beta": [0.1, 0.2, 0.4]},
        uncertainty={"samples": 32, "parameters": {"gamma": {"uniform": [0.1, 0.3]}}},
        decision={"minimise": ["size"], "subject_to": ["size < 1100"]},
    )
    data, arrays = results.dataset, results.survey.charted.arrays
    np.testing.assert_allclose(arrays["size"], np.mean(data["size"], axis=1))
    np.testing.assert_array_equal(arrays[ABOVE_ONE], [0, 0.5, 1])
    np.testing.assert_array_equal(arrays["P(size < 1100 holds)"], (data["size"] < 1100).mean("draw"))
    assert "5% or less in 1 policy" in r0_overview.findings(results.survey)[0]


def test_prevalence_tells_no_equilibrium_from_none_found(tmp_path):
    results = synthetic(tmp_path, sweep={"beta": [0.1, 0.2, 0.3]}, analysis={"equilibria": True})
    results.dataset["growth_rate"] = results.dataset["R0"] - 1
    for name, sizes in {"S": [30, 50], "I": [1, 4], "R": [9, 6]}.items():
        results.dataset[f"endemic_{name}"] = xarray.DataArray([[np.nan] * 2] * 2 + [sizes], dims=("beta", "group"))
    results.dataset["endemic_status"] = ("beta", [1, 2, 0])
    results.dataset["endemic_stable"] = ("beta", [np.nan, np.nan, 0])
    np.testing.assert_array_equal(results.survey.charted.arrays[PREVALENCE], [0, np.nan, 0.05])
    np.testing.assert_array_equal(results.survey.charted.arrays[UNSTABLE], [0, 0, 1])


def test_findings_say_where_r0_is_below_one(tmp_path):
    overall, along_beta = r0_overview.findings(synthetic(tmp_path, sweep=TWO | {"gamma": [0.21, 0.25]}).survey)
    assert overall == "R0 runs from 0.4 to 2.38. It is below 1 in 4 of the 10 scenarios, or 40%."
    assert along_beta == "R0 is below 1 where beta is from 0.1 to 0.2 per day, given gamma = 0.21 per day."


@pytest.mark.parametrize(
    ("r0", "expected"),
    [
        ([3, 2, 1], "below 1 in none of the 3 scenarios. It is lowest with beta = 0.3 per day."),
        ([0.2, 0.5, 0.99996], "to 0.99996, and is below 1 in all 3 scenarios."),
        ([0.5, 2, 0.5], "where beta is 0.1 or 0.3 per day."),
        ([0.5, 2, np.nan], "1 of the 2 scenarios that have one (1 have none)"),
        ([np.nan] * 3, "R0 is not defined"),
    ],
)
def test_findings_follow_the_values(tmp_path, r0, expected):
    results = synthetic(tmp_path, sweep={"beta": [0.1, 0.2, 0.3]})
    results.dataset["R0"].values[:] = r0
    assert expected in " ".join(r0_overview.findings(results.survey))


def test_findings_say_where_infection_grows_at_first_though_r0_is_below_one(tmp_path):
    results = synthetic(tmp_path, sweep={"beta": [0.05, 0.1, 0.3]})
    results.dataset["R_start"].values[:] = [0.9, 1.2, 3]
    assert "is above 1 in 1 of the 2 with R0 below 1" in r0_overview.findings(results.survey)[-1]


def test_named_scenarios_are_compared_with_the_first(tmp_path):
    section = named_scenarios.section(synthetic(tmp_path, scenarios=NAMED))
    assert section.findings == ["Compared with baseline, strict lowers size by 1,285 people (50%)."]
    assert section.tables[0].rows == [("baseline", "2,570", "2.5"), ("strict", "1,285 (−1,285)", "2.5 (same)")]
    assert list(section.tables[-1].rows) == [("baseline", 2570, 0, 2.5, 0), ("strict", 1285, -1285, 2.5, 0)]


def test_the_solvers_error_is_not_an_effect(tmp_path):
    results = synthetic(tmp_path, scenarios=NAMED)
    results.dataset["size"][1] = 2570.001
    section = named_scenarios.section(results)
    assert section.findings == ["Compared with baseline, strict changes no result by more than the solver's error."]
    assert section.tables[0].rows[1][1] == "2,570 (about the same)"


def test_a_failed_scenario_is_not_compared(tmp_path):
    results = synthetic(tmp_path, scenarios=NAMED)
    results.dataset["size"][1], results.dataset["status"][1] = np.nan, 2
    section = named_scenarios.section(results)
    assert "because a run failed" in section.findings[0]
    assert section.tables[0].rows[1][1] == "failed"
