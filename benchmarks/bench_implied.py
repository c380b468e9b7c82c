"""What the implied vols of an American chain with dividends cost, in book prices at the same tol.

The chain is made up, unless a CSV file is named that has the columns expiry, strike, call_bid, call_ask,
put_bid and put_ask. The spot and the date below are then taken to be that file's.
"""

import csv
import sys
import warnings
from collections import Counter
from datetime import date
from functools import partial

import harness
import numpy as np

import fembs

TODAY, SPOT = date(2017, 10, 26), 157.37
MARKET = {
    "exercise": "american",
    "spot": SPOT,
    "rate": 0.012,
    "dividends": " ".join(f"{(15 + 91 * quarter) / 365}:0.63" for quarter in range(10)),
}
DAYS = (1, 8, 15, 22, 29, 36, 50, 85, 113, 176, 232, 330, 449, 813)
MOST_PRICES = 6


def made_up_chain():
    """A skewed smile, with noise, spreads and whole cents, so that some mids have no vol."""
    strikes, days, payoffs = map(np.ravel, np.meshgrid(np.arange(80, 240, 3.0), DAYS, ["call", "put"]))
    book = MARKET | {"payoff": payoffs, "strike": strikes, "maturity": days / 365}
    moneyness = np.log(strikes / SPOT) / (days / 365) ** 0.3
    vols = 0.2 - 0.08 * moneyness + np.hypot(0.05, 0.25 * moneyness)
    values = fembs.price_book(book | {"vol": vols}, tol=1e-3)["value"]
    spreads = 0.01 + 0.005 * values
    mids = values + 0.2 * spreads * np.random.default_rng(0).normal(size=len(values))
    return book | {"bid": np.maximum(mids - spreads / 2, 0).round(2), "ask": (mids + spreads / 2).round(2)}


def read_chain(path):
    with open(path, newline="", encoding="utf-8") as file:
        rows = [(row, side) for row in csv.DictReader(file) for side in ("call", "put")]
    return MARKET | {
        "payoff": np.array([side for _, side in rows]),
        "strike": np.array([float(row["strike"]) for row, _ in rows]),
        "maturity": np.array([(date.fromisoformat(row["expiry"]) - TODAY).days / 365 for row, _ in rows]),
        **{end: np.array([float(row[f"{side}_{end}"]) for row, side in rows]) for end in ("bid", "ask")},
    }


def compare(chain, tol):
    """Print one line. The book that is priced has only the quotes that have a vol."""
    invert = partial(fembs.implied_book, chain, tol=tol, threads=1)
    found = invert()
    good = found["status"] == "ok"
    book = {name: column[good] for name, column in found.items()}
    price = partial(fembs.price_book, book, tol=tol, threads=1)
    gaps = np.abs(price()["value"] - (book["bid"] + book["ask"]) / 2) / (tol or 1e-6 * book["strike"])
    implied, priced = harness.seconds(invert) / good.sum(), harness.seconds(price) / good.sum()
    times = f"{1e3 * implied:10.3f} {1e3 * priced:10.3f} {implied / priced:8.1f}"
    print(f"{tol or 'default':>8} {times} {gaps.max():12.2f}")
    return found["status"]


def single_quotes():
    american, deferred = fembs.American(), fembs.American(start=0.5)
    for name, exercise, rates in (
        ("one boundary", american, {"rate": 0.03}),
        ("two boundaries", american, {"rate": -0.01, "dividend_yield": -0.03}),
        ("deferred", deferred, {"rate": 0.03}),
    ):
        option, model = (
            fembs.Option(fembs.Put(100), 1, exercise=exercise),
            fembs.BlackScholes(vol=0.2, **rates),
        )
        seconds = harness.seconds(partial(fembs.implied_vol, option, model, spot=100, value=7))
        print(f"implied_vol of an American put, {name}: {1e3 * seconds:.0f} ms")


if __name__ == "__main__":
    # Quotes far from the money have vols above 3, which price_book takes for percentages.
    warnings.simplefilter("ignore", fembs.AccuracyWarning)
    quotes = read_chain(sys.argv[1]) if len(sys.argv) > 1 else made_up_chain()
    print(f"{len(quotes['strike']):,} quotes on one thread; the aim is at most {MOST_PRICES} prices a vol")
    print(f"{'tol':>8} {'ms a vol':>10} {'ms a price':>10} {'ratio':>8} {'gap over tol':>12}")
    for tolerance in (1e-3, 1e-4, None):
        statuses = compare(quotes, tolerance)
    for status, count in Counter(statuses).most_common():
        print(f"{count:8,} {status}")
    single_quotes()
