"""Cubic B-spline collocation."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation
from ..util.arrays import Array, Matrix
from .collocation import Collocation, CollocationSpace


@dataclass(frozen=True, kw_only=True, repr=False)
class BSplines(CollocationSpace):
    """Collocation at the knots of a cubic spline: second order, with tridiagonal matrices.

    The price is twice continuously differentiable, so gamma has no jumps. The spline is a parabola in the
    first and the last cell, which leaves one unknown for each node.

    Parameters
    ----------
    cells : int, optional
        The number of intervals, at least 3.
    mesh : {"graded", "uniform"} or array_like
        A grading towards the kinks, equal cells, or the knots as increasing spots.
    smoothing : bool
        Whether to correct the payoff's values next to each kink, which keeps the second order wherever the
        kink falls.
    """

    resolution = 64.0

    def discretise(self, equation: OneFactorEquation) -> Discretisation:
        """Discretise an equation in this space."""
        return SplineCollocation(equation, self.nodes(equation), smoothing=self.smoothing)


class SplineCollocation(Collocation):
    """The cubic spline on given knots."""

    def __init__(self, equation: OneFactorEquation, nodes: Array, *, smoothing: bool) -> None:
        self._knots = np.pad(nodes, 3, mode="edge")
        # The derivative of a spline is a spline of one degree less, whose coefficients are differences.
        differences = [sparse.eye_array(len(nodes) + 2, format="csr")]
        for degree in (3, 2, 1):
            knots = self._knots[4 - degree : degree - 4]
            weights = degree / (knots[degree:] - knots[:-degree])
            shape = len(weights), len(weights) + 1
            differences.append(
                sparse.diags_array([-weights, weights], offsets=[0, 1], shape=shape).tocsr() @ differences[-1]
            )
        ends = _parabolic_ends(differences.pop())
        self._coefficients = [each @ ends for each in differences]
        derivatives = [self.evaluate(nodes, order) for order in range(3)]
        super().__init__(equation, nodes, derivatives, smoothing=smoothing)

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes coefficients to a derivative at x."""
        knots = self._knots[derivative : len(self._knots) - derivative]
        splines = BSpline.design_matrix(x, knots, 3 - derivative, extrapolate=True)
        return sparse.csr_array(splines) @ self._coefficients[derivative]


def _parabolic_ends(third: Matrix) -> Matrix:
    """Return the map from the unknowns to all the spline's coefficients.

    `third` takes the coefficients to each cell's third derivative. The second and the last but one
    coefficient are eliminated by making that derivative vanish in the two end cells.
    """
    count = third.shape[1]
    tied = np.array([1, count - 2])
    free = np.delete(np.arange(count), tied)
    ends = third[[0, -1]]
    same = sparse.eye_array(count, format="csc")
    ties = sparse.csr_array(np.linalg.inv(ends[:, tied].toarray())) @ ends[:, free]
    return (same[:, free] - same[:, tied] @ ties).tocsr()
