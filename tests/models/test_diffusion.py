"""A model of the user's own gets prices, solves, studies and files."""

import dataclasses
import math

import meshio
import numpy as np
import pytest
from scipy.stats import ncx2, norm

import fembs
from examples import cir_bond_option, vasicek_rate_call
from fembs import American, Barrier, Bermudan, Call, CashCall, Diffusion, InputError, Option, Payoff, Put
from fembs.pde.model import evaluate
from tests import references
from tests.rate_models import (
    PAYS_ONE,
    call_with_vasicek_rate,
    cir,
    cir_bond,
    cir_bond_call,
    vasicek,
    vasicek_bond,
)

FELLER_HOLDS, FELLER_FAILS, REVERTING = (0.5, 0.04, 0.1), (0.2, 0.02, 0.3), (0.3, -0.005, 0.02)
BOND = Option(PAYS_ONE, 5)


def assert_right(option, model, spot, right, tol):
    quote = fembs.price(option, model, spot=spot, tol=tol)
    assert np.all(np.abs(quote.value - right) <= quote.error)
    assert np.all(quote.error <= tol)
    return quote


@pytest.mark.parametrize("numbers", [FELLER_HOLDS, FELLER_FAILS, (0.05, 0.01, 0.3), (4, 0.05, 0.02)])
@pytest.mark.parametrize("maturity", [0.1, 5, 30])
def test_cir_bonds(numbers, maturity):
    rates = [0, 0.03, 0.12]
    assert_right(Option(PAYS_ONE, maturity), cir(*numbers), rates, cir_bond(rates, maturity, *numbers), 1e-7)


@pytest.mark.parametrize("maturity", [0.1, 5, 30])
def test_vasicek_bonds_at_negative_rates(maturity):
    rates = np.array([-0.04, 0, 0.03])
    right = vasicek_bond(rates, maturity, *REVERTING)
    quote = assert_right(Option(PAYS_ONE, maturity), vasicek(*REVERTING), rates, right, 1e-7)
    assert quote.delta == pytest.approx(math.expm1(-0.3 * maturity) / 0.3 * right, rel=1e-5)


def test_the_bond_option_example():
    bond, call = cir_bond_option.main()
    assert bond.value == pytest.approx(cir_bond(0.02, 5, 0.2, 0.03, 0.15), abs=1e-8)
    assert call.value == pytest.approx(cir_bond_call(0.02, 0.9, 1, 5, 0.2, 0.03, 0.15), abs=1e-7)


def hybrid_call(spot, rate, t=0.0):
    return call_with_vasicek_rate(spot, rate, 100, max(1 - t, 1e-12), 0.2, -0.3, 0.5, 0.03, 0.02)


def test_the_vasicek_rate_example():
    quote = vasicek_rate_call.main()
    assert abs(quote.value - hybrid_call(100, -0.005)) <= quote.error <= 1e-4


def test_two_rates_that_both_reach_zero():
    model = Diffusion(
        drift=lambda x, y, t: (0.2 * (0.02 - x), 0.5 * (0.01 - y)),
        vol=lambda x, y, t: (0.3 * np.sqrt(x), 0.2 * np.sqrt(y)),
        discount=lambda x, y, t: x + y,
        bounds=[(0, None), (0, None)],
    )
    right = cir_bond(0.03, 5, *FELLER_FAILS) * cir_bond(0.01, 5, 0.5, 0.01, 0.2)
    assert_right(BOND, model, (0.03, 0.01), right, 1e-6)


def test_an_upper_bound_is_like_a_lower_one():
    mirrored = Diffusion(
        drift=lambda x, t: 0.2 * (0.98 - x),
        vol=lambda x, t: 0.3 * np.sqrt(1 - x),
        discount=lambda x, t: 1 - x,
        bounds=(None, 1),
    )
    assert_right(BOND, mirrored, 0.97, cir_bond(0.03, 5, *FELLER_FAILS), 1e-7)


def test_coefficients_may_take_only_scalars():
    model = Diffusion(
        drift=lambda x, t: 1.0 if t < 0.5 else x, vol=lambda x, t: math.sqrt(x), bounds=(0, None)
    )
    drift, covariance, _ = evaluate(model, np.array([[4.0], [9.0]]), np.array([0.25, 0.75]))
    assert drift.ravel().tolist() == [1, 9]
    assert covariance.ravel().tolist() == [4, 9]


def test_an_american_that_is_never_exercised_where_feller_fails():
    """A rate that is never negative makes a debt best paid late."""
    debt = Option(Payoff(lambda r: -1.0), 5, exercise=American())
    assert_right(debt, cir(*FELLER_FAILS), [0, 0.03], -cir_bond([0, 0.03], 5, *FELLER_FAILS), 1e-5)


@pytest.mark.parametrize("power", [0.25, 0.5, 0.8, 0.9])
def test_a_spot_that_is_absorbed_at_zero(power):
    """Schroder's (1989) formula for a constant elasticity of variance, at the money."""
    centre, freedom = 1 / (0.5**2 * 3 * (1 - power) ** 2), 1 / (1 - power)
    right = ncx2.sf(centre, freedom + 2, centre) - ncx2.cdf(centre, freedom, centre)
    model = Diffusion(drift=0, vol=lambda x, t: 0.5 * x**power, bounds=(0, None))
    assert_right(Option(Call(1), 3), model, 1, right, 1e-6)


def test_negative_strikes_and_barriers():
    """Without drift, a call that is knocked out at its strike is worth the distance to it."""
    option = Option(Call(-2), 1, barrier=Barrier(lower=-2))
    assert_right(option, Diffusion(drift=0, vol=3), [-1.5, 0, 4], [0.5, 2, 6], 1e-7)


def test_coefficients_that_change_in_time():
    model = Diffusion(
        drift=lambda x, t: np.cos(3 * t), vol=lambda x, t: 1.0 + (t > 0.4), discount=lambda x, t: t
    )
    right = math.exp(-0.5) * norm.cdf((0.2 + math.sin(3) / 3 + 1) / math.sqrt(0.4 + 0.6 * 4))
    assert_right(Option(CashCall(-1), 1), model, 0.2, right, 1e-6)


def test_a_jump_in_the_first_of_two_factors():
    """The second factor plays no part, so the one-factor engine gives the right value."""

    def vol(s, t):
        return np.where(s < 95, 0.3, 0.2)

    option = Option(Put(100), 1)
    right = fembs.price(option, fembs.BlackScholes(rate=0, vol=vol), spot=100).value
    model = Diffusion(drift=(0, 0), vol=lambda s, y, t: (s * vol(s, t), 1), bounds=[(0, None), (None, None)])
    assert_right(option, model, (100, 0), right, 0.03)


def seeded_contract(seed, with_variance):
    """Return an option, a built-in model, the same as a diffusion, and a spot."""
    rng = np.random.default_rng(seed)
    rate, dividend_yield, vol = rng.uniform([-0.01, 0, 0.1], [0.08, 0.05, 0.5])
    maturity, spot = 10 ** rng.uniform(-1, 0.4), rng.uniform(85, 115)
    terms = [
        {},
        {"exercise": American()},
        {"barrier": Barrier(upper=rng.uniform(120, 150), rebate=rng.choice([0, 2]))},
        {"exercise": Bermudan([maturity / 3, maturity / 2])},
        {"barrier": Barrier(lower=rng.uniform(65, 83), knock="in")},
        {"exercise": American(), "barrier": Barrier(lower=rng.uniform(65, 83))},
    ][seed % 6]
    option = Option([Put, Call][rng.integers(2)](100), maturity, **terms)
    carry, market = rate - dividend_yield, {"rate": rate, "dividend_yield": dividend_yield}
    if not with_variance:
        own = Diffusion(
            drift=lambda s, t: carry * s, vol=lambda s, t: vol * s, discount=rate, bounds=(0, None)
        )
        return option, fembs.BlackScholes(**market, vol=vol), own, spot
    kappa, theta, xi, rho = rng.uniform([0.5, 0.02, 0.1, -0.8], [4, 0.12, 0.8, 0.3])
    own = Diffusion(
        drift=lambda s, v, t: (carry * s, kappa * (theta - v)),
        vol=lambda s, v, t: (np.sqrt(v) * s, xi * np.sqrt(v)),
        discount=rate,
        bounds=[(0, None), (0, None)],
        correlation=rho,
    )
    heston = fembs.Heston(**market, v0=vol**2, kappa=kappa, theta=theta, vol_of_vol=xi, correlation=rho)
    return option, heston, own, spot


@pytest.mark.parametrize("seed", range(100))
def test_the_general_engines_agree_with_the_tuned_ones(seed):
    with_variance = seed < 6
    option, built_in, own, spot = seeded_contract(seed, with_variance)
    tol = 1e-4 if not with_variance else 5e-2 if option.exercise else 2e-3
    tuned = fembs.price(option, built_in, spot=spot, tol=tol if with_variance else tol / 10)
    general = fembs.price(option, own, spot=(spot, built_in.v0) if with_variance else spot, tol=tol)
    assert abs(general.value - tuned.value) <= min(tol, general.error + tuned.error)


@pytest.mark.parametrize(
    "space", ["bernstein", "legendre", "lagrange", "bernstein-dg", "bspline", "fd", "rbf-mq"]
)
def test_each_space_solves_a_model_of_your_own(space):
    solution = fembs.solve(BOND, cir(*FELLER_FAILS), space=space, spot=0.03)
    assert solution.value([0, 0.03]) == pytest.approx(cir_bond([0, 0.03], 5, *FELLER_FAILS), abs=1e-4)


def test_a_source_is_also_imposed_on_an_attainable_bound():
    """The price is (1 + r) e^(t − 1)."""

    def source(r, t):
        return -math.exp(t - 1) * ((1 + r) * (1 - r) + 0.2 * (0.02 - r))

    solution = fembs.solve(
        Option(Payoff(lambda r: 1 + r), 1),
        cir(*FELLER_FAILS),
        domain=(0, 1),
        boundary={"upper": fembs.Dirichlet(lambda t: 2 * math.exp(t - 1))},
        source=source,
    )
    assert solution.value([0, 0.5]) == pytest.approx(np.array([1, 1.5]) / math.e, abs=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    ("model", "bond", "numbers"), [(cir, cir_bond, FELLER_FAILS), (vasicek, vasicek_bond, REVERTING)]
)
def test_studies_show_order_p_plus_one(model, bond, numbers, degree):
    space, exact = fembs.FiniteElements(degree=degree), lambda r, t: bond(r, 5 - t, *numbers)
    table = fembs.study(BOND, model(*numbers), space=space, spot=0.03, levels=3, reference=exact)
    assert table["l2_order"][-1] == pytest.approx(degree + 1, abs=0.15)


def test_a_study_without_a_reference_shows_it_too():
    table = fembs.study(BOND, cir(*FELLER_HOLDS), space=fembs.FiniteElements(degree=2), spot=0.03, levels=3)
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.15)


def test_a_study_with_two_factors_shows_it_too():
    option, space = Option(Call(100), 1), fembs.TriangleElements(degree=2)
    table = fembs.study(
        option, vasicek_rate_call.MODEL, space=space, spot=(100, 0.02), levels=2, reference=hybrid_call
    )
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.15)


def test_adaptivity_plots_and_files_take_negative_states(tmp_path):
    option, model = Option(CashCall(-1), 1), Diffusion(drift=0, vol=2)
    solution = fembs.adapt(option, model, goal=-2, tol=1e-6).solution
    assert solution.value(-2) == pytest.approx(norm.cdf(-0.5), abs=1e-6)
    low, high = fembs.plot.greeks(solution).axes[0].get_xlim()
    assert low < -1 < high
    solution.write(tmp_path / "digital.vtu")
    written = meshio.read(tmp_path / "digital.vtu")
    right = norm.cdf((written.points[:, 0] + 1) / 2)
    assert written.point_data["value"] == pytest.approx(right, abs=1e-3)


def test_a_subclass_of_model():
    class Bachelier(fembs.Model):
        def coefficients(self, x, t):
            return 0.0, 2.0, 0.0

    assert_right(Option(Call(0), 1), Bachelier(), 0, 2 * norm.pdf(0), 1e-7)


@pytest.mark.parametrize("seed", [1, 2, 4, 106, 107, 108, 109, 110, 111])
def test_a_subclass_that_changes_the_equation_gets_no_tuned_engine(seed):
    """A further discount of 5% is the built-in model with both its rate and its yield raised."""
    option, model, _, spot = seeded_contract(seed, seed < 6)

    class Defaultable(type(model)):
        def coefficients(self, *point):
            drift, vol, discount = super().coefficients(*point)
            return drift, vol, discount + 0.05

    changed = Defaultable(**{field.name: getattr(model, field.name) for field in dataclasses.fields(model)})
    same = dataclasses.replace(model, rate=model.rate + 0.05, dividend_yield=model.dividend_yield + 0.05)
    tol = 1e-4 if seed >= 6 else 5e-2 if option.exercise else 2e-3
    right = fembs.price(option, same, spot=spot, tol=tol).value
    assert fembs.price(option, changed, spot=spot, tol=tol).value == pytest.approx(right, abs=2 * tol)
    with pytest.raises(InputError, match="no closed form"):
        fembs.closed_form(Option(Put(100), 1), changed, spot=spot)


def test_a_subclass_that_changes_nothing_keeps_its_closed_form():
    class Named(fembs.BlackScholes):
        label = "mine"

    value = fembs.closed_form(Option(Put(100), 1), Named(rate=0.03, vol=0.2), spot=100).value
    assert value == pytest.approx(references.black_scholes(-1, 100, 100, 1, 0.03, 0.2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Diffusion(drift=0, vol=1, bounds=(1, 0)), "low < high"),
        (lambda: Diffusion(drift=0, vol=1, bounds=[(0, 1)] * 3), "two pairs"),
        (lambda: Diffusion(drift=0, vol=1, correlation=0.5), "needs two factors"),
        (lambda: Diffusion(drift=(0, 0), vol=1), "vol must be a pair"),
        (lambda: fembs.price(BOND, cir(*FELLER_HOLDS), spot=-0.01), "at least 0"),
        (lambda: fembs.price(BOND, cir(*FELLER_HOLDS), spot=0.01, greeks=("vega",)), "built-in models"),
        (lambda: fembs.price(BOND, Diffusion(drift=0, vol=1, bounds=(0, None)), spot=1), "needs a condition"),
        (
            lambda: fembs.price(BOND, Diffusion(drift=0, vol=lambda r, t: np.sqrt(r)), spot=0.1),
            "vol is nan.*bounds missing",
        ),
    ],
)
def test_bad_input_is_explained(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
