import math

import numpy as np
import pytest
import QuantLib as ql
from smiles import absorbed_normal_call

import fembs
from fembs import BlackScholes, dupire_prices

STRIKES = np.array([20, 70, 99, 100, 110, 180, 1000.0])
MATURITIES = np.array([0.01, 0.45, 2])[:, None]


def black(side, forward, deviation, discount):
    formula = np.vectorize(lambda *terms: ql.blackFormula(side, *terms))
    return formula(STRIKES, forward, deviation, discount)


@pytest.mark.parametrize(("rate", "vol", "tol"), [(0.05, 0.2, 1e-7), (0.1, 0.02, 1e-4), (-0.01, 1.5, 1e-3)])
def test_constant_coefficients_give_blacks_prices_within_the_error(rate, vol, tol):
    model = BlackScholes(rate=rate, vol=vol, dividend_yield=0.02)
    found = dupire_prices(model, spot=100, strike=STRIKES, maturity=MATURITIES, tol=tol)
    terms = 100 * np.exp((rate - 0.02) * MATURITIES), vol * np.sqrt(MATURITIES), np.exp(-rate * MATURITIES)
    assert (found.error <= tol).all()
    assert (np.abs(found.call - black(1, *terms)) <= found.error).all()
    assert (np.abs(found.put - black(-1, *terms)) <= found.error).all()
    assert found.vol[0, 3] == pytest.approx(vol, abs=tol)
    assert np.isnan(found.vol[0, -1])


def test_a_curve_and_a_brief_burst_of_volatility_are_followed():
    curve = fembs.Curve([0.3, 1, 2], discounts=[0.99, 0.96, 0.95])
    model = BlackScholes(rate=curve, vol=lambda spot, t: np.where((t > 0.4) & (t < 0.403), 2, 0.2) + 0 * spot)
    found = dupire_prices(model, spot=100, strike=STRIKES, maturity=MATURITIES)
    discount = np.exp(np.interp(MATURITIES, [0, 0.3, 1, 2], np.log([1, 0.99, 0.96, 0.95])))
    variance = 0.04 * MATURITIES + 3.96 * 0.003 * (MATURITIES > 0.4)
    assert found.call == pytest.approx(black(1, 100 / discount, np.sqrt(variance), discount), abs=1e-4)


def test_the_domain_grows_where_the_spot_can_reach_zero():
    model = BlackScholes(rate=0, vol=lambda spot, t: 40 / spot)
    found = dupire_prices(model, spot=100, strike=STRIKES, maturity=MATURITIES)
    exact = absorbed_normal_call(100, STRIKES, 40 * np.sqrt(MATURITIES))
    assert (np.abs(found.call - exact) <= np.minimum(found.error, 1e-4)).all()


def test_a_jump_of_the_volatility_in_the_spot_agrees_with_the_backward_equation():
    model = BlackScholes(rate=0.03, vol=lambda spot, t: np.where(spot < 90, 0.4, 0.15))
    found = dupire_prices(model, spot=100, strike=[85, 105], maturity=1)
    backward = [
        fembs.price(fembs.Option(fembs.Put(k), 1), model, spot=100, tol=1e-6).value for k in (85, 105)
    ]
    assert found.put == pytest.approx(backward, abs=1e-4)


def test_contracts_without_time_value_are_exact():
    model = BlackScholes(rate=0.05, vol=0.2, dividend_yield=0.01)
    found = dupire_prices(model, spot=100, strike=[0, 90], maturity=[1, 0])
    assert found.call == pytest.approx([100 * math.exp(-0.01), 10], rel=1e-15)
    one = dupire_prices(BlackScholes(rate=0.05, vol=0), spot=100, strike=100, maturity=1)
    assert (one.call, one.put) == (pytest.approx(100 - 100 * math.exp(-0.05)), 0)


def test_a_tolerance_out_of_reach_raises_with_the_best_prices():
    with pytest.raises(fembs.ToleranceNotReached) as failure:
        dupire_prices(BlackScholes(rate=0, vol=0.2), spot=100, strike=100, maturity=1, tol=1e-14)
    assert failure.value.quote.call == pytest.approx(ql.blackFormula(1, 100, 100, 0.2), abs=1e-8)


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        ({"dividends": [fembs.Dividend(0.5, cash=1)]}, {}, "without discrete dividends"),
        ({"jumps": fembs.MertonJumps(intensity=1, mean=0, sd=0.1)}, {}, "has no jumps"),
        ({"vol": fembs.UncertainVol(0.1, 0.2)}, {}, "nonlinear"),
        ({}, {"strike": [1, 2, 3], "maturity": [1, 2]}, "as a column"),
        ({}, {"strike": -1}, "strike must be at least 0"),
        ({}, {"maturity": np.linspace(1, 2, 2001)}, "number of maturities"),
        ({}, {"strike": np.ones(1_000_001)}, "number of options"),
    ],
)
def test_what_the_equation_cannot_carry_is_refused(terms, arguments, message):
    model = BlackScholes(**{"rate": 0.03, "vol": 0.2, **terms})
    with pytest.raises(fembs.InputError, match=message):
        dupire_prices(model, **{"spot": 100, "strike": 100, "maturity": 1, **arguments})
