"""A triangle element, tabulated in Bernstein form."""

from functools import cache, cached_property

import numpy as np
from skfem import Element, ElementTriP3

from ...mesh.shapes import TRIANGLE
from ...util.arrays import Array
from ..elements.cell_checks import values_of
from ..elements.tri_bernstein import ElementTriBernstein, bernstein_table, differentiation, multi_indices
from ..quadrature import lobatto
from .quadrature import triangle_rule
from .reference import ReferenceElement, Rule

_CUBIC = ElementTriP3()
_HIGHEST_FOR_COEFFICIENTS = 8


class ReferenceTriangle(ReferenceElement):
    """A triangle's functions as series of Bernstein polynomials, which are found unless they are given."""

    shape = TRIANGLE
    cubic_points = _CUBIC.doflocs
    """The ten points that fix a cubic."""

    def __init__(self, element: Element, series: Array | None = None) -> None:
        self.element = element
        self.degree = int(element.facet_dofs) + 1
        p = self.highest_degree = self.total_degree = int(element.maxdeg)
        full = _nodes(p)
        self.nodes = np.vstack([_nodes(self.degree)[: 3 * self.degree], full[3 * p :]])
        if series is None and type(element) is ElementTriBernstein:
            series = np.eye(self.count)
        elif series is None:
            series = np.linalg.solve(self.polynomials(full).T, values_of(element, full))
        self.series = series
        slopes = differentiation(p) @ series
        curvatures = (differentiation(p - 1)[:, None] @ slopes).reshape(4, -1, self.count)
        self._by_order = [series[None], slopes, curvatures]

    def polynomials(self, local: Array) -> Array:
        """Return the Bernstein polynomials at points of the shape (..., 2), along a new first axis."""
        return bernstein_table(self.highest_degree, local[..., 0], local[..., 1])

    def moments(self, local: Array, weights: Array) -> Array:
        """Return each function's weighted sum over each row of points."""
        return np.einsum("ipq,pq->pi", self.polynomials(local), weights) @ self.series

    def tabulate(self, local: Array, order: int = 0) -> Array:
        """Return the 2ᵒʳᵈᵉʳ derivatives of an order at points, with shape (derivative, point, function)."""
        return bernstein_table(self.highest_degree - order, *local.T).T @ self._by_order[order]

    def rule(self, count: int, power: float = 0.0, touching: int = 0) -> Rule:
        """Return `triangle_rule`."""
        return triangle_rule(count, power, touching)

    def ordered(self, cells: Array) -> Array:
        """Sort each cell's vertices."""
        return np.sort(cells, axis=1)

    def for_coefficients(self) -> ReferenceElement:
        """Return the Bernstein triangle of one degree more."""
        return bernstein_triangle(min(self.degree + 1, _HIGHEST_FOR_COEFFICIENTS))

    def distances(self, offsets: Array) -> Array:
        """Return the squared lengths of reference vectors, in an equilateral triangle."""
        return (offsets**2).sum(axis=-1) + offsets.prod(axis=-1)

    @property
    def floating_nodes(self) -> slice:
        """The vertices, at an even degree."""
        return slice(0 if self.degree % 2 else 3)

    @cached_property
    def _products(self) -> Array:
        """The integrals of each pair of derivatives of two functions, times each cubic Lagrange function."""
        points, weights = triangle_rule(self.highest_degree + 3)
        derivatives = self.first_derivatives(points)
        cubics = np.array([_CUBIC.lbasis(points.T, i)[0] for i in range(10)]) * weights
        tests = derivatives.transpose(0, 2, 1)[None, :, None] * cubics[:, None]
        return (tests @ derivatives[:, None, None]).reshape(-1, self.count**2)

    def integrate_cubics(self, densities: Array) -> Array:
        """Return the cell matrices for densities that are cubic, and given at the `cubic_points`."""
        flat = densities.transpose(2, 0, 1, 3).reshape(densities.shape[2], -1) @ self._products
        return flat.reshape(-1, self.count, self.count)


def _nodes(degree: int) -> Array:
    """Return the nodes of a Lagrange triangle: the vertices, then each side, then the interior."""
    lobatto_points = lobatto(degree + 1)[0][multi_indices(degree)]
    return (lobatto_points + (1 - lobatto_points.sum(axis=1, keepdims=True)) / 3)[:, 1:]


@cache
def bernstein_triangle(degree: int) -> ReferenceTriangle:
    """Tabulate the Bernstein element, once for each degree."""
    return ReferenceTriangle(ElementTriBernstein(degree))
