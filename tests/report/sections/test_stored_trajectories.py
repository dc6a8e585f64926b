import datetime

import numpy as np
import pytest
from matplotlib import dates

from epipipe.report.content import Chart
from epipipe.report.sections import stored_trajectories
from epipipe.report.sections.stored_trajectories import stored_windows, windows_at
from epipipe.report.writing.figure_files import drawn
from tests.report.synthetic import synthetic

INTERVENTIONS = {
    "campaign": {"multiply": {"beta": 0.5}, "from": "seeded", "until": "seeded + 0.25"},
    "lockdown": {"multiply": {"beta": 0.5}, "when": "I > 100"},
}
STORED = {"of": ["I"], "every": 10}
DAYS = np.arange(0.0, 101, 10)


def with_courses(folder, inner=(), **keys):
    """Random trajectories; the lockdown is in force on days 30 to 50."""
    results = synthetic(folder, trajectories=STORED, **keys)
    data, outer = results.dataset, results.dataset["status"]
    data.coords["time"] = DAYS
    shape = (*outer.shape, *[2] * len(inner), len(DAYS))
    data["I"] = ((*outer.dims, *inner, "time"), np.random.default_rng(0).random(shape))
    data["active(lockdown)"] = 0 * outer + ((data["time"] >= 30) & (data["time"] < 60))
    return results


def plots_of(results):
    return dict(stored_trajectories.plots(results, "I", *stored_trajectories.cases_of(results)))


def test_a_window_shorter_than_the_stored_spacing_is_exact(tmp_path):
    results = with_courses(tmp_path, sweep={"seeded": [12, 99.9, 200]}, interventions=INTERVENTIONS)
    windows = [windows_at(results.study, results.dataset, {"seeded": index}) for index in range(3)]
    assert [each["campaign"] for each in windows] == [[(12, 12.25, 1)], [(99.9, 100, 1)], []]
    assert windows[0]["lockdown"] == [(30, 60, 1)]


def test_repeats_and_instants_are_marked_at_their_times(tmp_path):
    interventions = {
        **INTERVENTIONS,
        "term": {"multiply": {"beta": 0.9}, "from": -10, "until": 15, "every": 50},
        "arrival": {"add": {"I": 1}, "at": 10, "every": 30, "until": 70},
        "nights": {"multiply": {"beta": 0.9}, "until": 0.125, "every": 0.5},
    }
    results = with_courses(tmp_path, sweep={"seeded": [12]}, interventions=interventions)
    windows = windows_at(results.study, results.dataset, {"seeded": 0})
    assert windows["term"] == [(0, 15, 1), (40, 65, 1), (90, 100, 1)]
    assert windows["arrival"] == [(10, 10, 1), (40, 40, 1)]
    assert windows["nights"] == [(0, 99.625, 0.25)]


def test_stored_windows_follow_the_share_of_the_draws():
    shares = np.array([1, 1, 0, 0.5, 1, 1])
    assert stored_windows(np.arange(6.0), shares) == [(0, 2, 1), (3, 4, 0.5), (4, 5, 1)]
    assert stored_windows(np.zeros(1), np.ones(1)) == []


def test_each_scenario_is_shaded_on_its_own_dates(tmp_path):
    results = with_courses(
        tmp_path,
        time={"end": 100, "start": "2021-04-02"},
        interventions=INTERVENTIONS,
        scenarios={"none": {"interventions": []}, "strict": {"interventions": ["lockdown"]}},
    )
    plot = plots_of(results)["trajectory_I"]
    with drawn(Chart("", "", plot.draw, plot.size)) as figure:
        none, strict = figure.axes
        assert (none.get_title(), len(none.collections)) == ("none", 0)
        shaded = strict.collections[0].get_paths()[0].vertices[:, 0]
        ends = [dates.num2date(day).date() for day in (shaded.min(), shaded.max())]
        assert ends == [datetime.date(2021, 5, 2), datetime.date(2021, 6, 1)]
        np.testing.assert_array_equal(strict.lines[-1].get_ydata(), results.dataset["I"].sel(scenario="strict"))


@pytest.mark.parametrize("loaded", [1, 100, 10**6])
def test_the_band_of_a_total_is_that_of_the_sums_over_groups(tmp_path, monkeypatch, loaded):
    monkeypatch.setattr(stored_trajectories, "LOADED_VALUES", loaded)
    uncertainty = {"samples": 16, "parameters": {"gamma": {"uniform": [0.1, 0.3]}}}
    results = with_courses(tmp_path, ["group"], groups={"labels": ["a", "b"]}, uncertainty=uncertainty)
    results.dataset.coords["group"] = ["a", "b"]
    plots, data = plots_of(results), results.dataset["I"]
    (total,), (_, second) = (plots[name].panels[0].courses for name in ("trajectory_I", "trajectory_I_by_group"))
    for course, values in ((total, data.sum("group")), (second, data.isel(group=1))):
        np.testing.assert_allclose([course.values, *course.band], np.quantile(values, [0.5, 0.05, 0.95], axis=0))
    assert second.name == "b"


def test_a_failed_run_is_named(tmp_path):
    results = with_courses(tmp_path, sweep={"beta": [0.1, 0.2]})
    results.dataset["status"][1], results.dataset["I"][1] = 1, np.nan
    assert "Failed, and not drawn: beta = 0.2 per day." in plots_of(results)["trajectory_I"].remarks
