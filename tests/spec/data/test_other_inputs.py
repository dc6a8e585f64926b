"""Contact matrices, table axes and series."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.spec.data.contact_matrix import read_contacts
from epipipe.spec.data.series_file import read_series
from epipipe.spec.data.table_axis import read_axis
from epipipe.spec.errors import StudyError
from tests.spec.data.files import START, cases, source, workbook

LABELS = ("child", "adult", "elder")
MATRIX = ((9, 5, 0.6), (2.5, 8, 1), (1.8, 6, 2))
PLAIN = "9,5,0.6\n2.5,8,1\n1.8,6,2\n"
LABELLED = ",child,adult,elder\nchild,9,5,0.6\nadult,2.5,8,1\nelder,1.8,6,2\n"
MATRICES = {
    "plain": PLAIN,
    "labelled": LABELLED,
    "each side in its own order": "age,Elder,child,adult\nadult,1,2.5,8\nELDER ,2,1.8,6\nchild,0.6,9,5\n",
    "header alone": "elder,child,adult\n2,1.8,6\n0.6,9,5\n1,2.5,8\n",
    "row labels alone": "elder,2,1.8,6\nchild,0.6,9,5\nadult,1,2.5,8\n",
    "no corner cell": LABELLED[1:],
    "R's default names": '"","V1","V2","V3"\n"1",9,5,0.6\n"2",2.5,8,1\n"3",1.8,6,2\n',
    "pandas' default names": ",0,1,2\n0,9,5,0.6\n1,2.5,8,1\n2,1.8,6,2\n",
    "spaces": "  9 5  0.6\n2.5 8    1\n1.8 6    2\n",
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "title and footnote": "Contacts a day, 2020\n\n" + LABELLED + "\nSource: synthetic, 2020, 3\n",
    "title over a plain matrix": "Contacts a day\n" + PLAIN,
    "totals": ",child,adult,elder,Total\nchild,9,5,0.6,14.6\nadult,2.5,8,1,11.5\nelder,1.8,6,2,9.8\nTotal,1,2,3,6\n",
    "utf-16": LABELLED.replace(",", "\t").encode("utf-16"),
    "xlsx": workbook(India=[["X1", "X2", "X3"], *MATRIX]),
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_contact_matrix_is_matched_by_label(form):
    assert read_contacts(source(MATRICES[form]), LABELS)[0] == MATRIX


def test_labels_may_be_numbers_and_group_10_is_not_group_1():
    assert read_contacts(source(",10,1\n1,3,4\n10,5,6\n"), ("1", "10"))[0] == ((4, 3), (6, 5))
    assert read_contacts(source("1,10\n3,4\n"), ("1", "10"))[0] == ((1, 10), (3, 4))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n", "2 rows and 2 columns, but the study has 3 groups"),
        (PLAIN + "4,4,4\n", "4 rows and 3 columns"),
        (PLAIN.replace("8", "-8", 1), ":2: '-8' is negative"),
        (PLAIN.replace("5,8", "5,"), ":2: an entry of the matrix is missing"),
        (LABELLED.replace("\nadult", "\nadlut"), ":3: the row label 'adlut' .* Did you mean 'adult'"),
        (LABELLED.replace(",child,adult,elder", ",young,middle,old"), ":1: the column label 'young'"),
        ("young,middle,old\n" + PLAIN, ":1: the column label 'young'"),
        (LABELLED.replace("\nadult", "\nchild"), ":3: there are two rows for 'child'"),
        (LABELLED.replace("adult,2.5,8,1\n", ""), "no row for the group 'adult'"),
        ("nothing here\n", "no matrix"),
    ],
)
def test_a_faulty_matrix_is_refused(content, message):
    with pytest.raises(StudyError, match=message):
        read_contacts(source(content), LABELS)


def axis(content, **options):
    read, _ = read_axis(source(content), "plan", ["beta", "gamma", "rate[elder]", "day"], start=START, **options)
    return read.coordinates.tolist(), {target: values.tolist() for target, values in read.values.items()}


@pytest.mark.parametrize(
    "content",
    [
        "plan,beta,gamma\nmild,0.5,0.1\nstrict,0.25,0.2\n",
        "Plans\n\nGamma ;remark;policy;BETA\n0,1;same;mild;0,5\n0,2;same;strict;0,25\nAgreed on 3 May\n",
        "plan,beta,gamma\n,1/day,(per day)\nmild,0.5,0.1\nstrict,0.25,0.2\n",
        workbook(Plans=[["name", "beta", "gamma"], ["mild", 0.5, 0.1], ["strict", 0.25, 0.2]]),
    ],
    ids=range(4),
)
def test_a_list_of_policies(content):
    assert axis(content) == (["mild", "strict"], {"beta": [0.5, 0.25], "gamma": [0.1, 0.2]})


def test_posterior_draws_are_numbered_and_their_bookkeeping_is_left_out():
    content = "# model = sir\nlp__,chain,beta,rate[elder]\n# Adaptation terminated\n-7,1,0.5,2\n-8,1,0.6,3\n"
    assert axis(content) == ([0, 1], {"beta": [0.5, 0.6], "rate[elder]": [2, 3]})


def test_columns_can_be_chosen_renamed_and_hold_dates():
    assert axis("run,b,other\n7,0.5,1\n9,0.6,2\n", columns={"b": "beta"}, label="run") == (
        ["7", "9"],
        {"beta": [0.5, 0.6]},
    )
    assert axis("day\n2021-03-11\n2021-03-21\n") == ([0, 1], {"day": [10, 20]})
    assert axis("beta\n0,5\n0,75\n") == ([0, 1], {"beta": [0.5, 0.75]})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("beta,gama\n1,2\n", ":1: column 'gama' is not a parameter. Did you mean 'gamma'"),
        ("plan,bta\na,1\n", "Did you mean 'beta'"),
        ("plan,beta\na,1\nb,\n", ":3: column 'beta' has no value"),
        ("plan,beta\na,1\nb,high\n", ":3: 'high'"),
        ("plan,beta\na,1\na,2\n", ":3: .*'a' also names row 2"),
        ("plan,beta\na,1\nb,2\nTotal,3\n", ":4: this row is the total"),
        ("plan,beta\nстрогий,1\n".encode("cp1251"), ":2: .*`encoding"),
    ],
)
def test_a_faulty_table_is_refused(content, message):
    with pytest.raises(StudyError, match=message):
        axis(content)


def series(content, **options):
    read, _ = read_series(source(content), None, "doses", START, 30, **options)
    return list(zip(read.days.tolist(), read.values.tolist(), strict=True))


def test_a_series_holds_its_last_value_from_before_the_start_and_across_gaps():
    content = "date,doses\n2021-03-05,30\n2021-01-01,10\n2021-02-20,20\n2021-03-03,NA\n2021-06-01,40\n"
    assert series(content) == [(0, 20), (4, 30)]


def test_a_series_that_starts_late_needs_the_value_before():
    content = "date,doses\n1970-01-01,99\n2021-03-05,30\n"
    with pytest.raises(StudyError, match=r"2021-03-05, after the study's start.*`before: 0`"):
        series(content)
    assert series(content, before=0) == [(0, 0), (4, 30)]


def test_a_monthly_series_is_not_taken_for_a_daily_one():
    with pytest.raises(StudyError, match="`date_order"):
        series("date,doses\n01/03/2021,1\n01/04/2021,2\n01/05/2021,3\n")


PIECES = ["date", "cases", "doses", "beta", "plan", *LABELS, "2021-03-02", "1/2/21", "1", "2", "1,234", "0.5", "-3"]
PIECES += ["", " ", "NA", "Total", "* x", '"', "# ", "é", "\0", "1e400", "44260", "9999-12-31", "00000000"]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.sampled_from(["", "date,cases,doses,beta\n", ",child,adult,elder\n"]),
    st.lists(st.lists(st.sampled_from(PIECES), max_size=5), max_size=5),
    st.sampled_from(",;\t "),
)
def test_any_file_gives_data_or_a_study_error(header, rows, separator):
    content = header.replace(",", separator) + "\n".join(map(separator.join, rows))
    for read in (cases, series, axis, lambda content: read_contacts(source(content), LABELS)):
        with contextlib.suppress(StudyError):
            read(content)
