import numpy as np
import pytest
from scipy.spatial import Delaunay

import fembs
from fembs import InputError
from fembs.mesh.mesh import Mesh

SQUARE = [[0, 0], [2, 0], [2, 2], [0, 2]]
HALVES = [[0, 1, 2], [0, 2, 3]]


def test_unused_vertices_are_dropped_and_the_rest_renumbered():
    mesh = Mesh([7, 3, -99, 1], [[1, 0], [1, 3]], boundaries={"lower": [3]})
    assert mesh.points[mesh.cells, 0].tolist() == [[3, 7], [3, 1]]
    assert mesh.points[mesh.boundaries["lower"]].item() == 1
    assert repr(mesh) == "<Mesh of 2 lines in [1, 7], boundaries ['lower']>"


@pytest.mark.parametrize("scale", [(1, 1), (1e6, 1e-3)])
def test_triangles_may_run_either_way_and_leave_a_hole(scale):
    rng = np.random.default_rng(0)
    points = np.vstack([SQUARE, rng.uniform(0.05, 1.95, (400, 2))])
    cells = Delaunay(points).simplices
    centre = np.hypot(*(points - 1).T).argmin()
    cells = rng.permuted(cells[(cells != centre).all(axis=1)], axis=1)
    assert len(Mesh(points * scale, cells).points) == len(points) - 1


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        ([1, 2], [], "empty"),
        ([1, np.nan], [[0, 1]], "finite"),
        ([1, 2], [[1, 2]], "from 0 to 1, not 2"),
        ([1, 2], [[0, 0.5]], "from 0 to 1, not 0.5"),
        ([1, 2], [[0, 1, 1]], r"shape \(k, 2\)"),
        ([[1, 2, 3]], [[0, 0]], r"shape \(n, 1\)"),
        ([1, 2], [[0, 1], [1, 1]], "degenerate cell of no length at 2"),
        ([1, 3, 2], [[0, 1], [1, 2]], r"\[1, 3\] and \[2, 3\] of the mesh overlap"),
        ([1, 2], [[0, 1], [1, 0]], "overlap"),
        ([1, 2, 3, 4], [[0, 1], [2, 3]], "gap from 2 to 3"),
        ([1, 2, 2, 4], [[0, 1], [2, 3]], "two vertices at 2"),
        ([[0.1, 0.1], [0.2, 0.4], [0.3, 0.7]], [[0, 1, 2]], "degenerate triangle"),
        (SQUARE, [*HALVES, [2, 1, 0]], "overlap along"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], r"overlap along the side \(0, 0\), \(2, 0\)"),
        ([*SQUARE, [1, 1]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]], r"vertex \(1, 1\) of the mesh lies on"),
        ([*SQUARE, [0, 0], [2, 2]], [[0, 1, 2], [4, 5, 3]], "without being joined"),
        ([*SQUARE, [1, 0.5], [3, 0.5], [3, 1]], [*HALVES, [4, 5, 6]], "crosses"),
        ([*SQUARE, [1, 0.5], [1.5, 0.5], [1.5, 1]], [*HALVES, [4, 5, 6]], "2 pieces"),
        ([*SQUARE, [3, 0], [4, 0], [4, 1]], [*HALVES, [4, 5, 6]], "2 pieces"),
        ([*SQUARE, [3, 2], [3, 3]], [*HALVES, [2, 4, 5]], r"pinched to a point at \(2, 2\)"),
    ],
)
def test_a_bad_mesh_is_refused_with_its_cause(points, cells, cause):
    with pytest.raises(InputError, match=cause):
        Mesh(points, cells)


@pytest.mark.parametrize(
    ("space", "payoff", "model"),
    [
        (
            fembs.FiniteElements(mesh=Mesh([-1, 1], [[0, 1]])),
            fembs.Put(1),
            fembs.BlackScholes(rate=0, vol=0.2),
        ),
        (
            fembs.TriangleElements(mesh=Mesh(np.array(SQUARE) - 1, HALVES)),
            fembs.Spread(fembs.Put(0)),
            fembs.TwoAssets(rate=0, vols=(0.2, 0.2), correlation=0),
        ),
    ],
)
def test_a_mesh_of_spots_cannot_be_negative(space, payoff, model):
    with pytest.raises(InputError, match="not their logarithms"):
        fembs.solve(fembs.Option(payoff, 1), model, space=space)


def test_a_boundary_must_be_made_of_sides():
    assert Mesh(SQUARE, HALVES, boundaries={"top": [[3, 2]]}).boundaries["top"].tolist() == [[3, 2]]
    with pytest.raises(InputError, match=r"'cut' has a part at \(2, 0\), \(0, 2\)"):
        Mesh(SQUARE, HALVES, boundaries={"cut": [[1, 3]]})


@pytest.mark.parametrize(
    "make",
    [
        lambda huge: Mesh([1, huge], [[0, 1]]),
        lambda huge: fembs.Put(huge),
        lambda huge: fembs.Bermudan(huge),
        lambda huge: fembs.BlackScholes(rate=-huge, vol=0.2),
    ],
)
def test_an_integer_beyond_double_precision_is_refused(make):
    with pytest.raises(InputError, match="too large for double precision"):
        make(10**400)
