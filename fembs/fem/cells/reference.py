"""An element in two dimensions, tabulated on its reference cell."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from skfem import BilinearForm, DiscreteField, Element
from skfem.assembly.form.form import FormExtraParams

from ...mesh.shapes import Shape
from ...util.arrays import Array

Rule = tuple[Array, Array]
"""The points and the weights of a quadrature rule."""


class ReferenceElement(ABC):
    """An element's basis as series of polynomials, which give the second derivatives that scikit-fem lacks.

    Attributes
    ----------
    series : ndarray
        The coefficients of each local function, as a column.
    degree, highest_degree : int
        The degree up to which the element holds all polynomials, which sets its order; and the degree of
        the series, which is higher if there are bubbles.
    total_degree : int
        The highest sum of the degrees in ξ and in η.
    nodes : ndarray
        One point for each unknown. On the sides they are the Gauss-Lobatto points.
    """

    shape: ClassVar[Shape]
    element: Element
    series: Array
    degree: int
    highest_degree: int
    total_degree: int
    nodes: Array

    @property
    def count(self) -> int:
        """The number of local functions."""
        return len(self.nodes)

    @cached_property
    def at_nodes(self) -> Array:
        """The matrix that takes a cell's coefficients to its values at the nodes."""
        return self.tabulate(self.nodes)[0]

    @abstractmethod
    def moments(self, local: Array, weights: Array) -> Array:
        """Return each function's weighted sum over each row of points."""

    @abstractmethod
    def tabulate(self, local: Array, order: int = 0) -> Array:
        """Return the 2ᵒʳᵈᵉʳ derivatives of an order at points, with shape (derivative, point, function)."""

    @abstractmethod
    def rule(self, count: int, power: float = 0.0, touching: int = 0) -> Rule:
        """Return a rule with `count` points in each direction; `triangle_rule` describes the weight."""

    @abstractmethod
    def ordered(self, cells: Array) -> Array:
        """List each cell's corners so that neighbours agree on the direction of the side that they share."""

    @abstractmethod
    def for_coefficients(self) -> "ReferenceElement":
        """Return the element in which to interpolate the equation's coefficients."""

    @abstractmethod
    def distances(self, offsets: Array) -> Array:
        """Return the squared lengths of reference vectors, in a cell whose sides are all equal."""

    @property
    def floating_nodes(self) -> slice:
        """The nodes whose Lagrange functions have no positive integral, and so stay above an obstacle."""
        return slice(0)

    def first_derivatives(self, local: Array) -> Array:
        """Return the functions and their two derivatives, as `tabulate` does."""
        return np.concatenate([self.tabulate(local), self.tabulate(local, 1)])

    def integrate(self, densities: Array, rule: Rule) -> Array:
        """Return the cell matrices that belong to a form's `densities` at the points of a rule."""
        derivatives = self.first_derivatives(rule[0]).transpose(1, 0, 2)
        trials = (densities * rule[1]).transpose(2, 3, 1, 0) @ derivatives
        return derivatives.reshape(-1, self.count).T @ trials.reshape(len(trials), -1, self.count)


def form_densities(
    form: BilinearForm, x: Array, inverses: Array, keywords: dict[str, float | Array]
) -> Array:
    """Return the coefficients of a form in (u, u_ξ, u_η) and in (v, v_ξ, v_η), by cell and point.

    At each point a form is bilinear in these two triples, so its values on unit vectors are its coefficients.
    """
    slopes = inverses.transpose(3, 2, 0, 1)
    slopes = np.concatenate([np.zeros_like(slopes[:, :1]), slopes], axis=1)
    u, v = (
        DiscreteField(np.eye(3)[0].reshape(*place, 1, 1), slopes.reshape(2, *place, *slopes.shape[2:]))
        for place in ((3, 1), (1, 3))
    )
    densities = form.form(u, v, FormExtraParams(x=np.moveaxis(x, -1, 0), **keywords))
    return np.broadcast_to(densities, (3, 3, *x.shape[:-1]))
