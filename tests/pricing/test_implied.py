import dataclasses

import numpy as np
import oracle
import pytest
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
