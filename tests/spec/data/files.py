"""Synthetic data files, written in the ways that people save them."""

import datetime
import io

import openpyxl

from epipipe.spec.data.data_file import Source
from epipipe.spec.data.observations import read_observations
from epipipe.spec.expressions.parser import parse
from epipipe.spec.study import Quantity

START = datetime.date(2021, 3, 1)


def source(content, **options):
    return Source(content.encode() if isinstance(content, str) else content, "data.csv", **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def observed(content, observe=None, *, date="date", loss="least_squares", start=START, end=60, **options):
    """For each column its values by day, and the notes as one text."""
    quantities = {column: Quantity(parse(text), text) for column, text in (observe or {"cases": "I"}).items()}
    observations, notes = read_observations(source(content, **options), date, quantities, {}, loss, start, end)
    values = {each.column: dict(zip(each.days.tolist(), each.values.tolist(), strict=True)) for each in observations}
    assert all(list(by_day) == sorted(by_day) for by_day in values.values())
    return values, "\n".join(notes)


def cases(content, **options):
    return observed(content, **options)[0]["cases"]
