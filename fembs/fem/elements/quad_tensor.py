"""Tensor products of a line element, on quadrilaterals."""

import numpy as np
from skfem import DiscreteField, ElementH1, Mapping
from skfem.refdom import RefQuad

from ...util.arrays import Array
from .line import ElementLine

DIRECTED_SIDES = np.array([[0, 1], [1, 2], [3, 2], [0, 3]])
"""The sides of the reference square in scikit-fem's order, each in the direction of its axis."""


class ElementQuadTensor(ElementH1):
    """The products φᵢ(ξ) φⱼ(η) of the functions of a line element: the space Qₚ, in that element's basis.

    Where neighbours run along a side in opposite directions, one of them mirrors its functions there. So the
    element is conforming however the cells list their corners.
    """

    refdom = RefQuad
    nodal_dofs = 1

    def __init__(self, line: ElementLine) -> None:
        self.line = line
        self.degree = line.degree
        self.maxdeg = 2 * line.degree
        self.facet_dofs = self.degree - 1
        self.interior_dofs = (self.degree - 1) ** 2
        self.dofnames = ["u"] * (1 + self.facet_dofs + self.interior_dofs)
        self._factors = tensor_indices(self.degree)
        self.doflocs = line.doflocs[self._factors, 0]

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        """Return function i and its gradient on the reference square."""
        (f, df), (g, dg) = map(self.line.shape_function, X, self._factors[i].tolist())
        return f * g, np.array([df * g, f * dg])

    def gbasis(self, mapping: Mapping, X: Array, i: int, tind: Array | None = None) -> tuple[DiscreteField]:
        """Return function i on each cell, mirrored along a side that the cell's neighbour runs against."""
        (own,) = super().gbasis(mapping, X, i, tind)
        if not 4 <= i < 4 + 4 * self.facet_dofs:
            return (own,)
        mesh = mapping.mesh
        side = (i - 4) // self.facet_dofs
        starts = np.empty(mesh.facets.shape[1], dtype=int)
        starts[mesh.t2f] = mesh.t[DIRECTED_SIDES[:, 0]]
        backwards = starts[mesh.t2f[side]] != mesh.t[DIRECTED_SIDES[side, 0]]
        if tind is not None:
            backwards = backwards[tind]
        if not backwards.any():
            return (own,)
        mirrored = X.copy()
        mirrored[side % 2] = 1 - X[side % 2]
        value, slopes = self.lbasis(mirrored, i)
        slopes[side % 2] *= -1
        gradient = (mapping.invDF(X, tind) * slopes.reshape(2, 1, -1, X.shape[-1])).sum(axis=0)
        backwards = backwards[:, None]
        value = np.where(backwards, value, np.asarray(own))
        return (DiscreteField(value, np.where(backwards, gradient, own.grad)),)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.line!r})"


def tensor_indices(degree: int) -> Array:
    """Return the line element's functions in ξ and in η, for the vertices, each side, and the interior."""
    inner = range(2, degree + 1)
    sides = (
        [(k, 0) for k in inner] + [(1, k) for k in inner] + [(k, 1) for k in inner] + [(0, k) for k in inner]
    )
    return np.array([(0, 0), (1, 0), (1, 1), (0, 1), *sides, *((j, k) for j in inner for k in inner)])
