"""Weeks and years: a study gives what the same one gives in days, with its times divided by the unit's length."""

import numpy as np
import pandas
import pytest

import epipipe
from epipipe.spec.load import load_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sir(unit, days, **more):
    model = {
        "unit": "people",
        "infected": ["I"],
        "parameters": {"beta": 0.4 * days, "gamma": {"value": 0.2 * days, "unit": f"1/{unit}"}},
        "equations": {"S": "-beta * S * I / N", "I": "beta * S * I / N - gamma * I", "R": "gamma * I"},
        "initial": {"S": 1e6, "I": 10},
    }
    return {"model": model, "time": {"unit": unit, "start": "2021-01-01", "end": "2021-07-01"}, **more}


def test_a_study_in_years_agrees_with_the_same_in_days():
    more = {
        "interventions": {"pause": {"multiply": {"beta": 0.7}, "from": "2021-02-01", "until": "2021-03-01"}},
        "outcomes": {"when": "peak_time(I)", "ill": "total(I)", "march": "at(I, 2021-03-15)"},
        "trajectories": {"of": ["daily(S_to_I)", "S_to_I"], "times": ["2021-01-02", "2021-03-20"]},
    }
    days, years = (epipipe.sweep(sir(*unit, **more), cores=1) for unit in (("day", 1), ("year", 365.25)))
    assert years["when"] * 365.25 == pytest.approx(float(days["when"]), abs=0.02)
    for name, factor in {"ill": 365.25, "march": 1, "daily(S_to_I)": 1, "S_to_I": 1 / 365.25, "R0": 1}.items():
        np.testing.assert_allclose(years[name] * factor, days[name], rtol=2e-5, equal_nan=False)
    np.testing.assert_array_equal(years["date"], days["date"])
    units = [years[name].attrs["units"] for name in ("time", "when", "ill", "S_to_I", "daily(S_to_I)")]
    assert units == ["year", "year", "person-years", "people/year", "people"]
    assert years["when"].attrs["long_name"] == "year of the peak of I"


def test_a_fit_s_tables_and_the_messages_name_the_unit():
    data = pandas.DataFrame({"week": [1, 2, 3], "ill": [40, 165, 660]})
    fit = {"data": data, "observe": {"ill": "I"}, "parameters": {"beta": {"from": 1, "to": 5}}, "bootstrap": 0}
    found = epipipe.fit(sir("week", 7, fit=fit), cores=1)
    assert found.data["week"].tolist() == [1, 2, 3]
    assert found.Rt["week"].iloc[7] == pytest.approx(1)
    with pytest.raises(epipipe.StudyError, match="the weeks between values"):
        load_study(sir("week", 7, trajectories={"of": ["I"], "every": 0}))


@pytest.mark.parametrize(
    ("unit", "days", "column", "cells"),
    [
        ("week", 7, "date", ["2021-01-08", "2021-01-15", "2021-01-29"]),
        ("week", 7, "time", [1, 2, 4]),
        ("week", 7, "week", [1, 2, 4]),
        ("week", 7, "day", [7, 14, 28]),
        ("year", 365.25, "year", [7 / 365.25, 14 / 365.25, 28 / 365.25]),
        ("year", 365.25, "date", ["2021-01-08", "2021-01-15", "2021-01-29"]),
    ],
)
def test_the_times_of_data_files_convert(unit, days, column, cells, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(f"{column},ill\n" + "".join(f"{cell},{7 * k}\n" for cell, k in zip(cells, (1, 3, 5), strict=True)))
    study = load_study(
        sir(
            unit,
            days,
            fit={"data": path, "observe": {"ill": "I"}, "parameters": {"beta": {"from": 0, "to": 900}}},
            series={"ill": {"file": path, "cumulative": ["ill"], "before": 0}},
        )
    )
    np.testing.assert_allclose(study.fit.observations[0].days * days, [7, 14, 28])
    np.testing.assert_allclose(study.series["ill"].days * days, [0, 7, 14, 28])
    np.testing.assert_allclose(study.series["ill"].values / days, [0, 2, 1, 0])
