import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pytest
import skfem
from support import fitted_order
from two_factor_support import (
    CALL,
    EXCHANGE,
    HESTON,
    NOT_FELLER,
    PAIR,
    PAIRS,
    UNEVEN,
    growing_wave,
    manufactured,
    manufactured_error,
    ratio_model,
    shuffled_mesh,
    wave_errors,
)

import fembs
from examples import heston_smile, two_asset_american
from fembs.stepping.schemes.single_pole import POLE, single_pole_tableau

MESHES = Path(__file__).parents[1] / "meshes"
AMERICAN_EXCHANGE = replace(EXCHANGE, exercise=fembs.American())


@pytest.mark.parametrize(
    ("element", "degree", "coordinates"),
    [
        *(("bernstein", p, "spot") for p in range(1, 6)),
        ("lagrange", 3, "spot"),
        (skfem.ElementTriP2(), 2, "log"),
    ],
)
def test_order_is_one_above_the_degree_on_a_shuffled_mesh(element, degree, coordinates):
    box, counts = ((50, 150), (50, 150)), [6, 24]
    spaces = [fembs.TriangleElements(element, degree=degree, mesh=shuffled_mesh(n, box)) for n in counts]
    errors = wave_errors(spaces, box, coordinates)
    assert fitted_order(counts, errors) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("model", [HESTON, NOT_FELLER])
def test_heston_needs_no_condition_at_zero_variance(model):
    box, counts = ((50, 150), (0, 0.5)), [4, 16]
    # The payoff cannot depend on the variance, so the wave grows from nothing.
    exact, growing = growing_wave(model, 0.03, 6.0)
    spaces = [fembs.TriangleElements(degree=3, mesh=shuffled_mesh(n, box)) for n in counts]
    errors = [
        manufactured_error(model, fembs.Put(0), box, exact, growing, space, steps=2) for space in spaces
    ]
    assert fitted_order(counts, errors) == pytest.approx(4, abs=0.4)


def test_single_pole_scheme_is_l_stable_and_of_order_seven():
    def growth(z):
        return np.polyval([*single_pole_tableau()[0][::-1], 0], 1 / (1 - POLE * z))

    assert np.abs(growth(1j * np.geomspace(1e-2, 1e5, 2000))).max() < 1 + 1e-12
    counts = np.array([16, 32])
    assert fitted_order(counts, np.abs(growth(-8 / counts) ** counts - math.exp(-8))) == pytest.approx(
        7, abs=0.6
    )


def test_single_pole_scheme_keeps_its_order_with_moving_boundary_data():
    box, counts = ((90, 110), (90, 110)), [8, 16]
    exact, source = manufactured(PAIR, 0.02, 0.01, speed=12.0)
    payoff = fembs.TwoAssetPayoff(lambda x, y: exact(x, y, 1.0))
    space = fembs.TriangleElements(degree=7, mesh=shuffled_mesh(2, box))
    errors = [manufactured_error(PAIR, payoff, box, exact, source, space, steps=n) for n in counts]
    assert fitted_order(counts, errors) > 6.5


@pytest.mark.parametrize("coordinates", ["log", "spot"])
@pytest.mark.parametrize(
    ("option", "model", "spots"),
    [(fembs.Option(fembs.WorstOf(fembs.Put(100)), 1), UNEVEN, PAIRS), (CALL, NOT_FELLER, [75, 100, 125])],
)
def test_default_solve_gives_the_value_and_the_greeks(option, model, spots, coordinates):
    solution = fembs.solve(option, model, coordinates=coordinates, spot=spots, store=[0.25])
    for t in (0.0, 0.25):
        exact = fembs.closed_form(option, model, spot=spots, t=t)
        for name, within in {"value": 1e-4, "delta": 1e-4, "gamma": 1e-4, "theta": 1e-3}.items():
            assert getattr(solution, name)(spots, t) == pytest.approx(getattr(exact, name), abs=within)
    assert solution.value(spots, 1.0) == pytest.approx(
        fembs.closed_form(option, model, spot=spots, t=1).value
    )


def test_heston_solution_holds_every_variance():
    solution, variances = fembs.solve(CALL, NOT_FELLER), np.array([0.0, 0.01, 0.3])
    expected = [fembs.closed_form(CALL, replace(NOT_FELLER, v0=v), spot=100).value for v in variances]
    assert solution.value(100, variance=variances) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("choice", [{}, {"scheme": "bdf2", "steps": 25}])
def test_american_exchange_is_a_one_factor_call(choice):
    space = fembs.TriangleElements(cells=8)
    solution = fembs.solve(AMERICAN_EXCHANGE, UNEVEN, space=space, spot=(100, 100), **choice)
    expected = [oracle.american(fembs.Option(fembs.Call(b), 1), ratio_model(UNEVEN), a) for a, b in PAIRS]
    assert solution.value(PAIRS) == pytest.approx(expected, abs=1e-2)
    assert solution.exercised([(110, 100), (170, 100)]).tolist() == [False, True]
    assert solution.delta((170, 100)).tolist() == [1, -1]


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_exercise_region_has_no_holes(degree):
    option = fembs.Option(fembs.BestOf(fembs.Call(100)), 1, exercise=fembs.American())
    model = fembs.TwoAssets(rate=0.05, vols=(0.25, 0.3), correlation=0.3, dividend_yields=(0.1, 0.1))
    space = fembs.TriangleElements(degree=degree, cells=8)
    solution = fembs.solve(option, model, space=space, domain=((30, 250), (30, 250)), steps=30)
    deep = np.random.default_rng(0).uniform((170, 40), (250, 90), (2000, 2))
    assert solution.exercised(deep).all()


def test_knock_out_on_a_named_boundary_is_a_one_factor_barrier():
    first = fembs.Option(fembs.Basket(fembs.Call(100), weights=(1, 0)), 1)
    solution = fembs.solve(first, UNEVEN, domain=((None, 140), None), boundary={"s1-max": fembs.KnockOut(2)})
    single = replace(CALL, barrier=fembs.Barrier(upper=140, rebate=2))
    model = fembs.BlackScholes(rate=0.05, vol=0.2, dividend_yield=0.08)
    assert solution.value(PAIRS) == pytest.approx(
        [oracle.barrier(single, model, a) for a, _ in PAIRS], abs=1e-4
    )


def test_knock_out_on_a_curved_boundary_of_a_gmsh_mesh():
    # S1 e^(qt)/e^(rt) is a martingale, so paying S1 at expiry or at the hit is worth S1 on any domain.
    mesh, option = fembs.read_mesh(MESHES / "curved-barrier.msh"), fembs.Basket(fembs.Call(0), weights=(1, 0))
    space = fembs.TriangleElements(degree=2, mesh=mesh)

    def value(payoff, condition):
        return fembs.solve(fembs.Option(payoff, 1), PAIR, space=space, boundary={"barrier": condition}).value

    near = [(100, 100), (160, 170)]
    assert value(option, fembs.Dirichlet(lambda s1, s2, t: s1))(near) == pytest.approx([100, 160], abs=1e-8)
    knocked = value(option, "knock-out")
    assert knocked(near[0]) == pytest.approx(100, abs=0.01)
    assert knocked(near[1]) < 80
    assert knocked(mesh.points[mesh.boundaries["barrier"]]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"boundary": {"s1-mx": "knock-out"}}, "did you mean 's1-max'"),
        ({"boundary": fembs.ZeroGamma()}, "KnockOut"),
        ({"coordinates": "heat"}, "choose from log, spot"),
        ({"domain": (1, 400)}, "two pairs"),
        ({"domain": ((0, 400), None), "coordinates": "log"}, "no logarithm"),
        ({"domain": ((400, 50), None)}, "lower end below"),
        ({"space": "fd"}, "choose from bernstein, lagrange"),
        ({"space": fembs.FiniteDifferences()}, "TriangleElements"),
        ({"spot": [100, 90, 80]}, "pair"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(fembs.InputError, match=message):
        fembs.solve(EXCHANGE, PAIR, **settings)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(PAIR, correlation=1.01), "correlation must be at most 1"),
        (lambda: replace(HESTON, correlation=-2), "correlation must be at least -1"),
        (lambda: replace(PAIR, vols=0.2), "two numbers"),
        (lambda: fembs.TwoAssetPayoff(max, kinks=[100]), "lines"),
        (lambda: fembs.TriangleElements(cells=5000), "fewer cells"),
        (lambda: fembs.TriangleElements(skfem.ElementTriCR()), "continuous"),
        (lambda: fembs.Mesh([(1, 1), (2, 2), (3, 3)], [(0, 1, 2)]), "degenerate"),
        (lambda: fembs.solve(CALL, PAIR), "wrap it in Spread"),
        (lambda: fembs.solve(EXCHANGE, HESTON), "needs two assets"),
        (lambda: fembs.solve(replace(EXCHANGE, barrier=fembs.Barrier(upper=9)), PAIR), "KnockOut"),
        (lambda: fembs.solve(CALL, HESTON).value(1e9), "off the mesh"),
        (lambda: fembs.solve(CALL, HESTON, space=fembs.TriangleElements(degree=1)).gamma(100), "degree 2"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises(fembs.InputError, match=message):
        make()


def test_two_asset_example(tmp_path):
    result = two_asset_american.main(tmp_path, cells=10)
    # The value with nine exercise dates in Glasserman (2004), page 462.
    assert result["bermudan"] == pytest.approx(13.90, abs=5e-3)
    # Exercise at nine dates earns most of the premium, and any time about an eighth more.
    assert result["european"] == pytest.approx(11.196, abs=1e-3)
    assert result["american"] == pytest.approx(14.235, abs=5e-3)
    assert {path.suffix for path in tmp_path.iterdir()} == {".png", ".vtu"}


def test_heston_example():
    result = heston_smile.main()
    assert result["values"] == pytest.approx(result["formula"], abs=1e-3)
    assert (np.diff(result["vols"][:3]) < 0).all()
