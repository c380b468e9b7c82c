import math
from dataclasses import replace

import numpy as np
import oracle
import pytest
from support import MODEL, SPOTS
from two_factor_support import (
    CALL,
    EXCHANGE,
    HESTON,
    NOT_FELLER,
    PAIR,
    PAIRS,
    UNEVEN,
    conditional_price,
    ratio_model,
)

import fembs

BEST = fembs.Option(fembs.BestOf(fembs.Call(100)), 1)
STEADY = replace(HESTON, vol_of_vol=0)


def check(quote, expected, tol):
    """The error estimate is within the tolerance, and the true error within the estimate."""
    assert np.max(quote.error) <= tol
    assert (np.abs(quote.value - expected) <= quote.error + 1e-11).all()


def random_case(seed):
    rng = np.random.default_rng(seed)
    maturity, inner = math.exp(rng.uniform(-3, 1.6)), [fembs.Call, fembs.Put][rng.integers(2)]
    shared = {"rate": rng.uniform(-0.01, 0.1), "correlation": np.clip(rng.uniform(-1.15, 1.15), -0.95, 0.95)}
    if seed % 5 < 2:
        v0, kappa, theta = np.exp(rng.uniform(np.log([0.01, 0.3, 0.01]), np.log([0.3, 6, 0.2])))
        model = fembs.Heston(v0=v0, kappa=kappa, theta=theta, vol_of_vol=rng.uniform(0.1, 1.1), **shared)
        return fembs.Option(inner(100), maturity), model, rng.uniform(75, 130)
    model = fembs.TwoAssets(vols=rng.uniform(0.05, 0.6, 2), dividend_yields=rng.uniform(0, 0.08, 2), **shared)
    payoffs = [
        fembs.Spread(inner(0)),
        fembs.Spread(inner(rng.uniform(10, 30))),
        fembs.Basket(inner(100), weights=rng.uniform(0.3, 0.7, 2)),
        fembs.BestOf(inner(100)),
        fembs.WorstOf(inner(100)),
    ]
    return fembs.Option(payoffs[rng.integers(5)], maturity), model, rng.uniform(75, 130, 2)


@pytest.mark.parametrize("seed", range(100))
def test_random_europeans_meet_the_default_tolerance(seed):
    option, model, spot = random_case(seed)
    if isinstance(option.payoff, fembs.Spread | fembs.Basket):
        expected = conditional_price(option, model, spot)
    else:
        expected = fembs.closed_form(option, model, spot=spot).value
    strike = getattr(option.payoff, "payoff", option.payoff).strike
    check(fembs.price(option, model, spot=spot), expected, 1e-5 * (strike or np.max(spot)))


def test_the_random_cases_cover_the_hard_models():
    models = [random_case(seed)[1] for seed in range(100)]
    assert {-0.95, 0.95} <= {model.correlation for model in models}
    assert 10 < sum(getattr(model, "feller", 1) < 1 for model in models) < 40


@pytest.mark.parametrize(("option", "model", "spots"), [(EXCHANGE, PAIR, PAIRS), (CALL, HESTON, SPOTS)])
def test_benchop_to_a_tight_tolerance_with_greeks(option, model, spots):
    quote, exact = (
        fembs.price(option, model, spot=spots, tol=1e-6),
        fembs.closed_form(option, model, spot=spots),
    )
    check(quote, exact.value, 1e-6)
    assert quote.delta == pytest.approx(exact.delta, abs=1e-6)
    assert quote.gamma == pytest.approx(exact.gamma, abs=1e-6)
    assert quote.theta == pytest.approx(exact.theta, abs=1e-4)


@pytest.mark.parametrize(
    ("option", "model", "spots"),
    [
        (BEST, replace(UNEVEN, correlation=1), (100, 90)),
        (EXCHANGE, replace(UNEVEN, correlation=-1), (100, 90)),
        (BEST, replace(PAIR, vols=(0.2, 0)), (100, 90)),
        (BEST, replace(PAIR, vols=(0, 0)), (110, 90)),
        (replace(BEST, maturity=0), PAIR, (110, 90)),
        (replace(BEST, maturity=1e-5), PAIR, PAIRS),
        (replace(BEST, maturity=0.25), replace(PAIR, rate=0.1, vols=(0.01, 0.01)), (97, 98)),
        (replace(EXCHANGE, maturity=10), replace(PAIR, vols=(0.7, 0.6)), (100, 90)),
        (BEST, PAIR, [(0, 100), (0, 0), (1, 1), (1e6, 1)]),
        (CALL, HESTON, [0, 1e-3, 30, 300, 1e9]),
        (CALL, replace(HESTON, v0=0), SPOTS),
        (CALL, replace(HESTON, kappa=0), SPOTS),
        (CALL, replace(HESTON, kappa=50), SPOTS),
        (CALL, replace(HESTON, v0=0, theta=0), SPOTS),
        (CALL, replace(HESTON, correlation=-1), SPOTS),
        (replace(CALL, maturity=30), NOT_FELLER, SPOTS),
        (fembs.Option(fembs.CashCall(100, 10), 1), NOT_FELLER, SPOTS),
    ],
)
def test_extreme_inputs(option, model, spots):
    check(
        fembs.price(option, model, spot=spots, tol=1e-3),
        fembs.closed_form(option, model, spot=spots).value,
        1e-3,
    )


def test_results_are_shaped_like_the_spots():
    one, grid = (fembs.price(EXCHANGE, PAIR, spot=s) for s in ((100, 90), np.full((3, 4, 2), 100)))
    assert (type(one.value), one.delta.shape, one.gamma.shape) == (float, (2,), (2, 2))
    assert (grid.error.shape, grid.delta.shape, grid.gamma.shape) == ((3, 4), (3, 4, 2), (3, 4, 2, 2))
    assert type(fembs.price(CALL, HESTON, spot=100).gamma) is float
    assert fembs.price(CALL, HESTON, spot=np.full((3, 2), 100)).gamma.shape == (3, 2)


def test_vega_and_rho():
    def slope(option, model, spots, change):
        up, down = (fembs.closed_form(option, replace(model, **change(h)), spot=spots) for h in (1e-5, -1e-5))
        return pytest.approx((up.value - down.value) / 2e-5, abs=5e-3)

    quote = fembs.price(BEST, UNEVEN, spot=PAIRS, greeks=("vega", "rho"))
    assert quote.vega[:, 0] == slope(BEST, UNEVEN, PAIRS, lambda h: {"vols": (0.2 + h, 0.3)})
    assert quote.vega[:, 1] == slope(BEST, UNEVEN, PAIRS, lambda h: {"vols": (0.2, 0.3 + h)})
    assert quote.rho == slope(BEST, UNEVEN, PAIRS, lambda h: {"rate": 0.05 + h})
    quote = fembs.price(CALL, HESTON, spot=SPOTS, greeks=("vega", "rho"))
    assert quote.vega == slope(CALL, HESTON, SPOTS, lambda h: {"v0": (0.15 + h) ** 2})
    assert quote.rho == slope(CALL, HESTON, SPOTS, lambda h: {"rate": 0.03 + h})


def test_a_payoff_of_ones_own_with_an_undeclared_kink():
    payoff = fembs.TwoAssetPayoff(lambda s1, s2: np.maximum(100 - np.sqrt(s1 * s2), 0))
    mean = fembs.BlackScholes(rate=0.03, vol=0.15 * math.sqrt(0.75), dividend_yield=0.15**2 / 8)
    expected = fembs.closed_form(fembs.Option(fembs.Put(100), 1), mean, spot=100).value
    check(fembs.price(fembs.Option(payoff, 1), PAIR, spot=(100, 100)), expected, 1e-3)


@pytest.mark.parametrize(
    "barrier",
    [
        fembs.Barrier(upper=120, rebate=2),
        fembs.Barrier(lower=85, knock="in", rebate=2),
        fembs.Barrier(lower=80, upper=130),
        fembs.Barrier(lower=1e-3, upper=280),
        fembs.Barrier(upper=1e6),
    ],
)
def test_heston_barriers_with_a_steady_variance(barrier):
    option = replace(CALL, barrier=barrier)
    check(fembs.price(option, STEADY, spot=SPOTS), [oracle.barrier(option, MODEL, s) for s in SPOTS], 1e-3)


def test_double_no_touch_when_the_feller_condition_fails():
    # The published values of BENCHOP-SLV, whose last digits are not certain.
    option = fembs.Option(fembs.CashCall(0), 1, barrier=fembs.Barrier(lower=50, upper=150))
    quote = fembs.price(option, NOT_FELLER, spot=[75, 100, 125, 150], tol=2e-5)
    assert quote.value == pytest.approx([0.834539, 0.899829, 0.668400, 0], abs=2e-5)


@pytest.mark.parametrize("exercise", [fembs.American(), fembs.Bermudan([0.25, 0.5, 0.75])])
def test_early_exchange_is_a_one_factor_call(exercise):
    single = fembs.Option(fembs.Call(100), 1, exercise=exercise)
    expected = fembs.price(single, ratio_model(UNEVEN), spot=105).value
    check(
        fembs.price(replace(EXCHANGE, exercise=exercise), UNEVEN, spot=(105, 100), tol=3e-3), expected, 3e-3
    )


def test_an_unreachable_tolerance_carries_the_best_quote(monkeypatch):
    monkeypatch.setattr("fembs.pricing.engines.triangles.levels._MAX_UNKNOWNS", 4000)
    monkeypatch.setattr("fembs.pricing.engines.tensor.heston_linear._MAX_UNKNOWNS", 4000)
    with pytest.raises(fembs.ToleranceNotReached) as failure:
        fembs.price(CALL, NOT_FELLER, spot=SPOTS, tol=1e-9)
    check(failure.value.quote, fembs.closed_form(CALL, NOT_FELLER, spot=SPOTS).value, 1e-2)
