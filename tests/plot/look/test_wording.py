import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.plot.look import wording
from epipipe.report.writing.filenames import FileNames

quick = settings(derandomize=True, max_examples=100, deadline=None)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (0.012345, "0.0123"),
        (12345.6, "12,346"),
        (999.96, "1,000"),
        (100.0, "100"),
        (-0.5, "-0.5"),
        (1.2e-7, "1.2×10⁻⁷"),
        (9.9999e-8, "1×10⁻⁷"),
        (999_999.0, "1 million"),
        (-2_124_417_406, "-2.12 billion"),
        (3e15, "3×10¹⁵"),
        (math.nan, "–"),
        (-math.inf, "-∞"),
    ],
)
def test_numbers(value, text):
    assert wording.number(value) == text


@quick
@given(st.floats(-1e300, 1e300, allow_subnormal=False))
def test_a_number_reads_back_within_its_figures(value):
    text = (
        wording.number(value).replace(",", "").replace("×10", "e").replace(" million", "e6").replace(" billion", "e9")
    )
    assert float(text.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-"))) == pytest.approx(value, rel=5.1e-3, abs=0)


def test_rounding_never_hides_a_side_of_one_or_a_rare_event():
    assert [wording.number_beside(value, 1) for value in (0.99996, 1.0, 1.0004)] == ["0.99996", "1", "1.0004"]
    shares = (0, 1e-6, 0.004, 0.5, 0.996, 0.99999, 1)
    assert list(map(wording.percent, shares)) == ["0%", "under 0.1%", "0.4%", "50%", "99.6%", "over 99.9%", "100%"]
    assert wording.distinct_numbers([0.10001, 0.10002]) == ["0.10001", "0.10002"]


def test_cells():
    values = [None, np.True_, False, np.int64(12000), np.float32(0.5), 2e6, "text"]
    assert list(map(wording.cell, values)) == ["–", "yes", "no", "12,000", "0.5", "2,000,000", "text"]


@quick
@given(st.lists(st.text() | st.sampled_from(["peak_I", "peak_i", "../x", "a/b", "a_b", "a_b-2", "CON", "β" * 200])))
def test_every_name_gets_a_plain_file_of_its_own(names):
    stems = list(map(FileNames().stem, names))
    assert len({stem.casefold() for stem in stems}) == len(names)
    for stem in stems:
        assert 0 < len(stem.encode()) < 120
        assert not set(stem) & set('/\\.:*?"<>| \0')
        assert stem.casefold() != "con"
