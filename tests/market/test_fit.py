import math
import pickle

import numpy as np
import pandas
import pytest
from smiles import absorbed_normal_call, black_vol, ssvi, ssvi_quotes

import fembs
from fembs import fit_local_vol
from fembs.market.arbitrage import find_arbitrage
from fembs.market.expiry import Expiry
from fembs.market.objective import ExpiryTerm, Objective
from fembs.market.time_value import TimeValueEquation

SMALL = ssvi_quotes([0.25, 1], np.linspace(-2, 2, 9))


def test_the_tangent_equation_gives_the_derivatives_of_the_errors():
    x, ones = np.linspace(-0.3, 0.2, 5), np.ones(5)
    expiries = [Expiry(start, end, x, ssvi(x, end), ones, ones > 0) for start, end in [(0, 0.5), (0.5, 1.2)]]
    equation = TimeValueEquation(np.arange(-20, 21) / 10, 3, 7)
    terms = [ExpiryTerm(expiry, equation, 1.0) for expiry in expiries]
    objective = Objective(terms, np.zeros(len(equation.points)))
    unknowns = np.random.default_rng(0).normal(-1.5, 0.2, len(objective.penalty))
    differences = [
        (objective.errors(unknowns + step) - objective.errors(unknowns - step)) / 2e-5
        for step in 1e-5 * np.eye(len(unknowns))
    ]
    assert objective.jacobian(unknowns) == pytest.approx(np.transpose(differences), abs=1e-8)


@pytest.mark.parametrize(
    "rate", [fembs.Curve([0.2, 2], zero_rates=[0.01, 0.05]), lambda t: 0.02 + 0.03 * np.sin(3 * t)]
)
def test_ssvi_quotes_come_back_from_the_backward_equation(rate):
    quotes = ssvi_quotes([0.1, 0.5, 1.5], np.linspace(-3, 2, 9), rate=0.03)
    surface = fit_local_vol(quotes, spot=100, rate=rate, dividend_yield=0.01)
    model = fembs.BlackScholes(rate=rate, dividend_yield=0.01, vol=surface)
    assert surface.max_error < 2e-5
    assert set(surface.quotes["arbitrage"]) == {""}
    for row in (0, 17, 22):
        strike, maturity, vol = (quotes[name][row] for name in ("strike", "maturity", "vol"))
        if isinstance(rate, fembs.Curve):
            interest = np.interp(maturity, [0, 0.2, 2], [0, 0.002, 0.1])
        else:
            interest = 0.02 * maturity + 0.01 * (1 - math.cos(3 * maturity))
        forward = 100 * math.exp(interest - 0.01 * maturity)
        side, payoff = (1, fembs.Call) if strike > forward else (-1, fembs.Put)
        value = fembs.price(fembs.Option(payoff(strike), maturity), model, spot=100).value
        backward = black_vol(side, strike, forward, maturity, value * math.exp(interest))
        assert backward == pytest.approx(vol, abs=3e-5)
        assert backward == pytest.approx(surface.quotes["fitted_vol"][row], abs=1e-5)


def test_a_known_local_volatility_is_recovered():
    strike, maturity = (each.ravel() for each in np.meshgrid(np.linspace(70, 130, 9), [0.3, 1, 2]))
    calls = absorbed_normal_call(100, strike, 20 * np.sqrt(maturity))
    vol = [black_vol(1, k, 100, t, call) for k, t, call in zip(strike, maturity, calls, strict=True)]
    surface = fit_local_vol(pandas.DataFrame({"Strike": strike, "maturity": maturity, "vol": vol}), spot=100)
    spots = np.linspace(75, 125, 21)
    assert surface(spots, np.array([[0], [0.6], [1.5], [9]])) / (20 / spots) == pytest.approx(1, abs=0.01)


def test_flat_quotes_give_a_flat_surface_however_far_out_they_are():
    quotes = ssvi_quotes([0.02, 1], [-9, -7, -5, 0, 3, 6.5], eta=0)
    surface = fit_local_vol(quotes, spot=100)
    assert surface([0, 50, 100, 120, 1e9], [[0.01], [0.5]]) == pytest.approx(0.2, abs=2e-3)
    assert surface.max_error < 1e-4
    assert ["deviations" in text for text in surface.quotes["status"]] == 2 * [True, *[False] * 5]
    assert fit_local_vol({"strike": 120, "maturity": 1, "vol": 0.3}, spot=100)(80, 2) == pytest.approx(
        0.3, 1e-5
    )


@pytest.mark.parametrize("seed", range(3))
def test_sparse_expiries_do_not_spoil_the_later_ones(seed):
    rng = np.random.default_rng(seed)
    maturity = np.repeat([0.2, 0.5, 0.52, 1, 1.04, 1.06], [9, 1, 12, 2, 1, 9])
    x = rng.uniform(-2.5, 1.5, len(maturity)) * 0.2 * np.sqrt(maturity)
    surface = fit_local_vol(
        {"strike": 100 * np.exp(x), "maturity": maturity, "vol": ssvi(x, maturity)}, spot=100
    )
    assert surface.mean_error < 1e-4
    assert set(surface.quotes["arbitrage"]) == {""}


def test_a_bad_quote_is_named_and_spares_the_others():
    vol = SMALL["vol"] + 0.02 * (np.arange(18) == 12)
    surface = fit_local_vol({**SMALL, "vol": vol}, spot=100)
    assert np.flatnonzero(surface.quotes["arbitrage"]).tolist() == [11, 12, 13]
    assert surface.quotes["arbitrage"][12] == "butterfly of the strikes 81.8731, 90.4837, 100 at maturity 1"
    assert np.abs(surface.quotes["error"]).argmax() == 12
    assert np.median(np.abs(surface.quotes["error"])) < 1e-4
    weighted = fit_local_vol({**SMALL, "vol": vol, "weight": np.where(vol == SMALL["vol"], 1, 0)}, spot=100)
    assert weighted.quotes["status"][12] == "its weight is 0"
    assert weighted.max_error < 1e-5


@pytest.mark.parametrize(
    ("strike", "maturity", "vol", "kind"),
    [
        ([100, 100], [1, 2], [0.3, 0.2], "calendar spread"),
        ([100, 90, 110], [1, 2, 2], [0.3, 0.18, 0.18], "calendar spread"),
        ([120, 110], [1, 2], [0.4, 0.15], "calendar spread"),
        ([90, 95, 100], [1, 1, 1.01], [0.2, 0.2, 0.17], "calendar spread"),
        ([110, 115], [1, 1], [0.2, 0.3], "call spread"),
        ([80, 85], [1, 1], [0.4, 0.2], "put spread"),
        ([100, 100], [1, 1], [0.2, 0.21], "the same strike"),
    ],
)
def test_each_kind_of_arbitrage_is_named(strike, maturity, vol, kind):
    strike, maturity, vol = (np.array(each, dtype=float) for each in (strike, maturity, vol))
    assert all(text.startswith(kind) for text in find_arbitrage(strike, maturity, np.log(strike / 100), vol))
    assert not find_arbitrage(strike, maturity, np.log(strike / 100), 0 * vol + 0.2).any()


def test_more_smoothing_gives_a_smoother_surface_and_larger_errors():
    noisy = {**SMALL, "vol": SMALL["vol"] + np.random.default_rng(1).normal(0, 2e-3, 18)}
    close, smooth = (fit_local_vol(noisy, spot=100, smoothing=each) for each in (1, 1e4))
    bends = [
        np.abs(np.diff(np.log(each(np.linspace(80, 120, 41), 0.5)), 2)).sum() for each in (close, smooth)
    ]
    assert bends[1] < bends[0] / 3
    assert smooth.mean_error > 2 * close.mean_error


def test_quotes_that_no_model_fits_still_give_a_positive_surface():
    vol = np.random.default_rng(2).uniform(0.1, 1, 18)
    surface = fit_local_vol({**SMALL, "vol": vol}, spot=100)
    values = surface(np.geomspace(1e-3, 1e6, 2000), [[0.1], [0.9]])
    assert vol.min() / 10 <= values.min() <= values.max() <= 10 * vol.max()
    assert surface.mean_error > 0.05


def test_the_result_of_implied_book_is_fitted_as_it_is():
    strike = np.tile([60, 90, 100, 115], 2)
    book = {"payoff": ["call"] * 4 + ["put"] * 4, "strike": strike, "spot": 100, "rate": 0.04}
    book |= {"expiry": "2027-12-18", "today": "2026-12-18"}
    value = fembs.price_book({**book, "vol": 0.25}, threads=1)["value"]
    bid = np.where(np.arange(8) == 4, 0, value)
    value[2] = -1
    surface = fit_local_vol(fembs.implied_book({**book, "value": value, "bid": bid}, threads=1))
    starts = [text[:12] for text in surface.quotes["status"]]
    assert starts == [*["it is in the"] * 2, "it has no vo", "ok", "its bid is 0", "ok", "ok", "it is in the"]
    assert surface([80, 120], 0.5) == pytest.approx(0.25, abs=1e-4)
    assert pickle.loads(pickle.dumps(surface))(80, 0.5) == surface(80, 0.5)


@pytest.mark.parametrize("payoff", [["CE", "PE"], ["Call.", "Puts"]])
def test_a_fit_knows_calls_and_puts_by_the_words_that_a_book_does(payoff):
    surface = fit_local_vol({"payoff": payoff, "strike": 90, "maturity": 1, "vol": [0.5, 0.2]}, spot=100)
    assert surface(90, 0.5) == pytest.approx(0.2, abs=1e-4)


def test_a_column_of_rates_is_a_zero_curve():
    by_column = fit_local_vol({**SMALL, "spot": 100, "rate": np.repeat([0.01, 0.04], 9)})
    by_curve = fit_local_vol(SMALL, spot=100, rate=fembs.Curve([0.25, 1], zero_rates=[0.01, 0.04]))
    assert by_column(90, 0.7) == by_curve(90, 0.7)
    with pytest.warns(fembs.AccuracyWarning, match="dividends is not used"):
        fit_local_vol({"strike": 100, "maturity": 1, "vol": 0.2, "dividends": "0.5:1"}, spot=100)


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"vol": 100 * SMALL["vol"]}, {}, "looks like a percentage"),
        ({"vol": np.append(SMALL["vol"][1:], np.nan)}, {}, "vol is missing in row 17"),
        ({"vol": ["x", *SMALL["vol"][1:]]}, {}, "vol must be a number, but in row 0"),
        ({"strike": -SMALL["strike"]}, {}, "strike must be positive"),
        ({"strike": SMALL["strike"] / 100}, {}, "every strike is more than"),
        ({"maturity": 365 * SMALL["maturity"]}, {}, "in years"),
        (
            {"payoff": ["C", "P"], "strike": 90, "maturity": 1, "vol": 0.2, "bid": [1, 0]},
            {},
            "no quote is left",
        ),
        ({"weight": 0}, {}, "every quote has the weight 0"),
        ({"rate": np.arange(18) / 100}, {}, "two values at the maturity 0.25"),
        ({"rate_curve": "curve.csv"}, {}, "made with a curve"),
        ({}, {"spot": None}, "the spot is missing"),
        ({}, {"smoothing": 0}, "smoothing must be at least"),
        ({"strike": np.ones(20_001), "maturity": 1, "vol": 0.2}, {}, "at most 20,000"),
        ({"strike": 100, "maturity": np.linspace(1, 2, 251), "vol": 0.2}, {}, "at most 250"),
        ({"strike": [], "maturity": [], "vol": []}, {}, "no quotes"),
    ],
)
def test_bad_quotes_are_refused_with_the_cause(columns, arguments, message):
    with pytest.raises(fembs.InputError, match=message):
        fit_local_vol({**SMALL, **columns}, **{"spot": 100, **arguments})
