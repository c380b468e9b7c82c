import numpy as np
import pytest
import skfem
from skfem.refdom import RefLine
from support import MODEL, PUT, SPOTS, fitted_order, l2_error

import fembs


def exact(spots):
    return fembs.closed_form(PUT, MODEL, spot=spots).value


@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("family", ["bernstein", "legendre", "lagrange"])
def test_l2_order_is_degree_plus_one(family, degree, coordinates):
    counts, errors = [32, 64, 128], []
    for cells in counts:
        space = fembs.FiniteElements(family, degree=degree, cells=cells)
        solution = fembs.solve(
            PUT, MODEL, space=space, coordinates=coordinates, scheme=fembs.Radau(5), steps=16
        )
        errors.append(l2_error(solution, exact))
    assert fitted_order(counts, errors) == pytest.approx(degree + 1, abs=0.15)


def test_one_legendre_cell_converges_exponentially():
    def error(degree):
        space = fembs.FiniteElements("legendre", degree=degree, cells=1)
        return np.abs(
            fembs.solve(PUT, MODEL, space=space, domain=(35, 290)).value(SPOTS) - exact(SPOTS)
        ).max()

    assert error(32) < error(16) / 100
    assert error(48) < min(error(32) / 100, 1e-8)


def test_highest_bernstein_degree_is_still_accurate():
    solution = fembs.solve(PUT, MODEL, space=fembs.FiniteElements("bernstein", degree=25, cells=3))
    assert solution.value(SPOTS) == pytest.approx(exact(SPOTS), abs=1e-6)


def test_bernstein_functions_are_positive_and_sum_to_one():
    x = np.linspace(0, 1, 21)[None]
    values, slopes = zip(*(fembs.ElementLineBernstein(7).lbasis(x, i) for i in range(8)), strict=True)
    assert np.min(values) >= 0
    assert np.sum(values, axis=0) == pytest.approx(1)
    assert np.sum(slopes, axis=0) == pytest.approx(0, abs=1e-12)


class SineBubbles(skfem.ElementH1):
    """Not a polynomial, and its ``maxdeg`` only a hint."""

    refdom, nodal_dofs, interior_dofs, maxdeg = RefLine, 1, 2, 3
    dofnames, doflocs = ("u",) * 3, np.array([[0.0], [1.0], [0.3], [0.6]])

    def lbasis(self, points, i):
        x = points[0]
        if i < 2:
            return (x, np.array([1 + 0 * x])) if i else (1 - x, np.array([-1 + 0 * x]))
        k = (i - 1) * np.pi
        return np.sin(k * x), np.array([k * np.cos(k * x)])


@pytest.mark.parametrize(
    "element", [skfem.ElementLineP1(), skfem.ElementLineP2(), skfem.ElementLineMini(), SineBubbles()]
)
def test_foreign_elements_solve(element):
    solution = fembs.solve(PUT, MODEL, space=fembs.FiniteElements(element, cells=200))
    assert solution.value(SPOTS) == pytest.approx(exact(SPOTS), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"element": "bernstien"}, "did you mean 'bernstein'"),
        ({"element": "bernstein", "degree": 29}, "legendre"),
        ({"element": "legendre", "degree": 10**6}, "degree must be from 1 to 64"),
        ({"degree": 0}, "degree"),
        ({"degree": 2.5}, "whole number"),
        ({"cells": 10**9}, "cells must be from"),
        ({"mesh": [50, 120, 100, 200]}, "100 follows 120"),
        ({"mesh": [50, np.nan, 200]}, "finite"),
        ({"mesh": [50, 100, 200], "cells": 7}, "leave cells out"),
        ({"element": skfem.ElementTriP1()}, "line element"),
    ],
)
def test_bad_spaces_are_refused(arguments, cause):
    with pytest.raises(fembs.InputError, match=cause):
        fembs.FiniteElements(**arguments)
