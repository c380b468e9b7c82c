"""A user's operator and mass take the place of ours."""

import meshio
import numpy as np
import pytest
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

import fembs
from examples import supg
from fembs import FiniteElements, InputError, Option, Put, TriangleElements
from tests import references
from tests.rate_models import PAYS_ONE, cir, cir_bond

PUT, MODEL = Option(Put(100), 1), fembs.BlackScholes(rate=0.03, vol=0.2)
PAIR = fembs.TwoAssets(rate=0.03, vols=(0.2, 0.3), correlation=0.4)
HESTON = fembs.Heston(rate=0.03, v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, correlation=-0.6)
SPOTS = np.array([80.0, 100.0, 120.0])


@BilinearForm
def with_default(u, v, w):
    return fembs.log_operator.form(u, v, w) + 0.1 * w.t * u * v


def defaultable_put(spot, t=0.0):
    return np.exp(-0.05 * (1 - t**2)) * references.black_scholes(-1, spot, 100, max(1 - t, 1e-14), 0.03, 0.2)


@pytest.mark.parametrize("exercise", [None, fembs.American()])
def test_our_own_forms_change_no_digit(exercise):
    option = Option(Put(100), 1, exercise=exercise)
    plain = fembs.solve(option, MODEL, steps=10)
    space = FiniteElements(operator=fembs.log_operator, mass=fembs.mass)
    given = fembs.solve(option, MODEL, space=space, steps=10)
    for greek in ("value", "delta", "gamma", "theta"):
        assert np.array_equal(getattr(given, greek)(SPOTS), getattr(plain, greek)(SPOTS))


@pytest.mark.parametrize(
    "operator", [with_default, lambda basis, **keywords: with_default.assemble(basis, **keywords)]
)
def test_the_price_and_theta_are_those_of_the_given_equation(operator, tmp_path):
    solution = fembs.solve(PUT, MODEL, space=FiniteElements(operator=operator), store=[0.5])
    assert solution.value(SPOTS) == pytest.approx(defaultable_put(SPOTS), abs=1e-6)
    theta = (defaultable_put(SPOTS, 0.5001) - defaultable_put(SPOTS, 0.4999)) / 2e-4
    assert solution.theta(SPOTS, 0.5) == pytest.approx(theta, abs=1e-4)
    solution.write(tmp_path / "own.vtu")
    assert "exact" not in meshio.read(tmp_path / "own.vtu").point_data


def test_a_study_keeps_the_form():
    space = FiniteElements(degree=2, operator=with_default)
    table = fembs.study(PUT, MODEL, space=space, levels=3, reference=defaultable_put)
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.15)
    assert "your form changes" in " ".join(fembs.study(PUT, MODEL, space=space, levels=2).notes)


def test_quadrature_suits_a_coefficient_that_is_no_polynomial():
    """The hat functions sum to 1, so the entries sum to the integral of the coefficient."""
    space = FiniteElements(
        degree=1, cells=4, mesh="uniform", operator=BilinearForm(lambda u, v, w: np.exp(w.x[0]) * u * v)
    )
    solution = fembs.solve(PUT, MODEL, space=space, domain=(10, 1000), steps=1)
    assert fembs.diagnose(solution).operator.sum() == pytest.approx(990, rel=1e-12)


@pytest.mark.parametrize(
    ("option", "model", "built_in", "mass", "spot"),
    [
        (Option(fembs.Spread(Put(0)), 1), PAIR, fembs.two_asset_log_operator, fembs.mass, (100, 95)),
        (PUT, HESTON, fembs.heston_log_operator, fembs.weighted_mass, 100),
    ],
)
def test_forms_on_triangles(option, model, built_in, mass, spot):
    def value(**forms):
        return fembs.solve(option, model, space=TriangleElements(cells=8, **forms), spot=spot).value(spot)

    discounted = BilinearForm(lambda u, v, w: built_in.form(u, v, w) + 0.05 * mass.form(u, v, w))
    assert value(operator=discounted, mass=BilinearForm(mass.form)) == pytest.approx(
        np.exp(-0.05) * value(), abs=1e-4
    )


def test_an_attainable_bound_asks_for_a_condition():
    numbers, bond = (0.2, 0.02, 0.3), Option(PAYS_ONE, 5)
    space = FiniteElements(operator=BilinearForm(fembs.log_operator.form))
    with pytest.warns(fembs.AccuracyWarning, match="Feller"):
        fembs.solve(bond, cir(*numbers), space=space, spot=0.03)
    given = {"lower": fembs.Dirichlet(lambda t: float(cir_bond(0, 5 - t, *numbers)))}
    solution = fembs.solve(bond, cir(*numbers), space=space, spot=0.03, boundary=given)
    assert solution.value(0.03) == pytest.approx(cir_bond(0.03, 5, *numbers), abs=1e-7)

    pair = fembs.Diffusion(
        drift=(0.004, 0), vol=lambda x, y, t: (0.3 * np.sqrt(x), 1), bounds=[(0, None), (None, None)]
    )
    triangles = TriangleElements(cells=4, mass=BilinearForm(fembs.mass.form))
    with pytest.warns(fembs.AccuracyWarning, match="Feller"):
        fembs.solve(bond, pair, space=triangles, spot=(0.03, 0))


def test_the_supg_example():
    table = supg.main(levels=1)
    galerkin, upwinded = table["point"]
    assert upwinded < galerkin / 10


@pytest.mark.parametrize(
    ("forms", "cause"),
    [
        ({"mass": BilinearForm(lambda u, v, w: 0 * u * v)}, "mass is singular"),
        ({"mass": BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))}, "mass is singular"),
        ({"mass": BilinearForm(lambda u, v, w: (1 + w.t) * u * v)}, "mass changes in time"),
        (
            {"operator": BilinearForm(lambda u, v, w: w.sigma * u * v)},
            "unknown keyword.*sigma.*diffusion, drift",
        ),
        ({"operator": BilinearForm(lambda u, v, w: grad(u) * grad(v))}, "one value for each cell"),
        ({"operator": BilinearForm(lambda u, v, w: np.nan * u * v)}, "not finite"),
        ({"operator": lambda basis, **keywords: np.eye(3)}, r"gave the shape \(3, 3\)"),
        ({"operator": lambda basis: None}, r"\*\*keywords"),
        ({"operator": LinearForm(lambda v, w: v)}, "must be a skfem.BilinearForm"),
    ],
)
def test_a_bad_form_is_explained(forms, cause):
    with pytest.raises(InputError, match=cause):
        fembs.solve(PUT, MODEL, space=FiniteElements(**forms))
