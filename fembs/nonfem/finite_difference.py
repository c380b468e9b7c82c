"""Central finite differences."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..mesh.stencils import stencil_matrix
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation
from ..util.arrays import Array, Matrix
from .collocation import Collocation, CollocationSpace


@dataclass(frozen=True, kw_only=True, repr=False)
class FiniteDifferences(CollocationSpace):
    """Three-point central differences, of second order on uniform and smoothly graded grids.

    The unknowns are the values at the nodes, M is the identity and A is tridiagonal. Prices and Greeks
    between nodes come from the cubic through the four nearest.

    Parameters
    ----------
    cells : int, optional
        The number of intervals, at least 2.
    mesh : {"graded", "uniform"} or array_like
        A grading towards the kinks, equal cells, or the nodes as increasing spots.
    smoothing : bool
        Whether to correct the payoff's values next to each kink, which keeps the second order wherever the
        kink falls.
    """

    resolution = 64.0
    fewest_cells = 2

    def discretise(self, equation: OneFactorEquation) -> Discretisation:
        """Discretise an equation in this space."""
        return DifferenceCollocation(equation, self.nodes(equation), smoothing=self.smoothing)


def _central(nodes: Array, derivative: int) -> Matrix:
    return stencil_matrix(nodes, nodes, derivative, 3, first=np.arange(len(nodes)) - 1)


class DifferenceCollocation(Collocation):
    """Central differences on given nodes."""

    def __init__(self, equation: OneFactorEquation, nodes: Array, *, smoothing: bool) -> None:
        derivatives = [sparse.eye_array(len(nodes), format="csr"), _central(nodes, 1), _central(nodes, 2)]
        super().__init__(equation, nodes, derivatives, smoothing=smoothing)

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes the values at the nodes to a derivative at x."""
        matrix = stencil_matrix(self.nodes, x, derivative, 4)
        # At a node one weight is left, and stored zeros would widen the system's band.
        matrix.eliminate_zeros()
        return matrix
