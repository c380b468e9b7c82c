"""The second derivative of a continuous element, for equations that are not in divergence form."""

import numpy as np
from scipy import sparse

from ...util.arrays import Array, Matrix
from ..quadrature import lobatto
from .galerkin import Galerkin


def lumped_derivatives(space: Galerkin) -> tuple[Array, Matrix, Matrix, Matrix]:
    """Return the Gauss-Lobatto points, the maps to u′ and u″ there, and the map from values to ∫ f v dx.

    u″ is the weak derivative under that rule: ∫ u″ v = −∫ u′ v′ for each v of the space that is 0 at the
    ends. So at a vertex it includes the jump of the slope, divided by the vertex's weight. A term that is
    linear in it gives back the stiffness matrix, and the rule's diagonal mass keeps any Jacobian banded.
    """
    fractions, weights = lobatto(space.degree + 1)
    nodes = space.nodes
    widths = np.diff(space.nodes)[:, None]
    x = nodes[:-1, None] + widths * fractions
    # A vertex belongs to the cell on its right, so the last point of each cell is moved just inside it.
    x[:, -1] = np.nextafter(nodes[1:], -np.inf)
    values, slopes, curvatures = (space.evaluate(x.ravel(), order) for order in range(3))

    numbers = (space.degree * np.arange(len(x))[:, None] + np.arange(len(fractions))).ravel()
    points = np.append(x[:, :-1], nodes[-1])

    def gathering(entries: Array) -> Matrix:
        """Return the map that adds up, with these weights, what the cells have at each point."""
        return sparse.csr_array((entries.ravel(), (numbers, np.arange(x.size))), shape=(len(points), x.size))

    sides = np.zeros(x.shape)
    sides[1:, 0] = 1.0
    sides[:-1, -1] = -1.0
    integral, jump = gathering(widths * weights), gathering(sides)
    per_weight = sparse.diags_array(1 / integral.sum(axis=1), format="csr")
    first, second = per_weight @ integral @ slopes, per_weight @ (integral @ curvatures + jump @ slopes)
    tests = sparse.csr_array((integral @ values).T)
    # A function that is 0 at a point but for rounding would only widen the band.
    row_sizes = np.repeat(abs(tests).max(axis=1).toarray(), np.diff(tests.indptr))
    tests.data[np.abs(tests.data) < 1e-11 * row_sizes] = 0
    tests.eliminate_zeros()
    return points, first, second, tests
