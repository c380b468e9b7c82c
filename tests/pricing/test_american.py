import dataclasses
import math

import numpy as np
import oracle
import pytest
import QuantLib as ql
import references
from hypothesis import given
from hypothesis import strategies as st
from seeded import random_americans
from support import AMERICAN_PUT, MODEL, PUT, SPOTS

import fembs
from fembs import American, Bermudan, BlackScholes, Call, Dividend, Option, Payoff, Put
from fembs.pde.one_factor import OneFactorProblem


def as_users_payoff(option):
    """The same contract, in a form that only the general march can take."""
    return dataclasses.replace(option, payoff=Payoff(option.payoff, kinks=option.payoff.kinks))


def test_random_americans_meet_the_default_tol_with_an_honest_error():
    honest = 0
    for option, model, spot in random_americans(200, seed=5):
        quote = fembs.price(option, model, spot=spot)
        error = abs(quote.value - oracle.american(option, model, spot))
        assert error <= 1e-6 * option.payoff.strike
        honest += quote.error >= error
    assert honest >= 198


def test_eight_digits_when_asked():
    for option, model, spot in random_americans(10, seed=6):
        tol = 1e-8 * option.payoff.strike
        exact = oracle.american(option, model, spot, oracle.FINEST)
        assert fembs.price(option, model, spot=spot, tol=tol).value == pytest.approx(exact, rel=0, abs=tol)


def test_the_general_march_agrees_with_the_moving_cell():
    for option, model, spot in random_americans(30, seed=7):
        general = fembs.price(as_users_payoff(option), model, spot=spot)
        tuned = fembs.price(option, model, spot=spot, tol=1e-9 * option.payoff.strike)
        assert abs(general.value - tuned.value) <= general.error + tuned.error
        assert general.delta == pytest.approx(tuned.delta, abs=1e-3)


def test_the_general_march_reaches_eight_digits():
    quote = fembs.price(as_users_payoff(AMERICAN_PUT), MODEL, spot=100, tol=1e-6)
    assert quote.value == pytest.approx(
        oracle.american(AMERICAN_PUT, MODEL, 100, oracle.FINEST), rel=0, abs=1e-6
    )


def smile(spot, t):
    return 0.2 + 0.05 * t - 0.08 * np.tanh(np.log(spot / 100))


@pytest.mark.parametrize(
    ("option", "model"),
    [
        (AMERICAN_PUT, MODEL),
        (AMERICAN_PUT, BlackScholes(rate=-0.01, dividend_yield=-0.05, vol=0.15)),
        (
            AMERICAN_PUT,
            BlackScholes(rate=lambda t: 0.03 + 0.04 * t, vol=smile, dividends=[Dividend(0.4, cash=2)]),
        ),
        (Option(Put(100), 1, exercise=American(start=0.6)), MODEL),
        (
            Option(Call(100), 1, exercise=American()),
            BlackScholes(rate=0.03, vol=0.2, dividend_yield=0.04, dividends=[Dividend(0.5, fraction=0.04)]),
        ),
        (
            Option(Put(100), 1, exercise=American(), barrier=fembs.Barrier(upper=115, knock="in", rebate=1)),
            MODEL,
        ),
        (
            Option(Payoff(lambda spot: abs(spot - 100), kinks=[100]), 1, exercise=American()),
            BlackScholes(rate=0.06, vol=0.2, dividend_yield=0.06),
        ),
    ],
    ids=["plain", "two boundaries", "all at once", "window", "call", "knock-in", "straddle"],
)
def test_the_compiled_paths_agree_with_solve(option, model):
    solution = fembs.solve(
        option, model, space=fembs.FiniteElements("lagrange", degree=2, cells=200), steps=200
    )
    quote = fembs.price(option, model, spot=SPOTS)
    assert quote.value == pytest.approx(solution.value(SPOTS), rel=0, abs=5e-4)
    assert quote.delta == pytest.approx(solution.delta(SPOTS), rel=0, abs=5e-4)


def test_cash_dividends_against_quantlib():
    times, market = [0.2, 0.45, 0.7, 0.95], oracle.process(MODEL, 1, 100)
    schedule = ql.DividendVector([oracle.TODAY + round(360 * t) for t in times], [1.0] * 4)
    theirs = ql.VanillaOption(oracle.payoff(Put(100)), ql.AmericanExercise(oracle.TODAY, oracle.EXPIRY))
    theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(market, schedule, 3600, 1600))
    model = dataclasses.replace(MODEL, dividends=[Dividend(t, cash=1) for t in times])
    assert fembs.price(AMERICAN_PUT, model, spot=100).value == pytest.approx(theirs.NPV(), abs=2e-4)


@pytest.mark.parametrize("dates", [2, 12, 50])
def test_bermudan_against_quadrature(dates):
    option = Option(Put(40), 2, exercise=Bermudan(np.arange(1, dates + 1) * 2 / dates))
    quote = fembs.price(option, BlackScholes(rate=0.06, vol=0.4), spot=40, tol=1e-7)
    assert quote.value == pytest.approx(references.bermudan_put(40, 40, 2, 0.06, 0.4, dates), rel=0, abs=1e-7)


def test_an_american_digital_is_a_one_touch():
    option = Option(fembs.CashPut(90, cash=100), 1, exercise=American())
    exact = [100, *(100 * references.one_touch_from_above(spot, 90, 1, 0.03, 0.15) for spot in (92, 110))]
    assert fembs.price(option, MODEL, spot=[85, 92, 110]).value == pytest.approx(exact, rel=0, abs=9e-5)


def test_a_very_long_put_is_the_perpetual_one():
    power, spots = 2 * 0.08 / 0.2**2, np.array([85, 100, 150])
    boundary = 100 * power / (1 + power)
    quote = fembs.price(
        Option(Put(100), 300, exercise=American()), BlackScholes(rate=0.08, vol=0.2), spot=spots
    )
    exact = (100 - boundary) * (spots / boundary) ** -power
    assert quote.value == pytest.approx(exact, rel=0, abs=1e-4)
    assert quote.gamma == pytest.approx(exact * power * (power + 1) / spots**2, rel=1e-4)
    assert quote.theta == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("vol", [0.02, 0.01, 1e-3])
def test_a_fast_falling_spot_is_exercised_at_the_perpetual_boundary(vol):
    """It gets there within 12 years of the 25, so the expiry does not matter."""
    drift = 0.02 - 0.22 - vol**2 / 2
    power = (drift + math.sqrt(drift**2 + 2 * 0.02 * vol**2)) / vol**2
    boundary = 100 * power / (1 + power)
    model = BlackScholes(rate=0.02, dividend_yield=0.22, vol=vol)
    quote = fembs.price(Option(Put(100), 25, exercise=American()), model, spot=100)
    assert quote.value == pytest.approx((100 - boundary) * (100 / boundary) ** -power, rel=0, abs=1e-4)


@pytest.mark.parametrize("convert", [lambda option: option, as_users_payoff], ids=["tuned", "general"])
def test_vega_and_rho_against_quantlib(convert):
    def theirs(**shifted):
        return oracle.american(AMERICAN_PUT, dataclasses.replace(MODEL, **shifted), 95)

    quote = fembs.price(convert(AMERICAN_PUT), MODEL, spot=95, greeks=("vega", "rho"))
    assert quote.vega == pytest.approx((theirs(vol=0.1502) - theirs(vol=0.1498)) / 4e-4, abs=3e-3)
    assert quote.rho == pytest.approx((theirs(rate=0.0302) - theirs(rate=0.0298)) / 4e-4, abs=3e-3)


@pytest.mark.parametrize("convert", [lambda option: option, as_users_payoff], ids=["tuned", "general"])
def test_greeks_in_the_exercise_region_are_the_payoffs(convert):
    quote = fembs.price(convert(AMERICAN_PUT), MODEL, spot=[0, 50, 83])
    assert quote.value.tolist() == [100, 50, 17]
    assert np.array([quote.delta + 1, quote.gamma, quote.theta]) == pytest.approx(0, abs=1e-8)


@given(
    kind=st.sampled_from([Put, Call]),
    maturity=st.floats(0.05, 3),
    rate=st.floats(-0.03, 0.1),
    dividend_yield=st.floats(-0.03, 0.1),
    vol=st.floats(0.08, 0.6),
    cash=st.sampled_from([0, 2]),
)
def test_more_rights_are_worth_more(kind, maturity, rate, dividend_yield, vol, cash):
    model = BlackScholes(
        rate=rate, vol=vol, dividend_yield=dividend_yield, dividends=[Dividend(maturity / 3, cash=cash)]
    )
    spots = np.array([60, 95, 100, 130])
    european, bermudan, american = (
        fembs.price(Option(kind(100), maturity, exercise=exercise), model, spot=spots).value
        for exercise in (None, Bermudan(maturity * np.array([0.25, 0.5, 0.75])), American())
    )
    assert (american >= bermudan - 2e-4).all()
    assert (bermudan >= european - 2e-4).all()


@pytest.mark.parametrize("convert", [lambda option: option, as_users_payoff], ids=["tuned", "general"])
def test_an_american_is_worth_its_payoff_without_being_raised_to_it(convert, monkeypatch):
    """Across the boundary at 84, it has to beat exercise in a day, which only the equation can ensure."""
    monkeypatch.setattr(OneFactorProblem, "within_bounds", lambda problem, rows, states: rows)
    spots = np.linspace(80, 102, 221)
    value = fembs.price(convert(AMERICAN_PUT), MODEL, spot=spots).value
    assert (value >= Put(100)(spots) - 1e-4).all()
    for wait in (1 / 365, 0.1, 0.5):
        assert (value >= references.black_scholes(-1, spots, 100, wait, 0.03, 0.15) - 1e-4).all()


def test_the_coefficients_of_an_american_solution_respect_the_payoff():
    space = fembs.FiniteElements("lagrange", degree=1, cells=200)
    solution = fembs.solve(AMERICAN_PUT, MODEL, space=space, steps=50)
    for t in solution.times[:-1]:
        assert (solution.coefficients(t) >= Put(100)(solution.nodes) - 1e-10).all()


@given(
    factor=st.floats(1e-3, 1e3),
    exercise=st.sampled_from([None, American(), Bermudan([0.5])]),
    plain=st.booleans(),
)
def test_prices_scale_with_the_unit_of_money(factor, exercise, plain):
    def value(unit):
        barrier = None if plain else fembs.Barrier(upper=125 * unit, rebate=unit)
        model = BlackScholes(rate=0.04, vol=0.25, dividends=[] if plain else [Dividend(0.3, cash=2 * unit)])
        return fembs.price(
            Option(Put(100 * unit), 1, exercise=exercise, barrier=barrier), model, spot=97 * unit
        ).value

    assert value(factor) / factor == pytest.approx(value(1.0), rel=0, abs=2e-4)


def test_exercise_dates_today_and_at_maturity():
    assert fembs.price(
        Option(Put(100), 1, exercise=Bermudan([0])), MODEL, spot=[70, 100]
    ).value == pytest.approx([30, 4.52964095])
    for exercise in (Bermudan([1]), Bermudan([]), American(start=1)):
        assert fembs.price(
            dataclasses.replace(PUT, exercise=exercise), MODEL, spot=100
        ).value == pytest.approx(4.52964095)
    with pytest.raises(fembs.InputError, match="after the maturity"):
        Option(Put(100), 1, exercise=Bermudan([0.5, 2]))


def test_an_exercised_value_is_carried_through_dividends_without_bias():
    """Deep in the money, an asset call is a share that is taken just before the first dividend."""
    model = BlackScholes(rate=0.03, vol=0.2, dividends=[Dividend(t, cash=5) for t in (0.01, 0.05)])
    quote = fembs.price(Option(fembs.AssetCall(100), 0.1, exercise=American()), model, spot=125, tol=1e-6)
    assert quote.value == pytest.approx(125, rel=0, abs=1e-6)


@pytest.mark.parametrize("kind", [Put, Call])
@pytest.mark.parametrize(
    ("rate", "dividend_yield", "cash"),
    [(0.06, 0.01, 1), (0.02, 0.07, 4), (-0.02, -0.04, 1), (0.05, 0.01, 45)],
)
def test_calls_and_puts_with_dividends_agree_with_a_user_s_payoff(kind, rate, dividend_yield, cash):
    dividends = [Dividend(0.1, cash=cash), Dividend(0.5, fraction=0.03), Dividend(0.9, cash=cash)]
    model = BlackScholes(rate=rate, dividend_yield=dividend_yield, vol=0.35, dividends=dividends)
    option = Option(kind(100), 1, exercise=American())
    for spots in [30, 50, 100, 170, 400], [3, 50, 100, 170, 900]:
        tuned, general = (fembs.price(each, model, spot=spots) for each in (option, as_users_payoff(option)))
        assert (np.abs(tuned.value - general.value) <= tuned.error + general.error).all()


def test_a_put_on_a_spot_that_the_dividend_will_wipe_out():
    model = BlackScholes(rate=0.05, vol=0.3, dividends=[Dividend(0.1, cash=60)])
    space = fembs.FiniteElements(degree=2, mesh=[0.001, *np.geomspace(0.05, 2, 800), 20])
    solution = fembs.solve(
        Option(Put(100), 0.1, exercise=American()), model, space=space, steps=600, time_grid="uniform"
    )
    spots = [0.4, 0.5, 0.55]
    assert solution.value(0.5) > max(99.5, 100 * math.exp(-0.005)) + 3e-4  # so the asymptote would fail
    assert fembs.price(AMERICAN_PUT, model, spot=spots).value == pytest.approx(
        solution.value(spots), rel=0, abs=1e-4
    )
