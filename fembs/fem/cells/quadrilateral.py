"""A quadrilateral element, tabulated as products of Legendre polynomials."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from skfem import Element

from ...mesh.quadrilaterals import oriented
from ...mesh.shapes import QUADRILATERAL, barycentric
from ...util.arrays import Array
from ..elements.cell_checks import values_of
from ..elements.line import ElementLine
from ..elements.line_legendre import ElementLineLegendre
from ..elements.quad_tensor import ElementQuadTensor, tensor_indices
from ..quadrature import gauss, lobatto
from .quadrature import triangle_rule
from .reference import ReferenceElement, Rule

_DERIVATIVES = [[(0, 0)], [(1, 0), (0, 1)], [(2, 0), (1, 1), (1, 1), (0, 2)]]


class ReferenceQuadrilateral(ReferenceElement):
    """A quadrilateral's functions as series in Pᵢ(2ξ − 1) Pⱼ(2η − 1), found unless they are given."""

    shape = QUADRILATERAL

    def __init__(self, element: Element, series: Array | None = None) -> None:
        self.element = element
        p = self.degree = self.highest_degree = int(element.facet_dofs) + 1
        self.total_degree = 2 * p
        full = np.array([0, 1, *lobatto(p + 1)[0][1:-1]])[tensor_indices(p)]
        self.nodes = full[: 4 * p + element.interior_dofs]
        if series is None:
            series = np.linalg.solve(self.polynomials(full).T, values_of(element, full))
        self.series = series

    def polynomials(self, local: Array, derivative: tuple[int, int] = (0, 0)) -> Array:
        """Return the products, or a derivative, at points of the shape (..., 2), along a new first axis."""
        first, second = (
            np.moveaxis(self._legendre(local[..., axis], order), -1, 0)
            for axis, order in enumerate(derivative)
        )
        return (first[:, None] * second).reshape(len(first) ** 2, *local.shape[:-1])

    def _legendre(self, x: Array, order: int = 0) -> Array:
        table = legendre.legvander(2 * x - 1, self.degree)
        series = legendre.legder(np.eye(self.degree + 1), order, scl=2)
        return table[..., : len(series)] @ series if order else table

    def moments(self, local: Array, weights: Array) -> Array:
        """Return each function's weighted sum over each row of points, one variable at a time."""
        first, second = self._legendre(local[..., 0]), self._legendre(local[..., 1])
        sums = (first * weights[..., None]).transpose(0, 2, 1) @ second
        return sums.reshape(len(sums), len(self.series)) @ self.series

    def tabulate(self, local: Array, order: int = 0) -> Array:
        """Return the 2ᵒʳᵈᵉʳ derivatives of an order at points, with shape (derivative, point, function)."""
        return np.array([self.polynomials(local, each).T @ self.series for each in _DERIVATIVES[order]])

    def rule(self, count: int, power: float = 0.0, touching: int = 0) -> Rule:
        """Return the tensor Gauss rule or, where the weight is singular, the rules of two triangles."""
        if not touching:
            points, weights = gauss(count)
            grid = np.stack(np.meshgrid(points, points), axis=-1).reshape(-1, 2)
            return grid, np.outer(weights, weights).ravel()
        halves = []
        for corners in self.shape.triangles.tolist():
            own = sum((touching >> corner & 1) << place for place, corner in enumerate(corners))
            points, weights = triangle_rule(count + self.degree, power, own)
            halves.append((barycentric(points) @ self.shape.corners[corners], weights))
        points, weights = map(np.concatenate, zip(*halves, strict=True))
        return points, weights

    def ordered(self, cells: Array) -> Array:
        """List each cell's corners so that neighbours run the same way along the side that they share."""
        return oriented(cells)

    def for_coefficients(self) -> ReferenceElement:
        """Return the Legendre quadrilateral of one degree more."""
        return tensor_quadrilateral(ElementLineLegendre, self.degree + 1)

    def distances(self, offsets: Array) -> Array:
        """Return the squared lengths of reference vectors."""
        return (offsets**2).sum(axis=-1)


@lru_cache(maxsize=32)
def tensor_quadrilateral(family: type[ElementLine], degree: int) -> ReferenceQuadrilateral:
    """Tabulate the tensor product of one of our line elements, once for each degree."""
    return ReferenceQuadrilateral(ElementQuadTensor(family(degree)))
