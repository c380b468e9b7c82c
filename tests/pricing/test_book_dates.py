"""Dates in place of times, in a table in Python."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fembs
from fembs.pricing.book.dates import in_years
from fembs.pricing.book.tables import table_columns

PUT = {"payoff": "put", "spot": 100, "strike": 100, "rate": 0.03, "vol": 0.15}
TODAY, EXPIRY = date(2027, 1, 1), date(2027, 3, 15)  # 73 days, or 0.2 years


@pytest.mark.parametrize(
    "expiry",
    [
        [EXPIRY, None],
        ["15/03/2027", ""],
        [20270315.0, np.nan],
        [datetime(2027, 3, 15, 23, tzinfo=timezone(timedelta(hours=-5))), None],
        np.array([EXPIRY, "NaT"], "datetime64[D]"),
        pd.to_datetime([EXPIRY, None]),
        pd.Series(pd.to_datetime([EXPIRY, None])).dt.tz_localize("Asia/Tokyo"),
        pl.Series([EXPIRY, None]),
        pa.array([EXPIRY, None]),
    ],
    ids=lambda expiry: type(expiry).__name__,
)
def test_kinds_of_date(expiry):
    priced = fembs.price_book({**PUT, "Expiry": expiry, "quote_date": pd.Timestamp(TODAY)}, threads=1)
    exact = fembs.closed_form(
        fembs.Option(fembs.Put(100), 0.2), fembs.BlackScholes(rate=0.03, vol=0.15), spot=100
    )
    assert priced["maturity"][0] == 0.2
    assert priced["value"][0] == pytest.approx(exact.value, abs=1e-4)
    assert list(priced["status"]) == ["ok", "expiry is missing"]


@pytest.mark.parametrize(
    ("name", "cell", "expected"),
    [
        (
            "dividends",
            "2026-11-10:1 2027-01-01:2 2027-03-15:3%; May 27, 2027 : 4 0.5:5",
            "0.2:3% 0.4:4 0.5:5",
        ),
        ("dividends", f"{pd.Timestamp(EXPIRY)}:1", "0.2:1"),
        ("dividends", "2027-01-01:1", ""),
        ("dividends", "2027-03-15:1,2027-05-27:2", "0.2:1 0.4:2"),
        ("exercise_dates", [date(2026, 1, 1), TODAY, pd.Timestamp(EXPIRY)], "0.0 0.2"),
        ("exercise_start", date(2026, 1, 1), "0"),
        ("barrier_dates", "1 Dec 2026 | 15 Mar 2027", "0.2"),
        ("barrier_window", "20261201 20270315", "0 0.2"),
        ("fixing_dates", "15.03.2027 0.3", "0.2 0.3"),
    ],
)
def test_schedules_by_date(name, cell, expected):
    dated = in_years(table_columns({"maturity": 1, "today": TODAY, name: [cell, "0.25"]}))
    assert (dated.columns[name].tolist(), dated.faults) == ([expected, "0.25"], {})


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (
            {"barrier_dates": "2026-12-01", "upper_barrier": 120},
            "barrier_dates are all before the quote date",
        ),
        ({"barrier_window": "2026-11-01 2026-12-01", "upper_barrier": 120}, "ended on 2026-12-01"),
        ({"fixing_dates": "2026-12-01 2027-03-15", "payoff": "asian-put"}, "give its price in past_fixings"),
        ({"dividends": "2027-02-01:1 2027-02-30:1"}, "dividends '2027-02-30' is not a date"),
        ({"dividends": "2027-02-01:1", "today": None}, "today is missing"),
    ],
)
def test_a_schedule_that_cannot_be_used_is_its_rows_status(columns, cause):
    priced = fembs.price_book({**PUT, "maturity": 1, "today": TODAY, **columns})
    assert cause in priced["status"][0]
    assert np.isnan(priced["value"][0])


def test_dates_need_a_quote_date_and_a_clear_order():
    assert (
        "needs a column today"
        in fembs.price_book({**PUT, "maturity": 1, "dividends": "20270201:1"})["status"][0]
    )
    with pytest.raises(fembs.InputError, match="no column today"):
        fembs.price_book({**PUT, "expiry": EXPIRY})
    with pytest.raises(fembs.InputError, match="could be 3 April 2027 or 4 March 2027; write the year first"):
        fembs.price_book({**PUT, "expiry": "03/04/2027", "today": TODAY})
