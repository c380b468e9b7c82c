"""The Bernstein element on triangles."""

import math
from functools import cache

import numpy as np
from skfem import DiscreteField, ElementH1, Mapping
from skfem.refdom import RefTri

from ...util import checks
from ...util.arrays import Array


@cache
def multi_indices(degree: int) -> Array:
    """Return the powers of the three barycentric coordinates, in scikit-fem's order of the unknowns.

    That is the vertices, then each edge from its first vertex to its second, then the interior.
    """
    if degree <= 0:
        return np.zeros((degree + 1, 3), dtype=int)
    unit = np.eye(3, dtype=int)
    inner = range(1, degree)
    edges = [(degree - k) * unit[a] + k * unit[b] for a, b in RefTri.facets for k in inner]
    interior = [(degree - j - k, j, k) for j in inner for k in range(1, degree - j)]
    return np.array([*degree * unit, *edges, *interior])


@cache
def _multinomials(degree: int) -> Array:
    powers = multi_indices(degree).tolist()
    return np.array([math.comb(degree, i) * math.comb(j + k, j) for i, j, k in powers], dtype=float)


def bernstein_table(degree: int, x: Array, y: Array) -> Array:
    """Return all the polynomials of a degree at reference points, along a new first axis."""
    powers = np.ones((max(degree, 0) + 1, 3, *np.shape(x)))
    barycentric = np.array([1 - x - y, x, y])
    for k in range(degree):
        np.multiply(powers[k], barycentric, out=powers[k + 1])
    i, j, k = multi_indices(degree).T
    table = powers[i, 0]
    table *= powers[j, 1]
    table *= powers[k, 2]
    table *= _multinomials(degree).reshape(-1, *(1,) * np.ndim(x))
    return table


@cache
def differentiation(degree: int) -> Array:
    """Return the two matrices that take Bernstein coefficients to those of ∂/∂x and ∂/∂y, a degree lower."""
    if degree <= 0:
        return np.zeros((2, 0, degree + 1))
    lower, own = multi_indices(degree - 1), multi_indices(degree)
    raised = [((lower + unit)[:, None] == own).all(axis=2) for unit in np.eye(3, dtype=int)]
    return degree * (np.array(raised[1:], dtype=float) - raised[0])


class ElementTriBernstein(ElementH1):
    """Bernstein polynomials p!/(i! j! k!) λ₀ⁱ λ₁ʲ λ₂ᵏ of the barycentric coordinates, with i + j + k = p.

    The basis is positive and sums to one. Functions on an edge are numbered from its vertex of lower global
    number, so the element is conforming however the cells list their vertices.

    Parameters
    ----------
    degree : int
        p, from 1 to 14. scikit-fem's own rules integrate products up to p = 9; beyond, give
        ``skfem.Basis`` a ``quadrature``.
    """

    nodal_dofs = 1
    refdom = RefTri
    max_degree = 14

    def __init__(self, degree: int) -> None:
        self.degree = self.maxdeg = checks.integer("degree", degree, at_least=1, at_most=self.max_degree)
        self.facet_dofs = degree - 1
        self.interior_dofs = (degree - 1) * (degree - 2) // 2
        self.dofnames = ["u"] * (1 + self.facet_dofs + self.interior_dofs)
        self.doflocs = multi_indices(degree)[:, 1:] / degree

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        """Return function i and its gradient on the reference triangle."""
        slopes = differentiation(self.degree)[:, :, i]
        lower = bernstein_table(self.degree - 1, X[0], X[1])
        return bernstein_table(self.degree, X[0], X[1])[i], np.tensordot(slopes, lower, axes=1)

    def gbasis(self, mapping: Mapping, X: Array, i: int, tind: Array | None = None) -> tuple[DiscreteField]:
        """Return function i on each cell, mirrored along those edges that the cell lists backwards."""
        (own,) = super().gbasis(mapping, X, i, tind)
        if not 3 <= i < 3 + 3 * self.facet_dofs:
            return (own,)
        edge, place = divmod(i - 3, self.facet_dofs)
        first, second = mapping.mesh.t[RefTri.facets[edge]][:, slice(None) if tind is None else tind]
        (mirrored,) = super().gbasis(mapping, X, i + self.facet_dofs - 1 - 2 * place, tind)
        backwards = (first > second)[:, None]
        value = np.where(backwards, np.asarray(mirrored), np.asarray(own))
        return (DiscreteField(value, np.where(backwards, mirrored.grad, own.grad)),)
