"""Data that are not one count a day: weeks, months, years, line lists, running totals and DataFrames."""

import datetime
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.spec.data.periods import last_day_of_week, weeks_in
from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study
from tests.spec.data.files import cases, workbook

WEEKLY = "since_last(onset)"


@pytest.fixture
def load(tmp_path):
    def loaded(content, section, start="2021-01-01", end=400, **more):
        path = tmp_path / "data.csv"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = str(path)
        return load_study({"model": "seir", "time": {"start": start, "end": end}, **section(content), **more})

    return loaded


@pytest.fixture
def fitted(load):
    """The one observed column as {(since, day): value}, or {day: value}; and the study."""

    def read(content, quantity=WEEKLY, column="cases", start="2021-01-01", end=400, **keys):
        fit = {"observe": {column: quantity}, "parameters": {"beta": {"from": 0.1, "to": 1}}, **keys}
        study = load(content, lambda data: {"fit": {"data": data, **fit}}, start, end)
        (each,) = study.fit.observations
        when = each.days.tolist()
        when = when if each.since is None else zip(each.since.tolist(), when, strict=True)
        return dict(zip(when, each.values.tolist(), strict=True)), study

    return read


@pytest.fixture
def series(load):
    def read(content, use="gamma", end=400, **keys):
        more = {"interventions": {"rollout": {"set": {use: "doses / 1e6"}}}}
        study = load(content, lambda data: {"series": {"doses": {"file": data, "before": 0, **keys}}}, end=end, **more)
        return dict(zip(study.series["doses"].days.tolist(), study.series["doses"].values.tolist(), strict=True)), study

    return read


def rows(header, *lines):
    return "\n".join([header, *(",".join(map(str, line)) if isinstance(line, tuple) else line for line in lines), ""])


def wavy(times):
    return [(time, 5 + i % 3) for i, time in enumerate(times)]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)))
def test_weeks_of_the_year_agree_with_their_definitions(date):
    year, week, weekday = date.isocalendar()
    assert last_day_of_week(year, week, "iso") == date + datetime.timedelta(7 - weekday)
    assert weeks_in(year, "iso") == datetime.date(year, 12, 28).isocalendar().week
    # An MMWR week belongs to the year of its Wednesday.
    wednesday = date + datetime.timedelta(3 - date.isoweekday() % 7)
    week = (wednesday.timetuple().tm_yday + 6) // 7
    assert last_day_of_week(wednesday.year, week, "mmwr") == wednesday + datetime.timedelta(3)


@pytest.mark.parametrize(
    "form", ["{}-W{:02}", "{}W{}", "{}–w{}", "{}-{:02}", "{}{:02}", "W{1} {0}", "{1}/{0}", "{},{}"]
)
@pytest.mark.parametrize(("system", "last"), [("iso", 2), ("mmwr", 1)])  # week 53 ends on 3 and on 2 January 2021
def test_weeks_run_across_a_year_of_53(fitted, form, system, last):
    date = ["year", "week"] if "," in form else ["week"]
    weeks = [(form.format(*week), count) for week, count in [((2020, 53), 4), ((2021, 1), 5), ((2021, 2), 6)]]
    values, study = fitted(rows(",".join([*date, "cases"]), *weeks), date=date, week_system=system)
    assert values == {(0, last): 4, (last, last + 7): 5, (last + 7, last + 14): 6}
    assert study.warnings == ()


def test_the_two_systems_differ_in_which_years_have_53_weeks(fitted):
    content, keys = "week,cases\n2014-53,1\n2015-01,2\n", {"start": "2015-01-01"}
    assert list(fitted(content, week_system="mmwr", **keys)[0]) == [(0, 2), (2, 9)]
    with pytest.raises(StudyError, match=r":2: 2014 has 52 ISO weeks"):
        fitted(content, week_system="iso", **keys)


MONTHS = {(0, 31): 1, (31, 59): 2, (59, 90): 3}
UNITS = {
    "weeks": ("week,cases\n1,1\n2,2\n", {"date_unit": "week"}, {(0, 7): 1, (7, 14): 2}),
    "later weeks": ("week,cases\n5,1\n6,2\n", {"date_unit": "week"}, {(28, 35): 1, (35, 42): 2}),
    "days in a column named for weeks": ("week,cases\n7,1\n14,2\n", {"date_unit": "day"}, {(0, 7): 1, (7, 14): 2}),
    "months": ("month,cases\n1,1\n2,2\n3,3\n", {"date_unit": "month"}, MONTHS),
    "first days of months": ("date,cases\n2021-02-01,1\n2021-03-01,2\n2021-04-01,3\n", {}, MONTHS),
    "months of the year": ("date,cases\n2021-03,1\n2021-04,2\n", {"date_unit": "month"}, {(58, 89): 1, (89, 119): 2}),
    "decimal years": ("t,cases\n2021.25,1\n2021.5,2\n", {"date_unit": "year"}, {(0, 91.25): 1, (91.25, 182.5): 2}),
    "weeks formatted as counts": (
        'week,cases\n"202,101",1\n202102.0,2\n',
        {"week_system": "iso"},
        {(2, 9): 1, (9, 16): 2},
    ),
    "en dashes": ("date,cases\n2021–01–08,1\n2021‑01‑15,2\n", {}, {(0, 7): 1, (7, 14): 2}),
    "an empty row ends an interval": ("day,cases\n7,1\n14,\n21,3\n", {}, {(0, 7): 1, (14, 21): 3}),
    "so does a skipped one": ("day,cases\n7,1\n14,-2\n21,3\n", {"negative": "skip"}, {(0, 7): 1, (14, 21): 3}),
    "a week that began before day 0": ("day,cases\n-4,1\n3,2\n10,3\n", {}, {(3, 10): 3}),
    "irregular rows": ("day,cases\n3,1\n4,2\n9,3\n30,4\n", {}, {(2, 3): 1, (3, 4): 2, (4, 9): 3, (9, 30): 4}),
    "running totals": ("day,cases\n7,10\n14,15\n21,\n28,22\n", {"cumulative": "Cases"}, {(7, 14): 5, (14, 28): 7}),
    "a corrected total": (
        "day,cases\n0,10\n7,15\n14,13\n21,20\n",
        {"cumulative": ["cases"], "negative": "skip", "loss": "poisson"},
        {(0, 7): 5, (14, 21): 7},
    ),
    "sums": (
        "day,age,cases\n7,a,1\n7,b,1\n14,a,2\n14,b,\n21,b,3\n21,a,4\n",
        {"combine": "sum"},
        {(0, 7): 2, (14, 21): 7},
    ),
}


@pytest.mark.parametrize("form", UNITS)
def test_each_value_gets_its_interval(fitted, form):
    content, keys, expected = UNITS[form]
    values, study = fitted(content, **keys)
    assert (values, study.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("header", "times"),
    [
        *(
            (name, [1, 2])
            for name in ("week", "Epi Week", "MMWRWeek", "week_no", "semana", "Meldewoche", "month", "Year")
        ),
        ("t", range(1, 31)),
        ("date", range(20, 40)),
        ("time", [2021.0, 2021.5]),
        ("week", [2021.01, 2021.02]),
    ],
)
def test_a_unit_is_never_guessed(fitted, series, header, times):
    with pytest.raises(StudyError, match="date_unit"):
        fitted(rows(f"{header},cases", *wavy(times)))
    with pytest.raises(StudyError, match="date_unit"):
        series(rows(f"{header},doses", *wavy(times)))


@pytest.mark.parametrize(
    ("header", "times"),
    [("day", range(1, 9)), ("Day of year", range(1, 9)), ("t", range(1, 90)), ("t", [1, 8, 15, 22]), ("t", [1, 2])],
)
def test_day_numbers_need_no_key(fitted, header, times):
    values, study = fitted(rows(f"{header},cases", *wavy(times)), "I")
    assert (values, study.warnings) == (dict(wavy(times)), ())


def test_a_few_rows_from_day_0_run_with_a_warning(fitted):
    values, study = fitted(rows("t,cases", *wavy(range(15))), "I")
    assert list(values) == list(range(15)) and "date_unit" in study.warnings[0]


WIDE = "Province/State,Country,Lat,1/13/21,1/14/21,1/15/21\n,A,1.5,1,3,6\nx,B,2.5,1,1,2\ny,B,3.5,10,20,40\n"


def test_one_column_for_each_date(fitted, series):
    assert fitted(WIDE, "I", "value", where={"Country": "A"})[0] == {12: 1, 13: 3, 14: 6}
    keys = {"where": {"Country": "B"}, "combine": "sum", "cumulative": ["value"]}
    assert fitted(WIDE, "daily(onset)", "value", **keys)[0] == {13: 10, 14: 21}
    assert series(WIDE, **keys)[0] == {0: 0, 12: 10, 13: 21, 14: 0}
    assert fitted("place,2021-W01,2021-W02\nA,4,5\n", column="value")[0] == {(2, 9): 4, (9, 16): 5}
    assert fitted("place,44198,44199\nA,4,5\n", "I", "value")[0] == {1: 4, 2: 5}
    dated = workbook(Data=[["place", datetime.date(2021, 1, 2), datetime.date(2021, 1, 3)], ["A", 1.234, 2.5]])
    assert fitted(dated, "I", "value")[0] == {1: 1.234, 2: 2.5}


def test_a_line_list_is_counted_with_0_between_its_dates(fitted, series):
    content = "id,onset\n1,2021-01-06\n2,2021-01-03\n3,unknown\n4,2021-01-03\n5,\n"
    values, study = fitted(content, "daily(onset)", "count", combine="count")
    assert values == {2: 2, 3: 0, 4: 0, 5: 1}
    assert "no date in rows 4, 6" in study.warnings[0]
    assert series(content, combine="count")[0] == {0: 0, 2: 2, 3: 0, 4: 0, 5: 1, 6: 0}
    keys = {"column": "count", "combine": "count"}
    assert fitted("week\n1\n3\n3\n", date_unit="week", **keys)[0] == {(0, 7): 1, (7, 14): 0, (14, 21): 2}
    assert fitted("month\n1\n3\n3\n", date_unit="month", **keys)[0] == {(0, 31): 1, (31, 59): 0, (59, 90): 2}
    assert fitted("day\n-9\n2\n900\n", "daily(onset)", end=3, **keys)[0] == {1: 0, 2: 1, 3: 0}


def test_a_series_of_running_totals_is_a_rate_between_its_rows(series):
    content, keys = "day,doses\n-20,0\n-10,100\n10,300\n20,250\n30,450\n", {"cumulative": ["doses"]}
    values, study = series(content, **keys)
    assert values == {0: 10, 10: -5, 20: 20, 30: 0} and "negative: skip" in study.warnings[0]
    values, study = series(content, negative="skip", end=25, **keys)
    assert (values, study.warnings) == ({0: 10, 10: 0, 20: 20}, ())
    assert any("1 negative correction" in note for note in study.notes)
    assert series("day,doses\n-9,4\n-1,-2\n5,-1\n9,7\n", negative="skip")[0] == {0: 4, 9: 7}


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.dictionaries(st.integers(0, 60), st.integers(0, 10**6), min_size=2, max_size=9))
def test_differences_lose_nobody(totals):
    differences = cases(rows("day,cases", *totals.items()), date="day", cumulative=["cases"])
    assert sum(differences.values()) == totals[max(totals)] - totals[min(totals)]


RISING = rows("day,cases", *((day, day**2) for day in range(1, 30)))
WEEKDAYS = [day for day in range(1, 30) if day % 7 < 5]
WARNED = {
    "weekly rows under daily": (rows("day,cases", *wavy([7, 14, 21])), "daily(onset)", {}, "since_last"),
    "weekly rows against a rate": (rows("day,cases", (7, 5), (14, 9), (21, 4)), "onset / 5", {}, "7 days.*since_last"),
    "a line list dated by week": (
        rows("date", *(str(datetime.date(2021, 1, 8) + datetime.timedelta(weeks=i)) for i in (0, 1, 1, 2, 4, 5, 6))),
        "daily(onset)",
        {"combine": "count", "column": "count"},
        "7 days apart.*since_last",
    ),
    "a first row without its date": ("day,cases\n#REF!,4\n14,5\n21,3\n", WEEKLY, {}, "no date in row 2"),
    "a gap": (rows("day,cases", *wavy([7, 14, 21, 35, 42])), WEEKLY, {}, "absent before row 5"),
    "a weekly column among daily rows": (
        rows("day,cases", *((day, "" if day % 7 else 5) for day in range(1, 22))),
        WEEKLY,
        {},
        "empty rows between",
    ),
    "a difference over two days": (
        rows("day,cases", *wavy([1, 2, 3, 5, 6])),
        "daily(onset)",
        {"cumulative": "cases"},
        "row 5 do not cover exactly one day",
    ),
    "a running total": (RISING, WEEKLY, {}, "never falls.*cumulative"),
    "a running total as a rate": (RISING, "onset", {}, "never falls"),
    "a corrected running total": (RISING.replace("20,400", "20,360"), WEEKLY, {}, "hardly ever falls"),
    "differences as a compartment": (RISING, "R", {"cumulative": "cases"}, "since_last"),
    "whole years": ("year,cases\n2021,1\n2022,2\n", WEEKLY, {"date_unit": "year"}, "1 January"),
    "a country among its regions": (
        rows("day,place,cases", *((day, *each) for day in (1, 2, 3) for each in [("a", 1), ("b", 2), ("UK", 3)])),
        WEEKLY,
        {"combine": "sum"},
        "twice",
    ),
    "a place that stops reporting": (
        "day,place,cases\n1,a,1\n1,b,1\n2,a,5\n",
        WEEKLY,
        {"combine": "sum", "cumulative": "cases"},
        "fewer rows",
    ),
}


@pytest.mark.parametrize("fault", WARNED)
def test_a_likely_mistake_gets_one_warning(fitted, fault):
    content, quantity, keys, message = WARNED[fault]
    (warning,) = fitted(content, quantity, **keys)[1].warnings
    assert re.search(message, warning), warning


def test_the_row_after_a_gap_is_left_out_but_not_a_monday(fitted):
    assert list(fitted(rows("day,cases", *wavy([7, 21, 28, 35])))[0]) == [(0, 7), (21, 28), (28, 35)]
    values, study = fitted(rows("day,cases", *wavy(WEEKDAYS)))
    assert len(values) == len(WEEKDAYS) and (4, 7) in values and study.warnings == ()


def test_rising_data_that_are_no_flow_get_no_warning(fitted, series):
    for quantity, keys in [("total(onset)", {}), ("R", {}), (WEEKLY, {"cumulative": []})]:
        assert fitted(RISING, quantity, **keys)[1].warnings == ()
    doses = RISING.replace("cases", "doses")
    assert "cumulative: ['doses']" in series(doses)[1].warnings[0]
    assert series(doses, use="beta")[1].warnings == series(doses, cumulative=[])[1].warnings == ()


TURNING = "year,week,cases\n2020,51,1\n2020,52,2\n2021,1,3\n"
REFUSED = {
    "no system": ("week,cases\n2021-05,1\n", {}, "week_system: iso"),
    "no system for digits": ("epiweek,cases\n202105,1\n", {}, "week_system: iso"),
    "year and week unnamed": (TURNING, {}, r"date: \['year', 'week'\]"),
    "year and week swapped": (TURNING, {"date": ["week", "year"], "week_system": "iso"}, "is not a year"),
    "weeks that turn": (TURNING, {"date": "week", "date_unit": "week"}, "start again at 1"),
    "a system without years": (TURNING, {"date": "week", "week_system": "iso"}, r"date: \['year', 'week'\]"),
    "a unit for dates": ("date,cases\n2021-01-08,1\n", {"date_unit": "week"}, "need no `date_unit`"),
    "weeks called day": ("day,cases\n1,1\n", {"date_unit": "week"}, "counts days"),
    "years from 1": ("year,cases\n1,1\n", {"date_unit": "year"}, "Write years in full"),
    "no month": ("month,cases\n1e9,1\n", {"date_unit": "month"}, "cannot be a month"),
    "months without a start": ("month,cases\n1,1\n", {"date_unit": "month", "start": None}, "date of its day 0"),
    "no time": ("place,cases\nA,1\n", {}, "Name it under `date`"),
    "words for dates": ("place,cases\nA,1\nB,2\n", {"date": "place"}, "name another column"),
    "several wide rows": (WIDE, {"column": "value"}, "where: {Country: 'A'}`, or add them up"),
    "a wide column by name": (WIDE, {"where": {"Country": "A"}}, "called `value`"),
    "a wide cell": (WIDE.replace(",6", ",<5"), {"column": "value", "where": {"Country": "A"}}, ":2: column 6: '<5'"),
    "a wide heading": (WIDE.replace("1/14/21", "1/1421"), {"column": "value"}, "'1/1421' stands among the dates"),
    "a line list without its key": ("date\n2021-01-02\n", {"column": "count"}, "combine: count"),
    "a line list by another name": ("date\n2021-01-02\n", {"combine": "count"}, "one column, `count`"),
    "a case's date": ("date\n2021-01-02\n2021-0103\n", {"column": "count", "combine": "count"}, ":3: .*2021-0103"),
    "a total among its parts": ("day,age,cases\n1,a,1\n1,Total,1\n", {"combine": "sum"}, ":3: .*own parts"),
    "a negative count": ("day,cases\n1,3\n2,1\n", {"cumulative": "cases", "loss": "poisson"}, "negative: skip"),
    "a misspelt running total": (RISING, {"cumulative": ["case"]}, "Did you mean 'cases'"),
    "running totals switched on": (RISING, {"cumulative": True}, r"as in \[cases\]"),
    "differences as a total": (RISING, {"cumulative": "cases", "quantity": "total(onset)"}, "out of `cumulative`"),
    "an integral of an integral": (RISING, {"quantity": "total(since_last(onset))"}, "outside other integrals"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_refusal_has_a_remedy_that_keeps_the_data(fitted, fault):
    content, keys, message = REFUSED[fault]
    with pytest.raises(StudyError, match=message) as refusal:
        fitted(content, **keys)
    assert "delete rows" not in str(refusal.value)


def with_saved_results(content, flag):
    """Each formula gets the result 0, as a program that calculates nothing saves it, or as a true result."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            new.writestr(name, part.replace(b"<v/>", b"<v>0</v>").replace(b' fullCalcOnLoad="1"', flag))
    return saved.getvalue()


def test_a_formula_saved_as_0_counts_only_if_it_was_calculated():
    content = workbook(Data=[["date", "cases"], [0, 1], [1, "=B2-1"]])
    assert cases(with_saved_results(content, b"")) == {0: 1, 1: 0}
    with pytest.raises(StudyError, match=r":3: a formula in column 'cases'"):
        cases(with_saved_results(content, b' fullCalcOnLoad="1"'))
    with pytest.raises(StudyError, match=r":3: a formula in column 'date'"):
        cases(workbook(Data=[["date", "cases"], [datetime.date(2021, 3, 2), 1], ["=A2+1", 2]]))


DATES = pd.date_range("2021-01-08", periods=3, freq="7D")
COUNTS = [85, np.nan, 2.125]
FRAMES = {
    "columns": pd.DataFrame({"date": DATES, "cases": COUNTS}, index=[7, 3, 5]),
    "an index of dates": pd.DataFrame({"cases": COUNTS}, index=DATES),
    "an index of days": pd.DataFrame({"day": [7, 14, 21], "cases": COUNTS}).set_index("day"),
    "periods": pd.DataFrame({"cases": COUNTS}, index=DATES.to_period("W-FRI")),
    "a time zone": pd.DataFrame({"cases": pd.array(COUNTS, "Float64")}, index=DATES.tz_localize("Asia/Jakarta")),
    "a Series": pd.Series(COUNTS, index=DATES, name="cases"),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_data_frame_reads_as_a_file_does(fitted, form):
    before = FRAMES[form].copy()
    assert fitted(FRAMES[form])[0] == {(0, 7): 85, (14, 21): 2.125}
    assert FRAMES[form].equals(before)


def test_a_data_frame_meets_the_same_keys_and_checks(fitted, series):
    frame = pd.DataFrame({"week": [1, 2], "cases": [0.1 + 0.2, 4], "doses": [3, 17]})
    with pytest.raises(StudyError, match=r"fit.data: DataFrame:1: .*date_unit"):
        fitted(frame)
    assert fitted(frame, date_unit="week")[0] == {(0, 7): 0.1 + 0.2, (7, 14): 4}
    assert series(frame, date_unit="week", cumulative="doses")[0] == {0: 0, 7: 2, 14: 0}
    with pytest.raises(StudyError, match="empty"):
        fitted(frame[:0])
