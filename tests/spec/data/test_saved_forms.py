"""However a table is saved, it reads as the clean file does."""

import codecs
import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.spec.errors import StudyError
from tests.spec.data.files import START, cases, observed, workbook

DAYS = [0, 1, 2, 5, 11, 12, 13, 30, 31, 45]
COUNTS = [3, 40, 512, 999, 1000, 1234, 56789, 1234567, 20000, 7]
RATES = [0.5, 1.25, 2.0, 10.75, 100.5, 1234.5, 7.125, 0.0, 3.0, 9.5]
EXPECTED = {"cases": dict(zip(DAYS, COUNTS, strict=True)), "décès": dict(zip(DAYS, RATES, strict=True))}
HEADER = ("date", "cases", "décès")
DATES = [START + datetime.timedelta(day) for day in DAYS]


def table(separator=",", date=str, number=str, header=HEADER, order=list, quote=False):
    rows = [header, *order([(date(d), number(c), number(r)) for d, c, r in zip(DATES, COUNTS, RATES, strict=True)])]
    return "".join(separator.join(f'"{x}"' if quote or separator in x else x for x in row) + "\n" for row in rows)


def grouped(thousands, decimal):
    return lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): decimal})


def dated(form):
    return table(date=lambda date: form.format(date))


CLEAN = table()
ROWS = list(zip(DATES, COUNTS, RATES, strict=True))
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "Excel's Unicode text": table("\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "padding": CLEAN.replace("512", "512\0"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "aligned with spaces": table("   "),
    "all quoted": table(quote=True),
    "space after commas": table(", ", quote=True),
    "Excel's separator hint": "sep=;\n" + table(";"),
    "separator at line ends": CLEAN.replace("\n", ",\n"),
    "decimal commas": table(";", number=grouped("", ",")),
    "quoted decimal commas": table(number=grouped("", ",")),
    "thousands commas": table(number=grouped(",", ".")),
    "thousands points": table(";", number=grouped(".", ",")),
    "thousands spaces": table(";", number=grouped(" ", ",")),
    "thousands no-break spaces": table(";", number=grouped("\u202f", ",")),
    "thousands apostrophes": table(number=grouped("'", ".")),
    "lakhs": CLEAN.replace("1234567", '"12,34,567"'),
    "exponents": table(number="{:.8E}".format),
    "title": "Cases, by date of report\n\n" + CLEAN,
    "title that is a column's name": "cases\n" + CLEAN,
    "export details": "Date,2021-05-01\nRows,10\n,,\n" + CLEAN,
    "comments": "# cases, synthetic\n" + CLEAN + "# end\n",
    "two header rows": ",Reported,Reported\n" + CLEAN,
    "units": CLEAN.replace("\n", "\n,people,per 100\n", 1),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "footnotes": CLEAN + "\n* provisional\nSource: Ministry of Health, 2021\n1 Counted at noon, as of 3 May\n",
    "title and footnote with commas over decimal commas": "a, b\n" + table(";", number=grouped("", ",")) + "c, d\n",
    "total": CLEAN + "Total,1315151,1368.625\n",
    "total without a name": CLEAN + ",1315151,1368.625\n",
    "two files joined": CLEAN + CLEAN,
    "letter case and spaces": table(header=(" DATE", "Cases\u00a0", "  DÉCÈS ")),
    "newest first": table(order=reversed),
    "shuffled": table(order=lambda rows: rows[1::2] + rows[::2]),
    "day first": dated("{:%d/%m/%Y}"),
    "month first": dated("{0.month}/{0.day}/{0.year}"),
    "dots": dated("{:%d.%m.%Y}"),
    "day first, short year": dated("{:%d-%m-%y}"),
    "month first, short year": dated("{:%m/%d/%y}"),
    "year first, short year": dated("{:%y-%m-%d}"),
    "year first with slashes": dated("{:%Y/%m/%d}"),
    "digits only": dated("{:%Y%m%d}"),
    "with a time": dated("{}T17:00:00+07:00"),
    "with a clock time": dated("{:%m/%d/%Y} 12:00:00 AM"),
    "month names": dated("{:%d %b %Y}"),
    "month names in full": dated("{:%A, %B %d, %Y}"),
    "month names, short year": dated("{:%d-%b-%y}"),
    "month names run together": dated("{:%d%b%Y}"),
    "ordinals": dated("{0:%B} {0.day}th {0.year}"),
    "Indonesian months": dated("{:%d %B %Y}").replace("March", "Maret"),
    "German months": dated("{:%d. %B %Y}").replace("March", "März"),
    "Chinese dates": dated("{0.year}年{0.month}月{0.day}日"),
    "serial dates": table(date=lambda date: str((date - datetime.date(1899, 12, 30)).days)),
    "day numbers": table(date=lambda date: str((date - START).days)),
    "xlsx": workbook(Data=[HEADER, *ROWS]),
    "xlsx with a title and a footnote": workbook(Data=[["Cases"], [], HEADER, *ROWS, [], ["Source: synthetic"]]),
    "xlsx after a cover sheet": workbook(About=[["Made in", 2021]], Data=[HEADER, *ROWS]),
    "xlsx of text": workbook(Data=[HEADER, *([f"{d:%d/%m/%Y}", f"{c:,}", str(r)] for d, c, r in ROWS)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_as_the_clean_file(form):
    assert observed(FORMS[form], {"cases": "I", "décès": "D"})[0] == EXPECTED


def test_the_notes_say_how_the_file_was_read():
    content = "Report\n" + table(";", "{:%d.%m.%Y}".format, grouped(".", ",")) + "Total;1;2\n"
    _, notes = observed(content.encode("cp1252"), end=40)
    for fact in ("cp1252", "semicolons", "header in row 2", "day first", "'1.000' is read as 1000", "end: row 12"):
        assert fact in notes
    assert "footnotes): row 13" in notes


def test_another_code_page_is_asked_for_and_then_read():
    content = CLEAN.replace("décès", "x").replace("cases", "случаи").encode("cp1251")
    with pytest.raises(StudyError, match="`encoding"):
        observed(content, {"случаи": "I"})
    assert observed(content, {"случаи": "I"}, encoding="cp1251")[0]["случаи"] == EXPECTED["cases"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.dictionaries(st.integers(0, 60), st.integers(0, 10**7) | st.integers(0, 2000), min_size=2, max_size=8),
    st.sampled_from(["{}", "{:%d/%m/%Y}", "{:%m/%d/%Y}", "{:%d.%m.%y}", "{:%b %d %Y}"]),
    st.sampled_from(["", ",", ".", " "]),
    st.sampled_from(";\t"),
)
def test_a_file_is_read_rightly_or_the_message_names_a_key(truth, form, thousands, separator):
    rows = [(form.format(START + datetime.timedelta(day)), grouped(thousands, "")(n)) for day, n in truth.items()]
    try:
        assert cases("\n".join(map(separator.join, [("date", "cases"), *rows]))) == truth
    except StudyError as error:
        assert "`date_order: " in str(error) or "`decimal: " in str(error)
