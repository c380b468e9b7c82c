"""The Galerkin discretisation on a line."""

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import Basis, BilinearForm, MeshLine

from ...mesh.stencils import locate
from ...pde.one_factor_equation import OneFactorEquation
from ...pde.system import Discretisation, Edge, Nodal
from ...util.arrays import Array, Function, Matrix
from ...util.linalg import factorise
from .. import forms
from ..attainable import on_ends
from ..forms import WeakForm
from ..own_forms import OwnAssembler, OwnForm, OwnForms, constant_mass
from ..quadrature import gauss
from .basis import IntervalBasis
from .cell_maps import embedding, nodal_basis
from .reference import ReferenceCell
from .weak_form import CoefficientFit, interval_form

_FURTHER_POINTS = 10
"""The Gauss points, beyond the degree, for a user's form. Empirical."""


class Galerkin(Discretisation):
    """A continuous element on given nodes, with unknowns numbered from left to right.

    scikit-fem assembles the matrices. Where that would be repeated, as for an operator that changes in
    time, they are tabulated from the same forms on the reference cell, which is many times faster.

    If the degree varies, forms are assembled in the highest degree, whose space holds ours. With P the
    embedding, a matrix B there is Pᵀ B P here. So a user's form sees an ordinary scikit-fem basis.

    Parameters
    ----------
    cell : ReferenceCell
        The element of the highest degree.
    functions : IntervalBasis, optional
        The basis, if some cells have a lower degree.
    """

    def __init__(
        self,
        equation: OneFactorEquation,
        cell: ReferenceCell,
        nodes: Array,
        own: OwnForms | None = None,
        functions: IntervalBasis | None = None,
    ) -> None:
        self.equation = equation
        self.cell = cell
        self.nodes = nodes
        self.degree = cell.count - 1
        self._highest = interval_basis({self.degree: cell}, nodes, np.full(len(nodes) - 1, self.degree))
        self.functions = functions or self._highest
        self.degrees = self.functions.degrees
        self.dofs = self.functions.dofs
        self._embedding = None if functions is None else embedding(functions, self._highest)
        self._fit = CoefficientFit(cell, nodes)
        self._tabulated = not equation.steady
        self.mass = self._projection_mass = self.assemble(forms.mass)
        self.edges = {"lower": self._edge(0), "upper": self._edge(-1)}
        self.steady = equation.steady
        self._own_operator: OwnAssembler | None = None
        if own is not None and own.operator not in (None, self._weak_form(self._fit, 0.0).form):
            self._own_operator = self._assembler("operator", own.operator)
            self.steady = self.steady and not self._own_operator.reads_time(equation.problem.maturity)
            self.has_own_forms = True
        if own is not None and own.mass not in (None, forms.mass):
            own_mass = constant_mass([self._assembler("mass", own.mass)], equation.problem.maturity)
            self.mass = self._restricted(own_mass)
            self.has_own_forms = True
        self._bounds = [] if self.has_own_forms else on_ends(self, equation)
        self.mass = sum((bound.mass for bound in self._bounds), self.mass)

    def _weak_form(self, fit: CoefficientFit, t: float) -> WeakForm:
        return interval_form(self.equation.problem, self.equation.coordinates, fit, t)

    def _assembler(self, name: str, form: OwnForm) -> OwnAssembler:
        """Prepare a user's form, with a rule that is fine enough for coefficients of its own."""
        points, weights = gauss(self.cell.degree + _FURTHER_POINTS)
        basis = self._skfem_basis(points, weights)
        fit = CoefficientFit(self.cell, self.nodes, points)
        return OwnAssembler(name, form, basis, lambda t: self._weak_form(fit, t).keywords, self._order(basis))

    def _skfem_basis(self, points: Array, weights: Array) -> Basis:
        element = copy.deepcopy(self.cell.element)
        return Basis(MeshLine(self.nodes.copy()), element, quadrature=(points[None], weights))

    def _order(self, basis: Basis) -> Array:
        """Return scikit-fem's number for each unknown of the highest degree."""
        order = np.empty(self._highest.size, dtype=int)
        order[self._highest.dofs] = basis.element_dofs.T
        return order

    def _edge(self, end: int) -> Edge:
        # Only the first function of each vertex is not zero there.
        local = -end * max(self.functions.per_vertex, 1)
        return Edge(self.nodes[[end]], self.dofs[end, [local]], weak=True)

    @cached_property
    def basis(self) -> Basis:
        """The scikit-fem basis of the highest degree."""
        return self._skfem_basis(self.cell.points, self.cell.weights)

    def to_skfem(self, u: Array) -> tuple[Basis, Array]:
        """Return a new scikit-fem basis of the highest degree, and the same function's coefficients in it."""
        basis = self._skfem_basis(self.cell.points, self.cell.weights)
        renumbered = np.empty(basis.N)
        renumbered[self._order(basis)] = u if self._embedding is None else self._embedding @ u
        return basis, renumbered

    def _restricted(self, matrix: Matrix) -> Matrix:
        """Return Pᵀ B P, for a matrix B that was assembled in the highest degree."""
        if self._embedding is None:
            return matrix
        return sparse.csr_array(self._embedding.T @ (matrix @ self._embedding))

    def assemble(self, form: BilinearForm, **coefficients: float | Array) -> Matrix:
        """Assemble a scikit-fem form, with coefficients given as numbers or at the quadrature points."""
        if self._tabulated:
            return self._restricted(self._scatter(self.cell.cell_matrices(form, self.nodes, **coefficients)))
        order = self._order(self.basis)
        return self._restricted(sparse.csr_array(form.assemble(self.basis, **coefficients))[order][:, order])

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        dofs = self._highest.dofs
        size = self._highest.size
        distinct, slots = np.unique((dofs[:, :, None] * size + dofs[:, None, :]).ravel(), return_inverse=True)
        return slots, distinct % size, np.searchsorted(distinct, np.arange(size + 1) * size)

    def _scatter(self, cell_matrices: Array) -> Matrix:
        slots, columns, starts = self._pattern
        scales = self._highest.scales(slice(None))
        values = np.bincount(slots, (cell_matrices * (scales[:, :, None] * scales[:, None, :])).ravel())
        return sparse.csr_array((values, columns, starts), shape=(self._highest.size,) * 2)

    def operator(self, tau: float) -> Matrix:
        """Return A(τ), with no boundary terms."""
        t = self.equation.problem.maturity - tau
        if self._own_operator is not None:
            return self._restricted(self._own_operator(t))
        form, coefficients = self._weak_form(self._fit, t)
        return sum((bound.operator(t) for bound in self._bounds), self.assemble(form, **coefficients))

    def source(self, function: Function) -> Array:
        """Return ∫ f v dx, and what attainable bounds add to it."""
        return sum((bound.tests @ function(bound.points) for bound in self._bounds), self.load(function))

    def load(self, function: Function, kinks: ArrayLike = ()) -> Array:
        """Return ∫ f v dx for every basis function v, with the integrals split at the kinks of f."""
        points, weights = gauss(self.cell.degree + 8)
        ends = np.union1d(self.nodes, kinks)
        lengths = np.diff(ends)[:, None]
        x = ends[:-1, None] + lengths * points
        weighted = function(x.ravel()).reshape(x.shape) * lengths * weights
        cells = locate(self.nodes, ends[:-1])
        moments = weighted @ self.cell.tabulate(points)
        widths = np.diff(self.nodes)[cells, None]
        split = (lengths < widths)[:, 0]
        local = (x[split] - self.nodes[cells[split], None]) / widths[split]
        moments[split] = np.einsum("cq,cqi->ci", weighted[split], self.cell.tabulate(local))
        moments *= self._highest.scales(cells)
        load = np.bincount(self._highest.dofs[cells].ravel(), moments.ravel(), minlength=self._highest.size)
        return load if self._embedding is None else load @ self._embedding

    @cached_property
    def _solve_mass(self) -> Function:
        return factorise(self._projection_mass)

    def project(self, function: Function, kinks: ArrayLike) -> Array:
        """Return the L2 projection."""
        return self._solve_mass(self.load(function, kinks))

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes coefficients to a derivative at x."""
        return self.functions.evaluate(x, derivative)

    def recover(self, x: Array, derivative: int = 0) -> Matrix:
        """Return a derivative; linear cells take it from the cubic through the nearest nodes."""
        return self.functions.recover(x, derivative)

    def nodal(self) -> Nodal:
        """Return the change to unknowns that are values at points."""
        return self._nodal

    @cached_property
    def _nodal(self) -> Nodal:
        return nodal_basis(self.functions)


def interval_basis(cells: Mapping[int, ReferenceCell], nodes: Array, degrees: Array) -> IntervalBasis:
    """Return the basis with the given degree on each cell. `cells` has the element of each such degree."""
    series = np.zeros((len(cells), max(len(cell.series) for cell in cells.values()), max(cells) + 1))
    for padded, degree in zip(series, sorted(cells), strict=True):
        padded[: len(cells[degree].series), : degree + 1] = cells[degree].series
    return IntervalBasis(nodes, degrees, series, cells[max(cells)].element.nodal_dofs)
