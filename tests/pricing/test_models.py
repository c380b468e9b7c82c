"""Dividends, term structures and local volatility."""

import math

import numpy as np
import oracle
import pytest
import QuantLib as ql
import references
from support import AMERICAN_PUT, PUT, SPOTS

import fembs
from fembs import American, BlackScholes, Call, Dividend, Option, Put


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize(
    ("time", "cash", "fraction"), [(0.5, 7, 0), (0.002, 3, 0), (0.99, 30, 0), (0.4, 1, 0.03)]
)
def test_one_dividend_against_quadrature(time, cash, fraction, american):
    def before_the_drop(spot):
        held = references.black_scholes(1, spot * (1 - fraction) - cash, 100, 1 - time, 0.06, 0.3)
        return max(held, spot - 100) if american else held

    exact = references.expectation(before_the_drop, 100, time, 0.06, 0.3, kinks=[100, 120, 140])
    option = Option(Call(100), 1, exercise=American() if american else None)
    model = BlackScholes(rate=0.06, vol=0.3, dividends=[Dividend(time, cash=cash, fraction=fraction)])
    assert fembs.price(option, model, spot=100, tol=1e-7).value == pytest.approx(exact, rel=0, abs=1e-7)
    assert fembs.solve(option, model, steps=200 if american else None).value(100) == pytest.approx(
        exact, abs=2e-3 if american else 1e-5
    )


@pytest.mark.parametrize(
    ("vol", "variance"),
    [
        (lambda spot, t: 0.1 + 0.2 * t, 0.01 + 0.02 + 0.04 / 3),
        (lambda spot, t: 0.1 if t < 0.37 else 0.3, 0.01 * 0.37 + 0.09 * 0.63),
        (lambda spot, t: np.where(abs(t - 0.6) < 0.002, 1.0, 0.2), 0.004 + 0.04 * 0.996),
    ],
    ids=["ramp", "step", "one wild day"],
)
@pytest.mark.parametrize(
    ("rate", "mean_rate"),
    [
        (lambda t: 0.02 * math.exp(t), 0.02 * (math.e - 1)),
        (lambda t: np.interp(t, [0, 0.5, 1], [0, 0.06, 0.02]), 0.035),
    ],
)
def test_term_structures_enter_through_their_means(vol, variance, rate, mean_rate):
    model = BlackScholes(rate=rate, vol=vol, dividend_yield=lambda t: 0.04 * (t > 0.75))
    exact = references.black_scholes(-1, SPOTS, 100, 1, mean_rate, math.sqrt(variance), 0.01)
    assert fembs.price(PUT, model, spot=SPOTS, tol=1e-7).value == pytest.approx(exact, rel=0, abs=1e-7)
    assert fembs.solve(PUT, model).value(SPOTS) == pytest.approx(exact, rel=0, abs=1e-5)


@pytest.mark.parametrize("power", [0.5, 0.8])
def test_local_volatility_against_the_cev_formula(power):
    level = 0.25 * 100 ** (1 - power)
    model = BlackScholes(rate=0.0, vol=lambda spot, t: level * spot ** (power - 1))
    exact = [cev(spot, level, power) for spot in SPOTS]
    assert fembs.price(PUT, model, spot=SPOTS, tol=1e-7).value == pytest.approx(exact, rel=0, abs=1e-7)
    for coordinates in ("spot", "log"):
        assert fembs.solve(PUT, model, coordinates=coordinates).value(SPOTS) == pytest.approx(exact, abs=1e-5)


def cev(spot, level, power):
    option = ql.VanillaOption(oracle.payoff(Put(100)), ql.EuropeanExercise(oracle.EXPIRY))
    option.setPricingEngine(ql.AnalyticCEVEngine(spot, level, power, oracle.flat_curve(0)))
    return option.NPV()


def test_a_volatility_that_jumps_in_the_spot():
    model = BlackScholes(rate=0.0, vol=lambda spot, t: np.where(spot < 100, 0.3, 0.1))

    def transform(s):
        slopes = np.sqrt(0.25 + 2 * s / np.array([[0.09], [0.01]]))
        return 100 / (s * slopes.sum(axis=0))

    # The Laplace transform in time is known exactly; invert it on Talbot's contour.
    angles = (np.arange(12) + 0.5) * np.pi / 12
    contour = 24 * (0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles)
    slope = 24 * (
        0.5017 / np.tan(0.6407 * angles) - 0.5017 * 0.6407 * angles / np.sin(0.6407 * angles) ** 2 + 0.2645j
    )
    exact = np.sum(np.exp(contour) * transform(contour) * slope).imag / 12
    assert fembs.price(PUT, model, spot=100).value == pytest.approx(exact, rel=0, abs=1e-4)


def test_an_interpolated_surface_is_priced_like_a_fine_solve():
    knots = np.linspace(20, 300, 29)
    model = BlackScholes(
        rate=0.03,
        vol=lambda spot, t: np.interp(spot, knots, 0.1 + 10 / knots) * np.interp(t, [0, 0.3, 1], [1, 1.2, 1]),
    )
    fine = fembs.solve(
        PUT, model, space=fembs.FiniteElements(degree=6, mesh=np.linspace(10, 400, 79)), steps=60
    )
    assert fembs.price(PUT, model, spot=SPOTS, tol=1e-7).value == pytest.approx(
        fine.value(SPOTS), rel=0, abs=2e-7
    )


def test_functions_that_are_constant_change_nothing():
    numbers = BlackScholes(rate=0.05, vol=0.2, dividends=[Dividend(0.5, cash=1)])
    functions = BlackScholes(rate=lambda t: 0.05, vol=lambda spot, t: 0.2, dividends=numbers.dividends)
    first, second = (
        fembs.price(AMERICAN_PUT, model, spot=SPOTS, greeks=("vega", "rho")) for model in (numbers, functions)
    )
    assert first.value == pytest.approx(second.value, rel=0, abs=2e-4)
    assert [*first.vega, *first.rho] == pytest.approx([*second.vega, *second.rho], abs=3e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Dividend(0.5, fraction=3), "3% is 0.03"),
        (lambda: Dividend(-1, cash=1), "dividend time"),
        (lambda: BlackScholes(rate=0, vol=0.2, dividends=[(0.5, 1)]), "Dividend"),
        (
            lambda: fembs.price(PUT, BlackScholes(rate=lambda t: np.nan, vol=0.2), spot=100),
            "rate is nan at time",
        ),
        (
            lambda: fembs.price(PUT, BlackScholes(rate=0, vol=lambda t: 0.2), spot=100),
            "vol.*must give one real number",
        ),
    ],
)
def test_bad_models(make, cause):
    with pytest.raises(fembs.InputError, match=cause):
        make()
