"""Tensor-product elements, on automatic meshes and on meshes in any order."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from support import fitted_order
from two_factor_support import (
    CALL,
    EXCHANGE,
    HESTON,
    NOT_FELLER,
    PAIRS,
    UNEVEN,
    manufactured,
    shuffled_mesh,
    shuffled_quads,
    wave_errors,
)

import fembs

BOX = (50, 150), (50, 150)


@pytest.mark.parametrize(
    ("element", "degree", "coordinates"),
    [
        # Both families span the same space, so they take turns.
        *((("legendre", "bernstein")[p % 2], p, "spot") for p in range(1, 7)),
        ("lagrange", 3, "log"),
        ("legendre-literal", 3, "spot"),
        (skfem.ElementQuad2(), 2, "spot"),
        (skfem.ElementQuadS2(), 2, "spot"),
        (skfem.ElementQuadP(3), 3, "spot"),
        (fembs.ElementLineLegendre(3), 3, "spot"),
    ],
)
def test_order_is_one_above_the_degree_on_a_shuffled_mesh(element, degree, coordinates):
    mesh = shuffled_quads(4, BOX)
    spaces = [fembs.QuadElements(element, degree=degree, mesh=mesh.refined(k)) for k in (1, 2)]
    errors = wave_errors(spaces, BOX, coordinates)
    assert fitted_order([1, 2], errors) == pytest.approx(degree + 1, abs=0.2)


def test_greeks_on_distorted_cells():
    exact, source = manufactured(UNEVEN, 0.05, 0.03)
    option = fembs.Option(fembs.TwoAssetPayoff(lambda x, y: exact(x, y, 1.0)), 1.0)
    space = fembs.QuadElements("legendre", degree=9, mesh=shuffled_quads(3, BOX))
    solution = fembs.solve(option, UNEVEN, space=space, source=source, boundary=fembs.Dirichlet(exact))
    wave = np.array([0.05, 0.03])
    gamma = -exact(*PAIRS.T, 0.0)[:, None, None] * np.outer(wave, wave)
    assert solution.gamma(PAIRS) == pytest.approx(gamma, abs=1e-8)


@pytest.mark.parametrize(
    ("option", "model", "spots"), [(EXCHANGE, UNEVEN, PAIRS), (CALL, NOT_FELLER, [90, 100, 110])]
)
def test_the_default_mesh_meets_the_closed_form(option, model, spots):
    solution = fembs.solve(option, model, space=fembs.QuadElements(), spot=spots)
    assert solution.value(spots) == pytest.approx(
        fembs.closed_form(option, model, spot=spots).value, abs=2e-4
    )


@pytest.mark.parametrize(
    "terms",
    [
        {"exercise": fembs.American()},
        {"exercise": fembs.Bermudan([0.5])},
        {"barrier": fembs.Barrier(lower=85, knock="in")},
        {"payoff": fembs.Payoff(lambda s: np.maximum(100 - s, 0))},
    ],
)
def test_contracts_agree_with_triangles(terms):
    option = replace(fembs.Option(fembs.Put(100), 1.0), **terms)
    quads, triangles = (
        fembs.solve(option, HESTON, space=kind(), spot=95).value(95)
        for kind in (fembs.QuadElements, fembs.TriangleElements)
    )
    assert quads == pytest.approx(triangles, abs=1e-3)


def test_a_model_and_a_form_of_your_own():
    own = fembs.Diffusion(
        drift=lambda x, y, t: (-0.03 * x, 0.03 * y),
        vol=lambda x, y, t: (0.2 * x, 0.3 * y),
        discount=0.05,
        bounds=[(0, None), (0, None)],
        correlation=0.4,
    )
    form = skfem.BilinearForm(lambda u, v, w: fembs.two_asset_spot_operator.form(u, v, w))
    space = fembs.QuadElements(degree=3, mesh=shuffled_quads(4, BOX))
    data = fembs.Dirichlet(lambda x, y, t: np.maximum(x - y, 0))
    built_in, *others = (
        fembs.solve(EXCHANGE, model, space=each, boundary=data).value(PAIRS)
        for model, each in ((UNEVEN, space), (own, space), (UNEVEN, replace(space, operator=form)))
    )
    assert np.array(others) == pytest.approx(np.array([built_in] * 2), abs=1e-7)


def test_studies_and_adaptivity_keep_quadrilaterals():
    space = fembs.QuadElements("legendre", degree=2, cells=6)
    table = fembs.study(EXCHANGE, UNEVEN, space=space, levels=3, spot=(100, 90))
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.2)
    adapted = fembs.adapt(EXCHANGE, UNEVEN, space=space, levels=3, goal=(100, 90))
    assert adapted["effectivity"] == pytest.approx(1, abs=0.1)
    assert adapted["cells"][-1] < 16 * 36 / 2
    mesh = adapted.solution.mesh
    # The constructor checks that the cells meet side to side.
    assert fembs.Mesh(mesh.points, mesh.cells).cells.shape[1] == 4


@pytest.mark.parametrize("family", ["bernstein", "legendre"])
def test_the_element_conforms_in_scikit_fem_on_any_mesh(family):
    mesh = shuffled_quads(3, ((0, 1), (0, 1)))
    element = fembs.QuadElements(family, degree=4).reference().element
    basis = skfem.Basis(skfem.MeshQuad(mesh.points.T, mesh.cells.T), element, intorder=12)
    projected = basis.interpolate(basis.project(lambda x: x[0] ** 3 * x[1]))
    x, y = np.asarray(basis.global_coordinates())
    assert projected.grad == pytest.approx(np.array([3 * x**2 * y, x**3]), abs=1e-8)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fembs.QuadElements(mesh=shuffled_mesh(2, BOX)), "use TriangleElements"),
        (lambda: fembs.TriangleElements(mesh=shuffled_quads(2, BOX)), "use QuadElements"),
        (lambda: fembs.QuadElements(degree=13), "'legendre' spans the same space"),
        (lambda: fembs.QuadElements("legendre", degree=33), "from 1 to 32"),
        (lambda: fembs.QuadElements(cells=300), "fewer cells"),
        (lambda: fembs.QuadElements(skfem.ElementQuadBFS()), "derivatives among its unknowns"),
        (lambda: fembs.QuadElements(skfem.ElementQuad0()), "not continuous"),
        (lambda: fembs.QuadElements(skfem.ElementQuadRT1()), "several components"),
        (lambda: fembs.QuadElements(skfem.ElementQuad2G()), "no basis on the reference cell"),
        (lambda: fembs.QuadElements(skfem.ElementTriP2()), "no quadrilateral"),
        (
            lambda: fembs.solve(CALL, fembs.BlackScholes(rate=0, vol=1), space=fembs.QuadElements()),
            "two factors",
        ),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(fembs.InputError, match=cause):
        make()
