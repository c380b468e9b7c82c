"""The Galerkin discretisation on triangles and on quadrilaterals."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import Basis, BilinearForm

from ...errors import InputError
from ...mesh.cell_mesh import CellMesh
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array, Function, Matrix
from ...util.linalg import factorise_scaled
from .. import forms
from ..attainable import on_sides
from ..forms import WeakForm, weighted_mass
from ..own_forms import OwnAssembler, OwnForm, OwnForms, constant_mass
from .basis import CellBasis
from .integration import load, moments, rough_load, rules
from .reference import ReferenceElement, form_densities
from .triangle import ReferenceTriangle
from .weak_form import CellFit, cell_form

_DENSE_RULE = 40
"""The Gauss points each way in a cell that an exercise boundary crosses. Empirical."""
_FURTHER_POINTS = 6
"""The Gauss points each way, beyond the degree, for a user's form. Empirical."""


class CellGalerkin(CellBasis):
    """The matrices and the loads of a continuous element.

    Attributes
    ----------
    quadrature_errors : ndarray
        The likely error of the mean over each cell, for the last rough function that was integrated.
    """

    def __init__(
        self, equation: TwoFactorEquation, cell: ReferenceElement, mesh: CellMesh, own: OwnForms | None = None
    ) -> None:
        super().__init__(equation, cell, mesh)
        self.quadrature_errors = np.zeros(len(mesh.cells))
        self.mass = self._projection_mass = self.assemble(weighted_mass, power=equation.power)
        self.steady = equation.problem.steady
        maturity = equation.problem.maturity
        # The form and the kind of its keywords do not depend on the cells.
        self._built_in = self._weak_form(np.arange(1), cell.rule(1)[0], maturity)
        self._own_operator: list[OwnAssembler] = []
        self._linear_parts: dict[str, Matrix] = {}
        if own is not None and own.operator not in (None, self._built_in.form):
            self._own_operator = self._assemblers("operator", own.operator)
            self.has_own_forms = True
            self.steady = self.steady and not any(each.reads_time(maturity) for each in self._own_operator)
        built_in_masses = (weighted_mass,) if equation.power else (weighted_mass, forms.mass)
        if own is not None and own.mass not in (None, *built_in_masses):
            self.mass = constant_mass(self._assemblers("mass", own.mass), maturity)
            self.has_own_forms = True
        self._bounds = [] if self.has_own_forms else on_sides(self, equation)
        self.mass = sum((bound.mass for bound in self._bounds), self.mass)

    def _weak_form(self, cells: Array, points: Array, t: float) -> WeakForm:
        fit = CellFit(self.cell.for_coefficients(), self.maps, cells, points)
        return cell_form(self.equation.problem, self.equation, fit, t)

    def _assemblers(self, name: str, form: OwnForm) -> list[OwnAssembler]:
        """Prepare a user's form, with rules that are fine enough for coefficients of its own.

        A form is summed over groups of cells, each with the rule that suits the weight there. A function
        gets one basis for the whole mesh.
        """
        count = self.cell.highest_degree + _FURTHER_POINTS
        groups = list(rules(self, count))
        if not isinstance(form, BilinearForm):
            if self.equation.power:
                raise InputError(
                    f"{name} must be a skfem.BilinearForm here: where Feller's condition fails the weight is "
                    "singular at v = 0, and no one basis integrates it"
                )
            groups = [(np.arange(len(self.maps)), *self.cell.rule(count))]

        def assembler(cells: Array, points: Array, weights: Array) -> OwnAssembler:
            elements = None if len(cells) == len(self.maps) else cells
            basis = Basis(
                self.skfem_mesh,
                copy.deepcopy(self.cell.element),
                quadrature=(points.T, weights),
                elements=elements,
            )

            def keywords(t: float) -> dict[str, float | Array]:
                return {"power": self.equation.power, **self._weak_form(cells, points, t).keywords}

            return OwnAssembler(name, form, basis, keywords, None)

        return [assembler(*rule) for rule in groups]

    def _scatter(self, blocks: Array) -> Matrix:
        count = self.cell.count
        size = self.size
        rows = self.dofs.repeat(count, axis=1)
        columns = np.tile(self.dofs, count)
        return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    def _by_quadrature(self, count: int, form_on: Callable[[Array, Array], WeakForm]) -> Matrix:
        """Assemble the form that `form_on` gives for some cells and the reference points of their rule."""
        blocks = np.empty((len(self.maps), self.cell.count, self.cell.count))
        for cells, points, weights in rules(self, count):
            form, keywords = form_on(cells, points)
            inverses, determinants = self.maps.metric(points, cells)
            densities = form_densities(form, self.maps.positions(points, cells), inverses, keywords)
            blocks[cells] = self.cell.integrate(densities * np.abs(determinants), (points, weights))
        return self._scatter(blocks)

    def assemble(self, form: BilinearForm, **numbers: float) -> Matrix:
        """Assemble a scikit-fem form whose coefficients, apart from the weight, are at most cubic in x."""
        if self.equation.power or not (self.maps.affine and isinstance(self.cell, ReferenceTriangle)):
            return self._by_quadrature(self.gauss_count, lambda cells, points: WeakForm(form, numbers))
        # Ten samples fix the coefficients, and one product with tabulated integrals is then exact.
        inverses, determinants = self.maps.metric(self.cell.cubic_points)
        densities = form_densities(form, self.maps.positions(self.cell.cubic_points), inverses, dict(numbers))
        blocks = self.cell.integrate_cubics(densities)
        blocks *= np.abs(determinants)[..., None]
        return self._scatter(blocks)

    def _operator_at(self, t: float) -> Matrix:
        if self._own_operator:
            return sum(each(t) for each in self._own_operator)
        form, numbers = self._built_in
        if not any(map(np.ndim, numbers.values())):
            return self.assemble(form, **numbers) if self.steady else self._with_numbers_at(t)
        inside = self._by_quadrature(
            self.cell.highest_degree + 3, lambda cells, points: self._weak_form(cells, points, t)
        )
        return sum((bound.operator(t) for bound in self._bounds), inside)

    def _with_numbers_at(self, t: float) -> Matrix:
        """Return the operator at time t, for a form whose keywords are numbers.

        The form is linear in each keyword kᵢ that changes, so A(t) = A(T) + Σ (kᵢ(t) − kᵢ(T)) ∂A/∂kᵢ. Each of
        these matrices is assembled once, and kept under its keyword; A(T) is kept under "".
        """
        form, numbers = self._built_in
        known = self._linear_parts
        if not known:
            known[""] = self.assemble(form, **numbers)
        operator = known[""]
        for name, number in self._weak_form(np.arange(1), self.cell.rule(1)[0], t).keywords.items():
            if number != numbers[name]:
                if name not in known:
                    known[name] = self.assemble(form, **{**numbers, name: numbers[name] + 1}) - known[""]
                operator = operator + (number - numbers[name]) * known[name]
        return operator

    @cached_property
    def _steady_operator(self) -> Matrix:
        return self._operator_at(self.equation.problem.maturity / 2)

    def operator(self, tau: float) -> Matrix:
        """Return A(τ), with no boundary terms."""
        if self.steady:
            return self._steady_operator
        return self._operator_at(self.equation.problem.maturity - tau)

    def source(self, function: Function) -> Array:
        """Return ∫ f v dx, and what attainable bounds add to it."""
        return sum((bound.tests @ function(bound.points) for bound in self._bounds), self.load(function))

    def load(self, function: Function, kinks: ArrayLike = (), *, rough: bool = False) -> Array:
        """Return ∫ f v dx for every v: split at the kinks of f, and adaptively if f is `rough`."""
        lines = np.reshape(kinks, (-1, 3))
        if not rough:
            return load(self, function, lines)
        total, self.quadrature_errors = rough_load(self, function, lines)
        return total

    @property
    def has_plain_mass(self) -> bool:
        """Whether M is the mass of the L2 projection."""
        return self.mass is self._projection_mass

    @cached_property
    def solve_mass(self) -> Function:
        """The function that solves with the mass of the L2 projection."""
        return factorise_scaled(self._projection_mass)

    def project(self, function: Function, kinks: ArrayLike, *, rough: bool = False) -> Array:
        """Return the L2 projection."""
        return self.solve_mass(self.load(function, kinks, rough=rough))

    def project_joined(self, u: Array, other: Array, chosen: Array) -> Array:
        """Return the projection of the function that is `other` on the `chosen` cells, and else u."""
        change = (other - u)[self.dofs]

        def difference(x: Array, cells: Array, table: Array) -> Array:
            return change[cells] @ table.T

        return u + self.solve_mass(moments(self, difference, np.flatnonzero(chosen), self.gauss_count))

    def project_maximum(self, u: Array, function: Function) -> Array:
        """Return the projection of max(u, f), sampled densely on the cells where the two cross."""
        gain = function(self.maps.positions(self.cell.nodes)) - u[self.dofs] @ self.cell.at_nodes.T
        some = (gain > 0).any(axis=1)
        every = (gain > 0).all(axis=1)

        def excess(x: Array, cells: Array, table: Array) -> Array:
            return np.maximum(function(x) - u[self.dofs[cells]] @ table.T, 0)

        smooth = moments(self, excess, np.flatnonzero(every | ~some), self.degree + 6)
        return u + self.solve_mass(smooth + moments(self, excess, np.flatnonzero(some & ~every), _DENSE_RULE))
