"""The error estimate with two factors holds, and is infinite where nothing is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from two_factor_support import CALL, HESTON, NOT_FELLER, UNEVEN

import fembs
from benchmarks import accuracy_two_factor as accuracy
from fembs.pricing.engines.triangles.errors import SINGULAR, discretisation_error


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        *((accuracy.heston_case, seed) for seed in [*range(20), 116]),
        *((accuracy.two_asset_case, seed) for seed in range(15)),
        *((accuracy.american_case, seed) for seed in range(15)),
    ],
)
def test_seeded_cases_are_within_their_error(make, seed):
    case = make(seed)
    quote = fembs.price(case.option, case.model, spot=case.spot, tol=case.tol)
    assert abs(quote.value - case.right) <= quote.error + case.uncertainty
    assert quote.error <= case.tol


def test_a_short_digital_with_a_wild_variance():
    model = fembs.Heston(
        rate=0.03, dividend_yield=0.01, v0=0.0532, kappa=4.86, theta=0.0672, vol_of_vol=1.92, correlation=-0.7
    )
    quote = fembs.price(fembs.Option(fembs.CashCall(114.9, 10), 0.0995), model, spot=100)
    assert abs(quote.value - 0.05154307) <= quote.error / 2


@pytest.mark.parametrize(
    ("kind", "correlation", "tol"),
    [(fembs.Call, -0.99, 1e-2), (fembs.Call, 0.99, None), (fembs.Put, 0.99, None)],
)
def test_greeks_at_extreme_correlation_are_right_and_in_range(kind, correlation, tol):
    model = replace(NOT_FELLER, dividend_yield=0.02, correlation=correlation)
    option, spots = fembs.Option(kind(100), 0.5), np.linspace(50, 160, 23)
    quote = fembs.price(option, model, spot=spots, tol=tol)
    exact = fembs.closed_form(option, model, spot=spots)
    assert quote.delta == pytest.approx(exact.delta, abs=5e-4)
    assert quote.gamma == pytest.approx(exact.gamma, abs=1e-3)
    assert quote.gamma.min() >= 0
    assert 0 <= (kind.side * quote.delta).min() <= (kind.side * quote.delta).max() <= math.exp(-0.01)


def test_a_spreads_greeks_are_in_range():
    spots = np.c_[np.geomspace(25, 400, 40), np.full(40, 100)]
    quote = fembs.price(fembs.Option(fembs.Spread(fembs.Put(-5)), 0.5), UNEVEN, spot=spots, tol=1e-2)
    shares = quote.delta * [-1, 1] * np.exp(0.5 * np.array(UNEVEN.dividend_yields))
    assert 0 <= shares.min() < 1e-4
    assert 1 - 1e-4 < shares.max() <= 1 + 1e-15
    assert quote.gamma[:, [0, 1], [0, 1]].min() >= 0


def test_levels_that_do_not_converge_prove_nothing():
    def error(*differences):
        return discretisation_error([np.array([each]) for each in differences], SINGULAR, 1.0)[0]

    assert error(0.1) == error(0.1, 0.09) == error(0.1, 0.2, 0.15) == math.inf
    assert 0.01 < error(0.1, 0.01) < 0.1
    assert error(0.1, 1e-9) > 0.01


def test_a_quote_from_two_coarse_levels_has_an_infinite_error(monkeypatch):
    monkeypatch.setattr("fembs.pricing.engines.triangles.levels._MAX_UNKNOWNS", 500)
    monkeypatch.setattr("fembs.pricing.engines.tensor.heston_linear._MAX_UNKNOWNS", 0)
    with pytest.raises(fembs.ToleranceNotReached) as failure:
        fembs.price(replace(CALL, payoff=fembs.CashCall(100, 100)), HESTON, spot=100, tol=10)
    assert failure.value.quote.error == math.inf


def test_the_domain_follows_a_payoff_that_grows():
    model = fembs.TwoAssets(rate=0.0, vols=(0.3, 0.2), correlation=0.5)
    option = fembs.Option(fembs.TwoAssetPayoff(lambda first, second: (first / 100) ** 8), 1)
    quote = fembs.price(option, model, spot=(100, 100))
    assert abs(quote.value - math.exp(28 * 0.3**2)) <= quote.error


def test_a_moment_that_explodes_has_no_price():
    model = replace(NOT_FELLER, kappa=0.5, correlation=0.7)
    with pytest.raises(fembs.ToleranceNotReached) as failure:
        fembs.price(fembs.Option(fembs.Payoff(lambda s: (s / 100) ** 4), 5), model, spot=100, tol=1)
    assert failure.value.quote.error == math.inf


def test_a_kink_through_a_vertex_at_zero_variance_is_integrated():
    spots, variances = np.meshgrid(
        100 * np.exp(np.sinh(np.linspace(-3, 3, 19)) / 4), np.linspace(0, 1.3, 9) ** 3
    )
    points = np.c_[(spots * np.exp(0.3 * variances)).ravel(), variances.ravel()]
    corner = (19 * np.arange(8)[:, None] + np.arange(18)).reshape(-1, 1)
    cells = np.vstack([corner + np.array([0, 1, 19]), corner + np.array([1, 20, 19])])
    option = replace(CALL, payoff=fembs.CashPut(100, 10))
    space = fembs.TriangleElements(mesh=fembs.Mesh(points, cells))
    value = fembs.solve(option, NOT_FELLER, space=space, coordinates="log").value(100)
    assert value == pytest.approx(fembs.closed_form(option, NOT_FELLER, spot=100).value, abs=1e-4)
