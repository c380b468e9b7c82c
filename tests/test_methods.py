"""What every method must do."""

import warnings

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import AMERICAN_PUT, MODEL, PUT, PUT_FLAGS, SPOTS

import fembs
from examples import own_element_and_kernel
from fembs.solver.methods import METHODS, make_space, takes
from fembs.stepping.schemes import SCHEMES

EXACT = fembs.closed_form(PUT, MODEL, spot=SPOTS)
SECOND_ORDER = "bspline", "rbf-cubic", "fd"


def coarse(method):
    """A space that prices the put to 3e-5 of the strike on (55, 180)."""
    if takes(method, "degree"):
        return make_space(method, degree=3, cells=8)
    return make_space(method, cells=80 if method in SECOND_ORDER else 36)


def modest(method):
    """A space for contracts with events, on the default domain."""
    if takes(method, "degree"):
        return make_space(method, degree=3, cells=36)
    return make_space(method, cells=70 if method.startswith("rbf") else 160)


# With its default weight, "theta" is "crank-nicolson".
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "theta"])
@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_in_all_coordinates_with_every_scheme(method, coordinates, scheme):
    steps = {"dufort-frankel": 400, "implicit-euler": 150, "radau": 8}.get(scheme, 60)
    if scheme == "explicit-euler":
        steps = {"bernstein-dg": 2500, "bspline": 1400, "rbf-cubic": 1000}.get(method, 700)

    def solve():
        settings = {"coordinates": coordinates, "scheme": scheme, "steps": steps, "domain": (55, 180)}
        return fembs.solve(PUT, MODEL, space=coarse(method), **settings)

    if scheme == "dufort-frankel" and method != "fd":
        with pytest.raises(fembs.InputError, match="three-point difference"):
            solve()
        return
    solution = solve()
    assert solution.value(SPOTS) == pytest.approx(EXACT.value, abs=1e-2)
    assert solution.delta(SPOTS) == pytest.approx(EXACT.delta, abs=2e-3)
    assert solution.gamma(SPOTS) == pytest.approx(EXACT.gamma, abs=1e-3)


@pytest.mark.parametrize(
    ("payoff", "maturity", "vol"), [(fembs.Call(0.5), 2, 0.4), (fembs.Put(5000), 0.25, 0.2)], ids=repr
)
@pytest.mark.parametrize("method", METHODS)
def test_defaults_are_within_1e4_of_the_strike(run, method, payoff, maturity, vol):
    """The strikes are far from 100 on either side, since no default may depend on the unit of money."""
    name, strike = type(payoff).__name__.lower(), payoff.strike
    spots = strike * np.array([0.5, 0.83, 1, 1.17, 2])
    line = f"solve {name} --strike {strike} --maturity {maturity} --rate 0.05 --vol {vol} --method {method}"
    outcome = run(f"{line} --json", *(f"--spot={spot}" for spot in spots))
    option, model = fembs.Option(payoff, maturity), fembs.BlackScholes(rate=0.05, vol=vol)
    exact = [oracle.european(option, model, spot).NPV() for spot in spots]
    assert outcome.json["value"] == pytest.approx(exact, abs=1e-4 * strike)


@pytest.mark.parametrize("boundary", ["neumann", "zero-gamma"])
@pytest.mark.parametrize("method", METHODS)
def test_every_boundary_condition_and_all_greeks(method, boundary):
    solution = fembs.solve(PUT, MODEL, space=modest(method), boundary=boundary, domain=(45, 220), steps=10)
    for name, tol in {"value": 3e-3, "delta": 3e-4, "gamma": 2e-4, "theta": 2e-2}.items():
        assert getattr(solution, name)(SPOTS) == pytest.approx(getattr(EXACT, name), abs=tol)


def finite_difference_price(exercise, dividends=()):
    put = ql.VanillaOption(oracle.payoff(PUT.payoff), exercise)
    market = oracle.process(MODEL, 1.0, 100)
    put.setPricingEngine(ql.FdBlackScholesVanillaEngine(market, list(dividends), 720, 800, 2))
    return put.NPV()


@pytest.fixture(scope="module")
def contracts():
    """Contracts without a formula of ours, with QuantLib's price at a spot of 100."""
    knock_out = fembs.Option(fembs.Call(100), 1, barrier=fembs.Barrier(upper=130, rebate=2))
    knock_in = fembs.Option(fembs.Put(100), 1, barrier=fembs.Barrier(lower=85, knock="in"))
    digital = fembs.Option(fembs.CashCall(100, cash=10), 1)
    bermudan = fembs.Option(fembs.Put(100), 1, exercise=fembs.Bermudan([0.25, 0.5, 0.75]))
    dates = ql.BermudanExercise([oracle.TODAY + days for days in (90, 180, 270, 360)])
    with_dividend = fembs.BlackScholes(rate=0.03, vol=0.15, dividends=[fembs.Dividend(0.5, cash=4)])
    cash = [ql.FixedDividend(4, oracle.TODAY + 180)]
    # Without a rate, this makes S + 50 lognormal, with a total variance of 0.01.
    displaced = fembs.BlackScholes(rate=0, vol=lambda spot, t: 0.1 * (1 + 50 / spot) * np.sqrt(0.5 + t))
    shifted = fembs.Option(fembs.Put(150), 1), fembs.BlackScholes(rate=0, vol=0.1)
    return {
        "american": (AMERICAN_PUT, MODEL, oracle.american(AMERICAN_PUT, MODEL, 100)),
        "bermudan": (bermudan, MODEL, finite_difference_price(dates)),
        "knock-out": (knock_out, MODEL, oracle.barrier(knock_out, MODEL, 100)),
        "knock-in": (knock_in, MODEL, oracle.barrier(knock_in, MODEL, 100)),
        "digital": (digital, MODEL, oracle.european(digital, MODEL, 100).NPV()),
        "dividend": (PUT, with_dividend, finite_difference_price(ql.EuropeanExercise(oracle.EXPIRY), cash)),
        "local vol": (PUT, displaced, oracle.european(*shifted, 150).NPV()),
    }


CONTRACTS = "american", "bermudan", "knock-out", "knock-in", "digital", "dividend", "local vol"


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("method", METHODS)
def test_contracts_without_a_formula_agree_with_quantlib(contracts, method, contract):
    option, model, right = contracts[contract]
    steps = 30 if contract == "american" else 16 if contract == "bermudan" else 8
    solution = fembs.solve(option, model, space=modest(method), steps=steps, domain=(45, 220))
    assert solution.value(100) == pytest.approx(right, abs=5e-3)


@pytest.mark.parametrize("contract", CONTRACTS)
def test_du_fort_frankel_prices_those_contracts_too(contracts, contract):
    option, model, right = contracts[contract]
    space = fembs.FiniteDifferences(cells=100)
    solution = fembs.solve(
        option,
        model,
        space=space,
        scheme="dufort-frankel",
        domain=(55, 180),
        steps=500 if contract == "local vol" else None,
    )
    assert solution.value(100) == pytest.approx(right, abs=5e-3)


@pytest.mark.parametrize(
    ("maturity", "rate", "vol"), [(0.002, 0.05, 0.2), (30, 0.05, 0.9), (2, 0.1, 0.05), (1, 0.1, 0.002)]
)
@pytest.mark.parametrize(
    ("method", "coordinates"), [("bernstein", "log"), ("fd", "log"), ("bspline", "heat")]
)
def test_a_default_solve_is_never_silently_far_off(method, coordinates, maturity, rate, vol):
    option, model = fembs.Option(fembs.AssetCall(100), maturity), fembs.BlackScholes(rate=rate, vol=vol)
    spots = 100 * np.exp(-rate * maturity + min(vol * maturity**0.5, 0.5) * np.array([-1, 0.3, 1]))
    with warnings.catch_warnings():
        warnings.simplefilter("error", fembs.AccuracyWarning)
        try:
            values = fembs.solve(option, model, space=method, coordinates=coordinates, spot=spots).value(
                spots
            )
        except (fembs.InputError, fembs.AccuracyWarning):
            # Only the heat transform and second-order methods have any excuse.
            assert method != "bernstein"
            return
    assert values == pytest.approx(fembs.closed_form(option, model, spot=spots).value, abs=0.1)


def test_defaults_that_are_too_coarse_warn_with_a_remedy():
    call, model = fembs.Option(fembs.Call(100), 2), fembs.BlackScholes(rate=0.1, vol=0.05)
    with pytest.warns(fembs.AccuracyWarning, match="are too few for this price.*use coordinates 'log'"):
        fembs.solve(call, model, space="fd", coordinates="heat")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method fd --degree 3", "degree does not apply to method 'fd'"),
        ("--method rbf-tps --shape 3", "only to rbf-mq, rbf-gaussian"),
        ("--method legendre --no-smoothing", "smoothing does not apply"),
        ("--method bspline --cells 2", "at least 3"),
        ("--method rbf-mq --cells 100000", "dense"),
        ("--method fd --linear-solver cg", "symmetric"),
        ("--linear-solver lu", "unknown linear_solver"),
        ("--mesh nowhere.msh", "does not exist"),
    ],
)
def test_flags_that_do_not_apply_are_refused(run, flags, cause):
    outcome = run(f"solve {PUT_FLAGS} {flags}")
    assert outcome.code == 2
    assert cause in outcome.err


def test_the_method_flags_reach_the_solver(run):
    flags = "--method rbf-mq --cells 30 --shape 2 --no-smoothing --linear-solver gmres --steps 10 --spot 100"
    printed = run(f"solve {PUT_FLAGS} {flags} --json").json
    space = fembs.RadialBasis("mq", cells=30, shape=2, smoothing=False)
    direct = fembs.solve(PUT, MODEL, space=space, scheme="rannacher", steps=10)
    assert printed["value"] == pytest.approx([direct.value(100)], abs=1e-8)
    assert len(printed["stats"]["iterations"]) == 12


def test_a_mesh_file_sets_the_nodes(run, request):
    path = request.config.rootpath / "meshes" / "graded.msh"
    printed = run(f"solve {PUT_FLAGS} --spot 100 --degree 3 --json --mesh", path).json
    assert printed["stats"]["unknowns"] == 3 * len(fembs.read_mesh(path).cells) + 1
    assert printed["value"] == pytest.approx(EXACT.value[1:2], abs=1e-3)


def test_a_users_own_element_and_kernel():
    prices = own_element_and_kernel.main()
    right = oracle.european(PUT, MODEL, 100).NPV()
    assert prices["element"] == pytest.approx(right, abs=1e-8)
    assert prices["kernel"] == pytest.approx(right, abs=1e-5)
