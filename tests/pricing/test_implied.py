import dataclasses

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import AMERICAN_PUT, MODEL, PUT

import fembs
from fembs import Barrier, BlackScholes, Option


@pytest.mark.parametrize("vol", [0.04, 0.3, 2.5])
def test_the_vol_of_outside_prices_is_recovered(vol):
    model = dataclasses.replace(MODEL, vol=vol)
    knock_in = Option(fembs.Put(100), 1, barrier=Barrier(lower=97, knock="in"))
    for option, value in (
        (PUT, oracle.european(PUT, model, 100).NPV()),
        (AMERICAN_PUT, oracle.american(AMERICAN_PUT, model, 100)),
        (knock_in, oracle.barrier(knock_in, model, 100)),
    ):
        assert fembs.implied_vol(option, MODEL, spot=100, value=value) == pytest.approx(vol, abs=1e-6)


def test_the_models_dividends_are_used():
    model = BlackScholes(rate=0.05, vol=0.27, dividends=[fembs.Dividend(0.5, cash=4)])
    value = fembs.price(AMERICAN_PUT, model, spot=100).value
    guess = dataclasses.replace(model, vol=1.0)
    assert fembs.implied_vol(AMERICAN_PUT, guess, spot=100, value=value) == pytest.approx(0.27, abs=1e-5)


def test_a_price_that_falls_with_vol():
    digital = Option(fembs.CashCall(100), 1)
    value = fembs.closed_form(digital, MODEL, spot=120).value
    assert fembs.implied_vol(digital, MODEL, spot=120, value=value) == pytest.approx(0.15, abs=1e-6)


def test_spots_and_values_broadcast():
    spots = np.array([[90.0, 110.0]])
    vols = fembs.implied_vol(PUT, MODEL, spot=spots, value=fembs.closed_form(PUT, MODEL, spot=spots).value)
    assert vols == pytest.approx(np.full((1, 2), 0.15))


def test_two_answers_are_an_error_that_names_both():
    option = Option(fembs.Call(100), 1, barrier=Barrier(upper=125))
    with pytest.raises(fembs.InputError, match=r"not monotone.* 0\.15 and 0\.169"):
        fembs.implied_vol(option, MODEL, spot=90, value=oracle.barrier(option, MODEL, 90))


def test_an_american_worth_its_payoff_has_no_single_vol():
    with pytest.raises(fembs.InputError, match="bounds"):
        fembs.implied_vol(AMERICAN_PUT, MODEL, spot=70, value=30)


def test_a_bracket_chooses_among_several_answers():
    digital = Option(fembs.CashCall(100), 1)
    value = oracle.european(digital, MODEL, 80).NPV()
    low, on_the_end, high = (
        fembs.implied_vol(digital, MODEL, spot=80, value=value, bracket=bracket)
        for bracket in ((0, 0.5), (0.15, 0.5), (0.5, 5))
    )
    assert (low, on_the_end) == pytest.approx((0.15, 0.15), abs=1e-6)
    assert high > 0.5
    assert oracle.european(digital, dataclasses.replace(MODEL, vol=high), 80).NPV() == pytest.approx(value)


@pytest.mark.parametrize(
    ("bracket", "words"),
    [
        ((0.2, 0.3), r"below the price.*bracket, vols from 0\.2 to 0\.3 give prices from 6\.4579"),
        ((0.01, 0.1), "above the price"),
        ((0.3, 0.2), "a low vol and a higher one"),
        (0.3, "a low vol and a higher one"),
        ((-1, 1), "bracket must be at least 0"),
    ],
)
def test_a_bracket_without_the_answer(bracket, words):
    with pytest.raises(fembs.InputError, match=words):
        fembs.implied_vol(PUT, MODEL, spot=[100, 100], value=4.52964, bracket=bracket)


@pytest.mark.parametrize(("start", "rate", "dividend_yield"), [(0.0, -0.01, -0.05), (0.5, 0.05, 0.0)])
def test_americans_with_two_boundaries_or_a_later_start(start, rate, dividend_yield):
    model = BlackScholes(rate=rate, dividend_yield=dividend_yield, vol=0.2)
    exercise = ql.AmericanExercise(oracle.TODAY + round(360 * start), oracle.EXPIRY)
    theirs = ql.VanillaOption(oracle.payoff(PUT.payoff), exercise)
    theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(oracle.process(model, 1, 100), 500, 500))
    option = Option(PUT.payoff, 1, exercise=fembs.American(start=start))
    assert fembs.implied_vol(option, model, spot=100, value=theirs.NPV()) == pytest.approx(0.2, abs=1e-4)


def test_a_tolerance_below_rounding_is_not_claimed():
    with pytest.raises(fembs.ToleranceNotReached, match="tol = 1e-20"):
        fembs.implied_vol(PUT, MODEL, spot=100, value=4.5, tol=1e-20)
