"""Dupire's forward equation on spectral elements in the log strike x.

Divided by a = ½σ², the equation of the call price C(x, T) has the weak form

    ∫ (C_T + (r − q) C′ + q C) v / a dx + ∫ C′v′ + C′v dx = 0.

The first integral is taken by the Gauss-Lobatto rule on the elements' own points. The mass matrix is then
diagonal, and a jump of the volatility at a node needs no term of its own.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from skfem import BilinearForm

from ..fem import forms
from ..fem.elements.line_lagrange import ElementLineLagrange
from ..fem.interval.galerkin import interval_basis
from ..fem.interval.reference import own_reference_cell
from ..fem.quadrature import lobatto
from ..util.arrays import Array, Matrix


class DupireElements:
    """Lagrange elements of one degree on increasing nodes. The unknowns are the values at `points`.

    Attributes
    ----------
    cell_points, cell_weights : ndarray
        The Gauss-Lobatto rule, with a row for each cell.
    points, weights : ndarray
        The same with each inner node listed once, from left to right.
    operator : Matrix
        The matrix of `forms.dupire_operator`.
    """

    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes, self.degree = nodes, degree
        self._cell = own_reference_cell(ElementLineLagrange, degree)
        self.basis = interval_basis({degree: self._cell}, nodes, np.full(len(nodes) - 1, degree))
        points, weights = lobatto(degree + 1)
        widths = np.diff(nodes)[:, None]
        self.cell_points = nodes[:-1, None] + widths * points
        self.cell_weights = widths * weights
        self.points = np.append(self.cell_points[:, :-1], nodes[-1])
        self.weights = self.lumped(self.cell_weights)
        self.operator = self._assemble(forms.dupire_operator)

    def lumped(self, by_cell: Array) -> Array:
        """Sum the entries of each cell's points into the unknowns."""
        total = np.append(by_cell[:, :-1], 0.0)
        total[self.degree :: self.degree] += by_cell[:, -1]
        return total

    @cached_property
    def convection(self) -> Matrix:
        """The matrix of ∫ u′v dx."""
        return self._assemble(forms.log_operator, diffusion=0.0, drift=-1.0, rate=0.0)

    def _assemble(self, form: BilinearForm, **coefficients: Any) -> Matrix:
        entries = self._cell.cell_matrices(form, self.nodes, **coefficients)
        rows, columns = np.broadcast_arrays(self.basis.dofs[:, :, None], self.basis.dofs[:, None, :])
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))
