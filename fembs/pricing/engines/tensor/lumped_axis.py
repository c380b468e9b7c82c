"""One axis of a tensor grid of quadratic elements, whose forms are integrated by Simpson's rule."""

from functools import cache, cached_property

import numpy as np
from skfem import BilinearForm

from ....fem.elements.line_lagrange import ElementLineLagrange
from ....fem.interval.reference import ReferenceCell
from ....fem.quadrature import lobatto
from ....util.arrays import Array
from ..interval.lumped import lumped_bands, with_midpoints

_LEFT_TO_RIGHT = [0, 2, 1]
_POWERS = np.arange(5)


@cache
def simpson_cell() -> ReferenceCell:
    """Return the element, with its own nodes for quadrature points."""
    cell = ReferenceCell(ElementLineLagrange(2))
    cell.points, cell.weights = lobatto(3)
    return cell


class LumpedAxis:
    """Nodes and midpoints, whose values are the unknowns.

    Where a diffusion vanishes at an end, as at v = 0, the end's row is the equation itself at that point.
    So no weight is needed when Feller's condition fails.

    Parameters
    ----------
    ridge : float, optional
        A node at which the solution may keep a kink.
    """

    def __init__(self, nodes: Array, ridge: float | None = None) -> None:
        self.nodes = nodes
        self.points = with_midpoints(nodes)
        self._ridge = ridge
        self.widths = np.diff(nodes)[:, None]
        self.by_cell = nodes[:-1, None] + self.widths * simpson_cell().points

    @cached_property
    def masses(self) -> Array:
        """The diagonal of M."""
        unknowns = 2 * np.arange(len(self.widths))[:, None] + np.arange(3)
        return np.bincount(unknowns.ravel(), (self.widths * simpson_cell().weights).ravel())

    def bands(self, form: BilinearForm, **coefficients: float | Array) -> Array:
        """Return the five diagonals, by rows, of −M⁻¹A for coefficients of the shape (form, cell, point)."""
        matrices = simpson_cell().cell_matrices(form, self.nodes, **coefficients)
        return -lumped_bands(matrices.take(_LEFT_TO_RIGHT, -1).take(_LEFT_TO_RIGHT, -2), self.widths)

    @cached_property
    def _quartics(self) -> tuple[Array, Array]:
        """For each inner node, the length of its two cells and the map from their values to a series."""
        lengths = self.nodes[2:] - self.nodes[:-2]
        points = self.points[2 * np.arange(len(lengths))[:, None] + _POWERS]
        offsets = (points - self.nodes[1:-1, None]) / lengths[:, None]
        return lengths, np.linalg.inv(offsets[..., None] ** _POWERS)

    def stencils(self, x: Array, orders: int) -> tuple[Array, Array]:
        """Return five unknowns for each position, and their weights in the derivatives below `orders`.

        They are those of the quartic on the two cells at the nearest node, since the values at the points are
        more accurate than the quadratics between them.
        """
        node = np.searchsorted(self.points[1::2], x)
        if self._ridge is not None:
            node += (self.nodes[node] == self._ridge) * np.where(x >= self._ridge, 1, -1)
        window = np.clip(node - 1, 0, len(self.nodes) - 3)
        lengths, series = (each[window] for each in self._quartics)
        powers = np.zeros((len(x), orders, 5))
        powers[:, 0] = np.vander((x - self.nodes[window + 1]) / lengths, 5, increasing=True)
        for order in range(1, orders):
            powers[:, order, 1:] = powers[:, order - 1, :-1] * _POWERS[1:] / lengths[:, None]
        return 2 * window[:, None] + _POWERS, powers @ series

    def neighbours(self, x: Array) -> Array:
        """Return the two unknowns on either side of each position."""
        return np.clip(np.searchsorted(self.points, x), 1, len(self.points) - 1)[:, None] + [-1, 0]
