"""Implied vols of books. Quotes and checks come from QuantLib and from plain finite differences."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
import QuantLib as ql
from dividend_oracle import as_book, by_differences, seeded_dividends
from seeded import random_americans, random_europeans

import fembs
from fembs import American, BlackScholes, Call, Dividend, Option, Put, implied_book
from fembs.pricing.book import implied

PUT = {"payoff": "put", "exercise": "american", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.03}


def book_of(*changes):
    rows = [PUT | change for change in changes]
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(n for row in rows for n in row)}


def at_vol(contract, vol):
    option, model, spot, *_ = contract
    return option, dataclasses.replace(model, vol=vol), spot


@pytest.fixture
def prices(monkeypatch):
    """The number of rows in each batch that the search prices."""
    counts, price_rows = [], implied.price_rows

    def counted(rows, *arguments, **options):
        counts.append(len(rows.spot))
        return price_rows(rows, *arguments, **options)

    monkeypatch.setattr(implied, "price_rows", counted)
    return counts


def test_each_european_vol_reprices_its_quote_with_one_price(prices):
    contracts = [each for each in random_europeans(600, 15) if type(each[0].payoff) in (Call, Put)]
    values = np.array([oracle.european(*each[:3]).NPV() for each in contracts])
    found = implied_book(as_book(contracts) | {"value": values}, threads=1)
    for contract, value, vol in zip(contracts, values, found["vol"], strict=True):
        # Where there is no vol, one of nearly 0 does as well as any.
        again = oracle.european(*at_vol(contract, 1e-9 if np.isnan(vol) else vol)).NPV()
        assert abs(again - value) <= 1e-6 * contract[0].payoff.strike
    assert prices == [np.sum(found["status"] == "ok")]
    assert prices[0] > 100


def test_each_american_vol_reprices_its_quote():
    contracts = list(random_americans(40, 15))
    values = np.array([oracle.american(*each) for each in contracts])
    found = implied_book(as_book(contracts) | {"value": values})
    for contract, value, vol, status in zip(contracts, values, found["vol"], found["status"], strict=True):
        option, _, spot = contract
        again = oracle.american(*at_vol(contract, vol)) if status == "ok" else option.payoff(np.array(spot))
        assert abs(again - value) <= 1e-6 * option.payoff.strike


def test_quotes_just_above_the_exercise_value():
    rng, tol = np.random.default_rng(15), 1e-4
    spots = rng.uniform(60, 90, 300)
    values = 100 - spots + tol * np.exp(rng.uniform(0.1, 5, len(spots)))
    book = PUT | {"spot": spots, "maturity": rng.uniform(0.01, 2, len(spots))}
    vols = implied_book(book | {"value": values}, tol=tol)["vol"]
    for accuracy in (tol, tol / 20):
        assert np.abs(fembs.price_book(book | {"vol": vols}, tol=accuracy)["value"] - values).max() <= tol


def test_dividends_and_curves_against_finite_differences():
    contracts = [seeded_dividends(seed) for seed in (0, 1, 2, 4)]
    values, doubts = np.array([by_differences(*each[:3], each[4], fineness=1) for each in contracts]).T
    found = implied_book(as_book(contracts) | {"value": values})
    for contract, vol, doubt in zip(contracts, found["vol"], doubts, strict=True):
        option, model, spot, *_ = contract
        ours, right = (fembs.price(option, at_vol(contract, v)[1], spot=spot) for v in (vol, model.vol))
        assert abs(ours.value - right.value) <= doubt + 3e-4


@pytest.fixture(scope="module")
def chain():
    strikes, days, payoffs = np.meshgrid(np.arange(60, 141, 5), [1, 15, 50, 330], ["call", "put"])
    book = PUT | {"payoff": payoffs.ravel(), "strike": strikes.ravel(), "maturity": days.ravel() / 365}
    book["dividends"] = " ".join(f"{(15 + 91 * quarter) / 365}:0.4" for quarter in range(4))
    vols = 0.25 + 0.8 * np.log(book["strike"] / 100) ** 2
    return book | {"value": fembs.price_book(book | {"vol": vols}, tol=1e-3)["value"].round(2)}


def test_a_chain_takes_under_three_prices_a_quote_and_reprices(chain, prices):
    found = implied_book(chain, tol=1e-3)
    good = found["status"] == "ok"
    assert sum(prices) < 3 * good.sum()
    for tol in (1e-3, 5e-5):
        again = fembs.price_book(chain | {"vol": found["vol"]}, tol=tol)["value"]
        assert np.abs(again - chain["value"])[good].max() <= 1e-3


def test_results_do_not_depend_on_who_does_the_work(chain):
    alone = implied_book(chain, tol=1e-3, threads=1)
    with ThreadPoolExecutor(2) as pool:
        for shared in (
            implied_book(chain, tol=1e-3, threads=3),
            implied_book(chain, tol=1e-3, executor=pool),
        ):
            np.testing.assert_array_equal(shared["vol"], alone["vol"])
            np.testing.assert_array_equal(shared["status"], alone["status"])


def test_bad_quotes_are_named_and_cost_no_price(prices):
    cases = [
        ({}, "quote is missing"),
        ({"ask": 7}, "bid is missing"),
        ({"bid": 7, "ask": 0}, "ask is zero"),
        ({"bid": 0, "ask": 0}, "quote is zero"),
        ({"bid": 7, "ask": 6}, "crossed"),
        ({"bid": -1, "ask": 6}, "negative"),
        ({"value": "n/a"}, "must be a number"),
        ({"value": np.inf}, "infinite"),
        ({"value": 7, "maturity": 0}, "expired"),
        ({"value": 29, "spot": 70}, "below the lower"),
        ({"value": 30, "spot": 70}, "at the exercise value"),
        ({"value": 32, "spot": 70, "dividends": "0.1:3"}, "below the lower"),
        ({"value": 100}, "above the upper"),
        ({"value": 98, "exercise": "european"}, "above the upper"),
        ({"value": 5e-5, "spot": 200}, "too small"),
    ]
    found = implied_book(book_of(*(change for change, _ in cases)))
    for status, (_, words) in zip(found["status"], cases, strict=True):
        assert words in status
    assert np.isnan(found["vol"]).all()
    assert not prices


def test_the_lower_bound_may_lie_between_today_and_maturity():
    times = np.linspace(0, 20, 2001)
    bound = (100 * np.exp(-0.05 * times) - 70 * np.exp(-0.1 * times)).max()
    terms = {"spot": 70, "rate": 0.05, "dividend_yield": 0.1, "maturity": 20}
    below, on = implied_book(book_of(terms | {"value": bound - 1e-3}, terms | {"value": bound}))["status"]
    assert "below the lower" in below
    assert "too small" in on


def test_a_value_comes_before_the_mid_and_bad_rows_stop_no_other():
    value = oracle.american(Option(Put(100), 1, exercise=American()), BlackScholes(rate=0.03, vol=0.2), 100)
    found = implied_book(
        book_of(
            {"value": value, "bid": 9, "ask": "n/a", "vol": 1, "status": "new"},
            {"bid": value - 0.1, "ask": value + 0.1, "payoff": "P", "exercise": "A"},
            {"value": 7, "dividends": "soon"},
            {"value": 7, "strike": -1},
        )
    )
    assert found["vol"][:2] == pytest.approx([0.2, 0.2], abs=3e-6)
    assert "TIME:AMOUNT" in found["status"][2]
    assert "strike must be at least 0" in found["status"][3]
    assert (found["input_vol"][0], found["input_status"][0]) == (1, "new")


def test_other_contracts():
    model, digital = BlackScholes(rate=0.03, vol=0.2), {"payoff": "cash-call", "exercise": "E"}
    knock_in = Option(Put(100), 1, barrier=fembs.Barrier(lower=90, knock="in"))
    in_the_money, out = (oracle.european(Option(fembs.CashCall(100), 1), model, s).NPV() for s in (120, 80))
    found = implied_book(
        book_of(
            digital | {"spot": 120, "value": in_the_money},
            {
                "exercise": "",
                "lower_barrier": 90,
                "knock": "in",
                "value": oracle.barrier(knock_in, model, 100),
            },
            digital | {"spot": 80, "value": out},
            digital | {"value": 2},
        ),
        tol=1e-6,
    )
    assert found["vol"][:2] == pytest.approx([0.2, 0.2], abs=2e-6)
    assert "not monotone in vol: the quote is reached at vols 0.2 and" in found["status"][2]
    assert "above the price at each vol" in found["status"][3]


def test_dates_and_a_curve():
    curve = fembs.Curve([0.5, 2], zero_rates=[0.01, 0.04])
    value = oracle.european(Option(Call(100), 1), BlackScholes(rate=curve.zero_rate(1), vol=0.3), 100).NPV()
    book = {"payoff": "C", "spot": 100, "strike": 100, "rate": curve, "today": "2026-03-01", "value": value}
    found = implied_book(book | {"expiry": ["2027-03-01", "2026-02-01"], "dividends": "2026-02-01:5"})
    assert (found["maturity"][0], found["vol"][0]) == (1, pytest.approx(0.3, abs=3e-6))
    assert "expired" in found["status"][1]


def test_escrowed_rows_are_quantlibs_and_not_the_spot_models():
    model = BlackScholes(rate=0.03, vol=0.3, dividends=[Dividend(0.5, cash=6)], dividend_model="escrowed")
    market, paid = oracle.process(model, 1, 100), ql.DividendVector([oracle.TODAY + 180], [6])
    european = ql.VanillaOption(oracle.payoff(Put(100)), ql.EuropeanExercise(oracle.EXPIRY))
    european.setPricingEngine(ql.AnalyticDividendEuropeanEngine(market, paid))
    american = ql.VanillaOption(oracle.payoff(Call(100)), ql.AmericanExercise(oracle.TODAY, oracle.EXPIRY))
    escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
    american.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(
            market, paid, 400, 400, 0, ql.FdmSchemeDesc.Douglas(), False, -1.0, escrowed
        )
    )
    terms = {"dividends": "0.5:6", "dividend_model": "escrowed", "exercise": "", "value": european.NPV()}
    book = book_of(
        terms,
        terms | {"payoff": "call", "exercise": "american", "value": american.NPV()},
        terms | {"upper_barrier": 900},
        terms | {"dividend_model": ""},
        terms | {"spot": 5},
    )
    priced = fembs.price_book(book | {"vol": 0.3}, tol=1e-3)
    assert priced["value"][:3] == pytest.approx(book["value"][:3], abs=2e-3)
    assert priced["theta"][0] == pytest.approx(european.theta(), abs=1e-2)
    found = implied_book({name: [cells[row] for row in (0, 1, 3, 4)] for name, cells in book.items()})
    assert found["vol"][:2] == pytest.approx([0.3, 0.3], abs=5e-5)
    assert found["vol"][2] < 0.295
    assert "sets aside" in found["status"][3]


@pytest.mark.parametrize(("quotes", "missing"), [({}, "value"), ({"bid": 7}, "ask")])
def test_a_book_without_quotes_is_refused(quotes, missing):
    with pytest.raises(fembs.InputError, match=f"no column {missing};.*either value or bid and ask"):
        implied_book(PUT | quotes)
