"""Approximation by the Bernstein multi-scaling functions on [0, 1]."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import comb

from ..errors import InputError
from ..mesh.stencils import locate
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation, Space
from ..util import checks, limits
from ..util.arrays import Array, Matrix
from ..util.functions import sample
from ..util.linalg import rows_matrix
from .elements.line_bernstein import bernstein
from .elements.line_bernstein_dg import ElementLineBernsteinDG
from .interval.space import FiniteElements
from .quadrature import gauss


@dataclass(frozen=True, kw_only=True)
class MultiScaling(Space):
    """The functions ψᵢₙ(t) = Bᵢ(kt − n) on the n-th of k equal cells of [0, 1], and zero elsewhere.

    Function i of cell n is number n (m + 1) + i. Calling the basis at points gives the matrix that takes
    coefficients to values there. As the `space` of a solve, [0, 1] stands for the domain in the solve's
    coordinates, and interior penalties join the cells.

    Parameters
    ----------
    degree : int
        m, the degree of the Bernstein polynomials Bᵢ, from 1 to 25.
    cells : int
        k.
    """

    degree: int
    cells: int

    def __post_init__(self) -> None:
        each = ElementLineBernsteinDG(self.degree).interior_dofs * (self.degree + 8)
        checks.integer("cells", self.cells, at_least=1, at_most=limits.MAX_MATRIX_ENTRIES // each)

    def finite_elements(self) -> FiniteElements:
        """Return the same space as discontinuous elements on equal cells."""
        return FiniteElements("bernstein-dg", degree=self.degree, cells=self.cells, mesh="uniform")

    def discretise(self, equation: OneFactorEquation) -> Discretisation:
        """Discretise an equation in this space."""
        return self.finite_elements().discretise(equation)

    def __call__(self, t: ArrayLike, derivative: int = 0) -> Matrix:
        """Return every function, or a derivative within the cells, with a row for each of the points t."""
        checks.integer("derivative", derivative, at_least=0, at_most=limits.MAX_DEGREE)
        points = checks.array("t", t, at_least=0).ravel()
        count = self.degree + 1
        if points.max(initial=0) > 1:
            raise InputError(f"t must be at most 1, not {points.max():g}; scale the interval to [0, 1]")
        cells = locate(np.linspace(0, 1, self.cells + 1), points)
        values = np.column_stack(
            [bernstein(self.degree, i, self.cells * points - cells) for i in range(count)]
        )
        values = values @ np.linalg.matrix_power(self._derivative_block(), derivative).T
        return rows_matrix(cells[:, None] * count + np.arange(count), values, self.cells * count)

    def _derivative_block(self) -> Array:
        m = self.degree
        i = np.arange(self.degree + 1.0)
        return self.cells * (np.diag(m - i[:-1], -1) + np.diag(2 * i - m) - np.diag(i[1:], 1))

    def differentiation(self) -> Matrix:
        """Return the operational matrix D, with ψ′ = D ψ within the cells.

        Its k blocks follow from Bᵢ′ = (m − i + 1) Bᵢ₋₁ + (2i − m) Bᵢ − (i + 1) Bᵢ₊₁. The derivative of
        the function with the coefficients c has the coefficients Dᵀ c.
        """
        return sparse.kron(sparse.eye_array(self.cells), self._derivative_block(), format="csr")

    def _block(self) -> Array:
        m = self.degree
        i = np.arange(self.degree + 1)
        return np.outer(comb(m, i), comb(m, i)) / (self.cells * (2 * m + 1) * comb(2 * m, i[:, None] + i))

    def gram(self) -> Matrix:
        """Return Q = ∫ ψ ψᵀ dt, whose k blocks are C(m, i) C(m, j) / (k (2m + 1) C(2m, i + j))."""
        return sparse.kron(sparse.eye_array(self.cells), self._block(), format="csr")

    def project(self, function: Callable[..., ArrayLike], *, kinks: Sequence[float] = ()) -> Array:
        """Return the coefficients Q⁻¹ ∫ f ψ dt of the best approximation in L2, split at the kinks of f."""
        ends = np.union1d(np.linspace(0, 1, self.cells + 1), np.clip(checks.array("kinks", kinks), 0, 1))
        points, weights = gauss(self.degree + 8)
        t = (ends[:-1, None] + np.outer(np.diff(ends), points)).ravel()
        values = checks.array("function", sample("function", function, t))
        moments = self(t).T @ (values * np.outer(np.diff(ends), weights).ravel())
        return np.linalg.solve(self._block(), moments.reshape(self.cells, -1).T).T.ravel()

    def error_bound(self, largest_derivative: float) -> float:
        """Return M / ((m + 1)! kᵐ⁺¹ √(2m + 3)), which bounds the projection's L2 error if |f⁽ᵐ⁺¹⁾| ≤ M."""
        m = self.degree
        largest = checks.number("largest_derivative", largest_derivative, at_least=0)
        return largest / (math.factorial(m + 1) * float(self.cells) ** (m + 1) * math.sqrt(2 * m + 3))
