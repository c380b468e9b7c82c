"""A line element, tabulated on the reference cell [0, 1]."""

import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from skfem import BilinearForm, DiscreteField, Element
from skfem.assembly.form.form import FormExtraParams

from ...errors import InputError
from ...util.arrays import Array
from ..elements.line import ElementLine
from ..quadrature import gauss, lobatto

# A form is evaluated on the two unit vectors (value, slope) = (1, 0) and (0, 1), for each of u and v.
_VALUE, _SLOPE = np.eye(2)


class ReferenceCell:
    """An element's basis as Legendre series, which gives the second derivatives that scikit-fem lacks.

    Attributes
    ----------
    series : ndarray
        The coefficients of P₀(2x − 1), P₁(2x − 1), …, with a column for each local function.
    degree : int
        The degree of the series: the element's own, if it is polynomial.
    points, weights : ndarray
        A Gauss rule that integrates every form exactly when its coefficients are constant.
    """

    def __init__(self, element: Element) -> None:
        self.element = element
        self.count = 2 * element.nodal_dofs + element.interior_dofs
        self.series = self._fit(copy.deepcopy(element))
        self.degree = len(self.series) - 1
        self._derivatives = [legendre.legder(self.series, order, scl=2) for order in range(3)]
        self.points, self.weights = gauss(self.degree + 2)

    def _fit(self, element: Element) -> Array:
        """Interpolate the functions in rising degrees, until they also match at three other points."""
        for degree in (max(int(element.maxdeg), 1), 12, 24, 48):
            x = np.concatenate([lobatto(degree + 1)[0], [0.123, 0.618, 0.907]])
            try:
                values = np.transpose([element.lbasis(x[None], i)[0] + 0 * x for i in range(self.count)])
            except (AttributeError, NotImplementedError):
                raise InputError(
                    f"element {type(element).__name__} has no lbasis; subclass skfem.ElementH1 and define "
                    "its functions on the reference cell"
                ) from None
            vandermonde = legendre.legvander(2 * x - 1, degree)
            series = np.linalg.solve(vandermonde[:-3], values[:-3])
            if np.abs(vandermonde @ series - values).max() <= 1e-11 * np.abs(values).max():
                return series
        raise InputError(f"the functions of element {type(element).__name__} must be smooth within a cell")

    def tabulate(self, x: Array, derivative: int = 0) -> Array:
        """Return every local function, or a derivative, at x, along a new last axis."""
        series = self._derivatives[derivative]
        return legendre.legvander(2 * x - 1, len(series) - 1) @ series

    def dofs(self, cells: Array) -> Array:
        """Return the cells' unknowns, numbered from left to right so that every matrix is banded."""
        nodal = self.element.nodal_dofs
        interior = self.element.interior_dofs
        stride = nodal + interior
        local = np.concatenate([np.arange(nodal), stride + np.arange(nodal), nodal + np.arange(interior)])
        return cells[..., None] * stride + local

    @cached_property
    def _products(self) -> Array:
        derivatives = np.stack([self.tabulate(self.points, derivative) for derivative in (0, 1)])
        products = np.einsum("aqj,bqi,q->abqij", derivatives, derivatives, self.weights)
        return products.reshape(-1, self.count**2)

    def cell_matrices(self, form: BilinearForm, nodes: Array, **coefficients: float | Array) -> Array:
        """Return the cell matrices of a scikit-fem form, all at once, for repeated assembly.

        A form is linear in (u, u′) and in (v, v′) at each point. Evaluating it on unit values leaves one
        matrix product with tabulated basis functions. Coefficients are given at `points` in each cell and
        may have further leading axes, such as time, which the result keeps.
        """
        widths = np.diff(nodes)[:, None]
        x = nodes[:-1, None] + widths * self.points
        axes = (1,) * max([2, *map(np.ndim, coefficients.values())])
        u, v = (
            DiscreteField(_VALUE.reshape(place + axes), (_SLOPE.reshape(place + axes) / widths)[None])
            for place in ((2, 1), (1, 2))
        )
        density = form.form(u, v, FormExtraParams(x=x[None], **coefficients)) * (widths + 0 * x)
        density = np.moveaxis(density, (0, 1), (-3, -2))
        flat = density.reshape(-1, len(self._products)) @ self._products
        return flat.reshape(*density.shape[:-3], self.count, self.count)

    @cached_property
    def coefficient_fit(self) -> tuple[Array, Array, Array]:
        """Points at which to sample a coefficient, and the maps to its values and slopes at `points`.

        The samples include the cell's ends, so that the interpolant is continuous. Its slope then accounts
        for the whole change of a coefficient, even of one with kinks or jumps.
        """
        return self.fit_at(self.points)

    def fit_at(self, points: Array) -> tuple[Array, Array, Array]:
        """Return `coefficient_fit` for other quadrature points."""
        degree = self.degree + 1
        samples = lobatto(degree + 1)[0]
        series = np.linalg.inv(legendre.legvander(2 * samples - 1, degree))
        y = 2 * points - 1
        return samples, legendre.legval(y, series), legendre.legval(y, legendre.legder(series, scl=2))


def reference_cell(element: Element) -> ReferenceCell:
    """Tabulate an element; each of our own is tabulated only once."""
    family: Any = type(element)
    if isinstance(element, ElementLine) and family.__module__.startswith("fembs."):
        return own_reference_cell(family, element.degree)
    return ReferenceCell(element)


@lru_cache(maxsize=64)
def own_reference_cell(family: type[ElementLine], degree: int) -> ReferenceCell:
    """Tabulate one of our elements."""
    return ReferenceCell(family(degree))
