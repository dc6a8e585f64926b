"""What is left out of case data, and what stops the reading."""

import datetime
import io
import zipfile

import pandas as pd
import pytest

from epipipe.spec.data.observations import read_observations
from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.parser import parse
from epipipe.spec.study import Quantity
from tests.spec.data.files import START, cases, observed, source, workbook
from tests.support import shared_data

PLACES = "date,Place,cases\n2021-03-01,North,1\n2021-03-01,South,5\n2021-03-02, north ,2\n2021-03-02,South,6\n"


def daily_rows(*cells, separator=";"):
    return "".join(f"{a}{separator}{b}\n" for a, b in [("date", "cases"), *enumerate(cells)])


def test_missing_cells_are_left_out_and_never_zero():
    values, notes = observed(daily_rows("0", "", "NA", "n/a", "#N/A", "-", "NaN", "7"))
    assert values["cases"] == {0: 0, 7: 7}
    assert "6 missing values of column 'cases': rows 3-8" in notes


def test_a_daily_cell_goes_on_day_zero_and_the_rest_of_its_row_stays():
    values, notes = observed("date,ill,new\n-1,1,1\n0,2,3\n1,4,5\n61,6,7\n", {"ill": "I", "new": "0.5 * daily(onset)"})
    assert values == {"ill": {0: 2, 1: 4}, "new": {1: 5}}
    assert "start: row 2" in notes and "1 value of column 'new'" in notes and "end: row 5" in notes


def test_where_picks_rows_whatever_their_case():
    assert cases(PLACES, where={"place": "North"}) == {0: 1, 1: 2}
    assert cases("date,code,cases\n0,7,1\n0,8,2\n1,07,3\n2,9,4\n", where={"code": [7, 9]}) == {0: 1, 1: 3, 2: 4}


def test_other_places_help_to_settle_dates_and_numbers():
    content = "date;place;cases\n02/03/2021;A;1,234\n03/04/2021;A;2,345\n13/03/2021;B;0,5\n"
    assert cases(content, where={"place": "A"}, end=365) == {1: 1.234, 33: 2.345}


def test_dates_that_could_be_either_way_need_the_key():
    content = "date,cases\n04/03/2021,1\n05/03/2021,2\n06/03/2021,3\n"
    with pytest.raises(StudyError, match=r"data.csv:2: .*4 March 2021 or 3 April 2021.*`date_order: dmy`"):
        cases(content, end=365)
    assert cases(content, end=365, date_order="dmy") == {3: 1, 4: 2, 5: 3}
    assert cases(content, end=365, date_order="mdy") == {33: 1, 63: 2, 94: 3}
    assert cases(content, end=20) == {3: 1, 4: 2, 5: 3}  # month first, no row would be in the time span


def test_a_point_taken_for_a_decimal_point_is_noted():
    assert "'1.234' is read as 1.234" in observed(daily_rows("1.234", "2.500", separator=","))[1]


def test_fractional_day_numbers_are_not_dates():
    assert cases("date,cases\n0.25,3\n1.05,4\n") == {0.25: 3, 1.05: 4}
    assert cases("day,cases\n1.05,3\n2.05,4\n", date="day") == {1.05: 3, 2.05: 4}


def test_numbers_that_could_be_either_way_need_the_key():
    content = daily_rows("1,234", "2,500", "7")
    with pytest.raises(StudyError, match=r"data.csv:2: '1,234' .* 1234 or 1.234.*`decimal"):
        cases(content)
    assert cases(content, decimal=".") == {0: 1234, 1: 2500, 2: 7}
    assert cases(content, decimal=",") == {0: 1.234, 1: 2.5, 2: 7}


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (daily_rows("900", "971", "1,038", "1,120"), [900, 971, 1038, 1120]),
        (daily_rows("900", "971", "1.038", "1.120"), [900, 971, 1038, 1120]),
        (daily_rows("1,234", "0,567"), [1.234, 0.567]),
        (daily_rows("1.234", "2.345", separator=","), [1.234, 2.345]),
        (daily_rows("12 %", "−3,5%"), [0.12, -0.035]),
        (workbook(Data=[["date", "cases"], [0, 1.234], [1, "2,5"]]), [1.234, 2.5]),
    ],
    ids=range(6),
)
def test_the_column_settles_the_decimal_mark(content, values):
    assert list(cases(content).values()) == values


DAY = datetime.date(2021, 3, 2)
REFUSED = {
    "several places": (PLACES, r":3: 2021-03-01 is also in row 2.*5 here, 1 there.*where: \{Place: 'North'\}"),
    "duplicates disagree": ("date,cases\n2021-03-02,4\n\n2021-03-02,5\n", ":4: 2021-03-02 is also in row 2"),
    "word": (daily_rows("1", "about 5"), ":3: 'about 5' in column 'cases' is not a number"),
    "suppressed count": (daily_rows("1", "<5"), ":3: '<5'"),
    "footnote mark": (daily_rows("1", "12²"), ":3: '12²'"),
    "spreadsheet error": (daily_rows("1", "#DIV/0!"), ":3: '#DIV/0!'"),
    "infinite": (daily_rows("1", "1e999"), ":3: '1e999'"),
    "mixed marks": (daily_rows("1.5", "2,5"), ":3: .* mixes decimal points and commas"),
    "thousands points between commas": (daily_rows(900, 971, "1.038", "1.120", separator=","), ":4: .*`decimal"),
    "thousands points after few counts": (daily_rows(85, "2.100", "11.254", separator=","), ":3: .*2.1 or 2100"),
    "day.month": ("date,cases\n31.01,3\n01.02,4\n", ":2: .* '31.01' looks like a date without a year"),
    "month.day": ("date,cases\n1.31,3\n2.01,4\n", ":2: .* '1.31' looks like a date without a year"),
    "unquoted thousands": ("date,cases\n0,900\n1,1,038\n", ":3: there are more cells than the header"),
    "cut off": ("date,cases,deaths\n0,900,1\n1,97", ":3: the file ends in the middle"),
    "open quote": ('date,cases,note\n0,1,"x\n1,2,y\n', ":2: a quotation mark is never closed"),
    "stray quotes": ('date,cases,note\n0,1,"x\n1,2,y\n2,3,z"\n3,4,w\n', ":2: a quotation mark here takes"),
    "row after a cell of two lines": ('date,cases,note\n0,1,"x\ny"\n1,z,w\n', ":4: 'z'"),
    "no such date": ("date,cases\n2021-03-01,1\n2021-02-30,2\n", ":3: '2021-02-30' .* is not a date"),
    "mixed orders": ("date,cases\n13/03/2021,1\n14/03/2021,1\n03/15/2021,2\n", ":4: '03/15/2021' .* day first"),
    "mistyped last date": ("date,cases\n2021-03-01,1\n2021-03-02,1\n2021-0303,2\n", ":4: .*'2021-0303' is not a date"),
    "no date": ("date,cases\n2021-03-01,1\n,2\n2021-03-03,3\n", ":3: .*there is no date"),
    "no year": ("date,cases\n1-Mar,1\n2-Mar,2\n", ":2: .*Write dates in full"),
    "misspelt column": ("date,casos\n0,1\n", ":1: there is no column 'cases'. Did you mean 'casos'"),
    "column twice": ("date,cases,cases\n0,1,2\n", ":1: columns 2 and 3 are both called"),
    "outside the time span": ("date,cases\n2020-03-01,1\n", "none is inside the study's time span"),
    "empty column": ("date,cases\n0,\n1,NA\n", "has no value"),
    "header only": ("date,cases\n", "no rows below the header"),
    "empty": ("", "the file is empty"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls workbook"),
    "damaged workbook": (workbook(Data=[["date", "cases"]])[:-40], "damaged"),
    "two sheets": (workbook(A=[["date", "cases"], [0, 1]], B=[["date", "cases"], [0, 2]]), "`sheet: A`"),
    "formula without a result": (workbook(A=[["date", "cases"], [0, 1], [1, "=B2+1"]]), ":3: .*no saved result"),
    "half converted": (workbook(A=[["date", "cases"], [DAY, 1], ["13/02/2021", 2]]), ":2: .*swapped"),
    "too many rows": ("date,cases\n" + "\n" * 2_000_001, "limit on rows"),
    "too many cells": ("date,cases" + "," * 10_000 + "\n" + "0,1\n" * 3000, "limit on cells"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_refused_with_its_row(fault):
    content, message = REFUSED[fault]
    with pytest.raises(StudyError, match=message):
        cases(content)


def test_a_workbook_that_unzips_past_the_limit_is_refused():
    saved = io.BytesIO(workbook(Data=[["date", "cases"], [0, 1]]))
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/large", bytes(100_000_001))
    with pytest.raises(StudyError, match="limit on the size of a workbook"):
        cases(saved.getvalue())


def test_a_sheet_is_chosen_by_name_or_number():
    content = workbook(A=[["date", "cases"], [0, 1]], B=[["date", "cases"], [0, 2]])
    assert cases(content, sheet="b") == cases(content, sheet=2) == {0: 2}


def test_a_negative_count_is_refused_only_under_a_count_loss():
    content = daily_rows("4", "-2")
    assert cases(content) == {0: 4, 1: -2}
    with pytest.raises(StudyError, match=r"data\.csv:3: column 'cases' has the negative count -2"):
        cases(content, loss="poisson")


def test_options_that_do_not_fit_the_file_are_refused():
    with pytest.raises(StudyError, match="Did you mean 'South'"):
        cases(PLACES, where={"Place": "Suoth"})
    with pytest.raises(StudyError, match="needs the date of its day 0"):
        cases("date,cases\n2021-03-01,1\n", start=None)
    with pytest.raises(StudyError, match=r":2: .*as `date_order` says"):
        cases("date,cases\n13/03/2021,1\n", date_order="mdy")
    with pytest.raises(StudyError, match="Did you mean 'cases'"):
        read_observations(
            source(PLACES), "date", {"cases": Quantity(parse("I"), "I")}, {"case": 2}, "poisson", START, 9
        )


def test_the_date_column_is_found_without_its_name():
    assert cases("id,Tanggal,cases\n1,2021-03-02,5\n", date=None) == cases("Day,cases\n1,5\n", date=None) == {1: 5}


def test_the_uncleaned_kerala_file_is_read_rightly():
    path, start = shared_data("kerala/kerala_state_all_rows_uncleaned.csv"), datetime.date(2020, 1, 30)
    values, notes = observed(path.read_bytes(), {"active": "I"}, start=start, end=700)
    frame = pd.read_csv(path, parse_dates=["date"]).query("date > '1971'").drop_duplicates()
    assert values["active"] == dict(zip((frame.date - pd.Timestamp(start)).dt.days, frame.active, strict=True))
    assert "1970-01-01, which stands for an unknown date: rows 303, 363, 433, 481, 483, 506, 562, 568." in notes
    assert "counts once: rows 304, 364, 434, 484, 507, 563, 569." in notes
