import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fembs.io.numbers import Locale

POINT, COMMA, UNKNOWN = (Locale(frozenset(marks)) for marks in (".", ",", ""))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0,125", 0.125),
        ("0.125", 0.125),
        ("1250,125", 1250.125),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1,234,567", 1234567),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,5E-02", 0.015),
        ("−0.5", -0.5),
        ("(0.5)", -0.5),
        ("0,5-", -0.5),
        ("$1,234.50", 1234.5),
        ("12,5 €", 12.5),
        ("１２．５", 12.5),
        ("32.1%", 0.321),
        ("-0,7\u00a0%", -0.007),
    ],
)
def test_what_has_one_reading_has_it_in_every_file(text, value):
    for locale in (POINT, COMMA, UNKNOWN):
        assert locale.numbers([text], percent=True).values[0] == value


@pytest.mark.parametrize(("text", "point", "comma"), [("1,250", 1250, 1.25), ("12.500", 12.5, 12500)])
def test_what_has_two_needs_the_decimal_mark(text, point, comma):
    assert (POINT.numbers([text]).values[0], COMMA.numbers([text]).values[0]) == (point, comma)
    assert "--decimal" in UNKNOWN.numbers([text]).faults[0]


@pytest.mark.parametrize(
    "text",
    ["#N/A", "ca. 5", "1,2,3", "1.2.3", "12 34", "1_0", "10²", "-", ".", "--1", "(-1)", "5%", "1/2", "inf"],
)
def test_what_is_no_number_is_its_rows_fault(text):
    column = POINT.numbers(["1", text, ""])
    assert list(column.faults) == [1]
    assert column.values[0] == 1
    assert all(map(math.isnan, column.values[1:]))


@given(st.integers(-(10**12), 10**12), st.integers(0, 5), st.sampled_from(["", ",", " ", "'"]))
def test_formatted_numbers_come_back(digits, places, separator):
    text = f"{digits / 10**places:,.{places}f}".replace(",", separator)
    swapped = text.translate(str.maketrans(".,", ",."))
    assert POINT.numbers([text]).values[0] == COMMA.numbers([swapped]).values[0] == digits / 10**places


def test_lists():
    assert COMMA.lists(["0,25:1,5 0,75:2,5 %", ""]).values.tolist() == ["0.25:1.5 0.75:2.5%", ""]
    assert "put spaces" in POINT.lists(["1,2"]).faults[0]
