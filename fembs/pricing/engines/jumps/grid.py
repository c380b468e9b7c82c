"""Lagrange elements in log S, continued beyond each end by a function that is linear in S.

The unknowns are the values at increasing spots. The first two and the last two define those linear functions,
on which diffusion and jumps have no effect. So the system M u′ + A u = 0 needs no boundary data.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ....fem import forms
from ....fem.convolution import gauss_points
from ....fem.elements.line_lagrange import ElementLineLagrange
from ....fem.interval.galerkin import interval_basis
from ....fem.interval.reference import own_reference_cell
from ....fem.interval.weak_form import CoefficientFit, interval_form
from ....fem.quadrature import gauss, lobatto
from ....mesh.stencils import locate
from ....models.jumps.form import JumpForm
from ....models.jumps.problem import JumpProblem
from ....pde.coordinates import LOG
from ....pde.derivatives import Derivatives
from ....stepping.profiles import Profile
from ....util.arrays import Array, Matrix

_OUTER_FACTORS = 1e-3, 2.0
"""The outermost spots, as multiples of the ends."""
ENDS = np.array([0, 1, -2, -1])
"""The unknowns that define the two linear continuations."""


class Grid:
    """The elements on a mesh of log spots. `viscosity` is added to ½σ², to stabilise pure transport.

    Attributes
    ----------
    spots : ndarray
        The spot of each unknown.
    dofs : ndarray
        Each cell's unknowns.
    """

    def __init__(self, problem: JumpProblem, nodes: Array, degree: int, viscosity: float = 0.0) -> None:
        self.nodes = nodes
        self.degree = degree
        self._viscosity = viscosity
        self._law = problem.law
        self.cell = cell = own_reference_cell(ElementLineLagrange, degree)
        self._basis = interval_basis({degree: cell}, nodes, np.full(len(nodes) - 1, degree))
        self._fit = CoefficientFit(cell, nodes)
        self.dofs = self._basis.dofs + 1
        self.size = self._basis.size + 2
        inner = np.append(nodes[:-1, None] + np.diff(nodes)[:, None] * lobatto(degree + 1)[0][:-1], nodes[-1])
        below, above = nodes[[0, -1]] + np.log(_OUTER_FACTORS)
        self.x = np.concatenate([[below], inner, [above]])
        self.spots = np.exp(self.x)

    def cell_masses(self) -> Array:
        """Return the cell matrices of M."""
        return self.cell.cell_matrices(forms.mass, self.nodes)

    def cell_operators(self, problem: JumpProblem, t: float) -> Array:
        """Return the cell matrices of the local part of A."""
        form, terms = interval_form(problem, LOG, self._fit, t)
        terms["diffusion"] = terms["diffusion"] + self._viscosity
        terms["drift"] = terms["drift"] - self._viscosity
        return self.cell.cell_matrices(form, self.nodes, **terms)

    def line_operators(self, problem: JumpProblem, t: float) -> Array:
        """Return, for each end, the 2 × 2 matrix of r V − (r − q) S V_S on the linear continuation."""
        spots = self.spots[ENDS].reshape(2, 2)
        slopes = spots[:, :, None] * np.array([-1.0, 1.0]) / np.diff(spots)[:, :, None]
        return problem.rate(t) * np.eye(2) - problem.carry(t) * slopes

    def dense(self, by_cell: Array) -> Array:
        """Assemble cell matrices into a dense matrix."""
        places = self.dofs[:, :, None] * self.size + self.dofs[:, None, :]
        return np.bincount(places.ravel(), by_cell.ravel(), self.size**2).reshape(self.size, self.size)

    def lines(self, spots: Array) -> Array:
        """Return the weights of the unknowns `ENDS` at spots beyond the mesh."""
        lowest, low, high, highest = self.spots[ENDS]
        below = spots < high
        up = (spots - high) / (highest - high)
        down = (low - spots) / (low - lowest)
        return np.column_stack([down * below, (1 - down) * below, (1 - up) * ~below, up * ~below])

    def _line_slopes(self, spots: Array) -> Array:
        """Return the derivatives of those weights in log S."""
        below = spots < self.spots[-2]
        gaps = np.diff(self.spots[ENDS])
        lower, upper = spots * below / gaps[0], spots * ~below / gaps[2]
        return np.column_stack([-lower, lower, -upper, upper])

    def basis_at(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes the unknowns to a derivative at log spots within the mesh."""
        inner = self._basis.evaluate(x, derivative)
        return sparse.csr_array((inner.data, inner.indices + 1, inner.indptr), (len(x), self.size))

    @cached_property
    def jump_matrix(self) -> Array:
        """The nonlocal part of A."""
        form = JumpForm(self._law, self.nodes, self.degree + 1)
        finite = self._law.finite_activity
        inside = self.basis_at(form.points[form.inside], 0 if finite else 1)
        matrix = form.inner @ inside
        x, beyond = form.beyond
        matrix[:, ENDS] += beyond @ (self.lines if finite else self._line_slopes)(np.exp(x))
        return inside.T @ (-matrix if finite else matrix)

    def moments(self, profile: Profile) -> Array:
        """Return ∫ V v dx for each basis function v. The entries `ENDS` hold the values of V instead."""
        kinks = np.log([kink for kink in profile.kinks if self.spots[1] < kink < self.spots[-2]])
        edges = np.union1d(self.nodes, kinks)
        count = self.degree + 4
        x, weights = gauss_points(edges, count)
        values = profile.value(np.append(np.exp(x), self.spots[ENDS]))
        weighted = (weights * values[: len(x)]).reshape(-1, count)
        cells = locate(self.nodes, edges[:-1])
        by_piece = weighted @ self.cell.tabulate(gauss(count)[0])
        widths = np.diff(self.nodes)[cells]
        if (split := np.diff(edges) < widths).any():
            local = (x.reshape(-1, count)[split] - self.nodes[cells[split], None]) / widths[split, None]
            by_piece[split] = np.einsum("cq,cqi->ci", weighted[split], self.cell.tabulate(local))
        moments = np.bincount(self.dofs[cells].ravel(), by_piece.ravel(), self.size)
        moments[ENDS] = values[len(x) :]
        return moments

    def beyond(self, problem: JumpProblem) -> Array:
        """Tell which unknowns are on or past the barrier."""
        assert problem.barrier is not None
        lower, upper = problem.barrier.cut(0.0, math.inf)
        beyond = (self.spots <= lower * (1 + 1e-13)) | (self.spots >= upper * (1 - 1e-13))
        beyond[[0, -1]] = beyond[[1, -2]]
        return beyond

    def _at(self, u: Array, spots: Array, order: int) -> Array:
        """Return a derivative in log S."""
        inside = (spots >= self.spots[1]) & (spots <= self.spots[-2])
        result = np.empty(len(spots))
        result[inside] = self._basis.evaluate(np.log(spots[inside]), order) @ u[1:-1]
        if not inside.all():
            result[~inside] = (self._line_slopes if order else self.lines)(spots[~inside]) @ u[ENDS]
        return result

    def profile(self, u: Array, rate: Array | None = None) -> Profile:
        """Return the price that the unknowns stand for. Theta comes from their `rate` in τ."""

        def derivatives(spots: Array) -> Derivatives:
            assert rate is not None
            spots = np.maximum(spots, self.spots[0] * 1e-12)
            value, first, second = (self._at(u, spots, order) for order in range(3))
            theta = -self._at(rate, spots, 0)
            return Derivatives.of_one_factor(value, first / spots, (second - first) / spots / spots, theta)

        return Profile(lambda spots: self._at(u, spots, 0), derivatives)
