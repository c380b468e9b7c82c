"""The cubic Hermite element."""

import numpy as np
import skfem
from numpy.polynomial import Polynomial

from ...util.arrays import Array

_FUNCTIONS = [Polynomial(powers) for powers in ([1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1])]


class ElementLineHermite(skfem.ElementLineHermite):
    """Cubics with a continuous slope, whose unknowns are u and ∂u/∂x at each vertex.

    The functions are those of scikit-fem's element, but mapped from the reference cell. That one inverts a
    matrix of powers of x for each cell, which loses digits on small cells, and keeps it for the next mesh.
    """

    def lbasis(self, points: Array, index: int) -> tuple[Array, Array]:
        """Return one function on the reference cell, and its gradient."""
        function = _FUNCTIONS[index]
        return function(points[0]), function.deriv()(points)

    def gbasis(
        self, mapping: skfem.Mapping, points: Array, index: int, tind: Array | None = None
    ) -> tuple[skfem.DiscreteField]:
        """Return one function on the cells `tind`, with two derivatives. Slope functions scale with h."""
        widths = 1 / mapping.invDF(points, tind)[0, 0]
        value, slope, curvature = (
            _FUNCTIONS[index].deriv(order)(points[0]) * widths ** (index % 2 - order) for order in range(3)
        )
        return (skfem.DiscreteField(value=value, grad=slope[None], hess=curvature[np.newaxis, np.newaxis]),)

    def __repr__(self) -> str:
        return "ElementLineHermite()"
