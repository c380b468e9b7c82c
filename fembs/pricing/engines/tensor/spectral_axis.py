"""One axis of a tensor grid of Lagrange elements of high degree."""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from ....fem import forms
from ....fem.elements.line_lagrange import ElementLineLagrange
from ....fem.interval.reference import ReferenceCell
from ....fem.quadrature import gauss, lobatto
from ....util.arrays import Array


class _Cell:
    """The element on [0, 1], with its functions from left to right.

    Attributes
    ----------
    points, weights : ndarray
        A Gauss rule with enough points to interpolate a form's integrand, if its coefficients are linear.
    operator : ndarray
        The matrices of `forms.log_operator`, for a unit diffusion, drift and rate at each point in turn.
    series : ndarray
        The functions and their first two derivatives, in powers of 2x − 1.
    """

    def __init__(self, degree: int) -> None:
        cell = ReferenceCell(ElementLineLagrange(degree))
        order = [0, *range(2, degree + 1), 1]
        self.points, self.weights = cell.points, cell.weights = gauss(2 * degree + 2)
        diffusion, drift, rate = (
            np.eye(3 * len(self.points)).reshape(-1, 3, 1, len(self.points)).swapaxes(0, 1)
        )
        each = cell.cell_matrices(
            forms.log_operator, np.arange(2.0), diffusion=diffusion, drift=drift, rate=rate
        )
        self.operator = each.take(order, -1).take(order, -2).reshape(len(each), -1)
        self.tests = cell.tabulate(self.points)[:, order] * self.weights[:, None]
        self.legendre = np.polynomial.legendre.legvander(2 * self.points - 1, len(self.points) - 1)
        samples = lobatto(degree + 1)[0]
        powers = np.linalg.solve(
            polynomial.polyvander(2 * samples - 1, degree), cell.tabulate(samples)[:, order]
        )
        self.series = np.array(
            [np.pad(polynomial.polyder(powers, k, scl=2), ((0, k), (0, 0))) for k in range(3)]
        )


_cell = cache(_Cell)


class SpectralAxis:
    """Cells of one degree, whose unknowns are the values at their Gauss-Lobatto points.

    Attributes
    ----------
    points : ndarray
        The quadrature points of each cell.
    """

    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes = nodes
        self.degree = degree
        self._cell = _cell(degree)
        self._widths = (nodes[1:] - nodes[:-1])[:, None]
        self.points = nodes[:-1, None] + self._widths * self._cell.points
        self.size = len(self._widths) * degree + 1
        self._unknowns = degree * np.arange(len(self._widths))[:, None] + np.arange(degree + 1)

    def power_weight(self, power: float) -> Array:
        """Return values at `points` with which the Gauss rule integrates against the weight x^power.

        On a cell that starts at 0 they are modified, so that the rule is exact for polynomials there.
        """
        weight = self.points**power
        if power and self.nodes[0] == 0:
            # The weight's Legendre series, from ∫ x^α Pₙ(2x − 1) dx = Πₖ (c − k)/(c + k) / c, c = α + 1.
            k = np.arange(len(weight[0]))
            moments = np.cumprod((power + 1 - k) / (power + 1 + k)) / (power + 1)
            weight[0] = self.nodes[1] ** power * (self._cell.legendre @ ((2 * k + 1) * moments))
        return weight

    def matrices(self, coefficients: Array) -> Array:
        """Return cell matrices of `forms.log_operator`, from its diffusion, drift and rate at `points`.

        The coefficients have the shape (term, 3, cell, point), and the result (term, cell, row, column).
        """
        scaled = (coefficients * self._widths ** np.array([-1, 0, 1])[:, None, None]).swapaxes(1, 2)
        flat = scaled.reshape(-1, len(self._cell.operator)) @ self._cell.operator
        return flat.reshape(len(coefficients), -1, self.degree + 1, self.degree + 1)

    def assembled(self, matrices: Array) -> Array:
        """Return the dense sum of cell matrices."""
        places = self._unknowns[:, :, None] * self.size + self._unknowns[:, None]
        return np.bincount(places.ravel(), matrices.ravel(), self.size**2).reshape(self.size, -1)

    def moments(self, values: Array) -> Array:
        """Return ∫ f v dx for each basis function, from f at `points`."""
        return np.bincount(self._unknowns.ravel(), (self._widths * values @ self._cell.tests).ravel())

    def stencils(self, x: Array, orders: int) -> tuple[Array, Array]:
        """Return the unknowns of each position's cell, and their weights in derivatives below `orders`."""
        cells = np.searchsorted(self.nodes[1:-1], x)
        widths = self._widths[cells]
        powers = np.vander(2 * (x - self.nodes[cells]) / widths[:, 0] - 1, self.degree + 1, increasing=True)
        weights = (powers @ self._cell.series[:orders]).swapaxes(0, 1)
        return self._unknowns[cells], weights / (widths ** np.arange(orders))[..., None]
