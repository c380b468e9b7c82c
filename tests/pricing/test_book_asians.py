"""Asians and barrier dates in books."""

import math

import numpy as np
import pytest
from asian_oracle import by_laplace, on_dates
from numpy.testing import assert_allclose

import fembs
from fembs.pricing.book.files.book_file import BookFile

MARKET = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0, "vol": 0.6}


def dated(side, strike, times, count, spot=100):
    return on_dates(side, strike, np.full(len(times), spot / count), 0.36 * np.array(times))


def priced(*rows):
    rows = [MARKET | row for row in rows]
    names = {name for row in rows for name in row}
    return fembs.price_book({name: [row.get(name) for row in rows] for name in names}, tol=1e-6, threads=1)


def test_rows_of_each_kind():
    result = priced(
        {"payoff": "asian-call"},
        {"payoff": "Asian Put", "past_average": 90, "past_period": 1},
        {"payoff": "asian-call", "fixing_count": 4},
        {"payoff": "asian-put", "fixing_dates": "0.5 1", "past_fixings": "90 120"},
        {"payoff": "asian-put", "fixing_dates": "0.5 1", "past_fixings": "90 80"},
        {"payoff": "asian-put", "fixing_dates": "0.5 1", "past_fixings": "9 12", "strike": 10, "spot": 11},
        {"payoff": "asian-call", "fixing_count": 0, "past_fixings": "104 110"},
        {"payoff": "call"},
    )
    right = [
        by_laplace(1, 100, 1, 100, 0, 0.6),
        by_laplace(-1, 110, 1, 100, 0, 0.6) / 2,
        dated(1, 100, [0.25, 0.5, 0.75, 1], 4),
        dated(-1, 47.5, [0.5, 1], 4),
        dated(-1, 57.5, [0.5, 1], 4),
        dated(-1, 4.75, [0.5, 1], 4, spot=11),
        7,
        100 * math.erf(0.3 / math.sqrt(2)),
    ]
    assert set(result["status"]) == {"ok"}
    assert_allclose(result["value"], right, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"payoff": "call", "fixing_count": 12}, "fixing_count needs the payoff asian-call"),
        ({"payoff": "put", "past_fixings": "90"}, "past_fixings needs the payoff asian-call"),
        ({"fixing_count": 2.5}, "fixing_count"),
        ({"fixing_count": 1e9}, "fixing_count"),
        ({"fixing_count": 2, "fixing_dates": "1"}, "not both"),
        ({"fixing_dates": "June"}, "fixing_dates must be times"),
        ({"past_fixings": "90"}, "past_fixings needs fixing_dates"),
        ({"past_average": 90}, "go together"),
        ({"past_average": 90, "past_period": 1, "fixing_count": 2}, "continuous average"),
        ({"exercise": "american"}, "early exercise"),
        ({"upper_barrier": 150}, "cannot have a barrier"),
        ({"dividends": "0.5:1"}, "cash dividend"),
    ],
)
def test_bad_rows(row, message):
    result = priced({"payoff": "asian-call", **row})
    assert message in result["status"][0]
    assert np.isnan(result["value"][0])


def test_lists_in_a_file_with_decimal_commas(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(
        "payoff;spot;strike;maturity;rate;vol;Fixing Dates;past_fixings;upper_barrier;barrier_dates\n"
        "asian-put;100;100;1;0;0,6;0,5 1;89,5 120,5;;\n"
        "call;100;100;1;0;0,6;;;150;0,5 1,5\n"
    )
    (block,) = BookFile(path).priced(tol=1e-4, executor=None)
    assert block.columns[-6][0] == pytest.approx(dated(-1, 47.5, [0.5, 1], 4), abs=1e-4)
    assert "the barrier is watched at time 1.5" in block.columns[-1][1]
