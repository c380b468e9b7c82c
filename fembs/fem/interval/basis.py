"""The basis functions of a finite element space on an interval, as plain arrays."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import sparse

from ...mesh.stencils import locate, stencil_matrix
from ...util.arrays import Array, Matrix


class IntervalBasis:
    """Functions that are Legendre series on each cell, with unknowns numbered from left to right.

    ``IntervalBasis(**basis.arrays())`` gives the same values to the last bit, and needs no element.

    Parameters
    ----------
    nodes : ndarray
        The increasing vertices.
    degrees : ndarray
        Each cell's degree p. It has p + 1 functions: its left vertex's, its right vertex's, then its own.
    series : ndarray
        For each distinct degree in increasing order, the coefficients of P₀(2ξ − 1), P₁(2ξ − 1), … on the
        reference cell, as (degree, term, function), padded with zeros.
    per_vertex : int
        The unknowns at each vertex: 0 if the functions are discontinuous, 1 for the value, or 2 for the value
        and the slope. A slope's functions are multiplied by the width of the cell.

    Attributes
    ----------
    dofs : ndarray
        The unknown of each cell's functions, padded with −1.
    size : int
        The number of unknowns.
    """

    def __init__(self, nodes: Array, degrees: Array, series: Array, per_vertex: ArrayLike) -> None:
        self.nodes = nodes
        self.degrees = degrees
        self.series = series
        self.per_vertex = shared = int(np.asarray(per_vertex))
        self._distinct = np.unique(degrees).tolist()
        starts = np.append(0, np.cumsum(degrees + 1 - shared))
        self.size = int(starts[-1]) + shared
        local = np.arange(series.shape[2])
        self.dofs = starts[:-1, None] + np.where(local < shared, local, local - shared)
        self.dofs[:, shared : 2 * shared] = starts[1:, None] + local[:shared]
        self.dofs[local > degrees[:, None]] = -1

    def arrays(self) -> dict[str, Array]:
        """Return the arguments that make this basis."""
        return {
            name: np.asarray(getattr(self, name)) for name in ("nodes", "degrees", "series", "per_vertex")
        }

    @cached_property
    def _derivatives(self) -> dict[int, list[Array]]:
        derivatives = {}
        for degree, padded in zip(self._distinct, self.series, strict=True):
            terms = np.flatnonzero(padded.any(axis=1))[-1] + 1
            series = np.ascontiguousarray(padded[:terms, : degree + 1])
            derivatives[degree] = [legendre.legder(series, order, scl=2) for order in range(3)]
        return derivatives

    def by_degree(self) -> Iterator[tuple[int, Array]]:
        """Yield each distinct degree with its cells."""
        for degree in self._distinct:
            yield degree, np.flatnonzero(self.degrees == degree)

    def tabulate(self, degree: int, local: Array, derivative: int = 0) -> Array:
        """Return the functions of a degree, or a derivative, on the reference cell, along a new last axis."""
        series = self._derivatives[degree][derivative]
        return legendre.legvander(2 * local - 1, len(series) - 1) @ series

    def scales(self, cells: Array | slice) -> Array:
        """Return the factor of each reference function in some cells, as an array that broadcasts."""
        if self.per_vertex < 2:
            return np.ones((1, 1))
        return (self.nodes[1:][cells] - self.nodes[:-1][cells])[:, None] ** np.array([0, 1, 0, 1])

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes coefficients to a derivative at x."""
        cells = locate(self.nodes, x)
        left = self.nodes[cells]
        widths = self.nodes[cells + 1] - left
        local = (x - left) / widths
        degrees = self.degrees[cells]
        columns = self.dofs[cells]
        if len(self._distinct) == 1:
            values = self.tabulate(self._distinct[0], local, derivative)
        else:
            values = np.zeros(columns.shape)
            for degree in np.unique(degrees).tolist():
                here = degrees == degree
                values[here, : degree + 1] = self.tabulate(degree, local[here], derivative)
        values = values * self.scales(cells) / widths[:, None] ** derivative
        used = columns >= 0
        starts = np.append(0, np.cumsum(degrees + 1))
        return sparse.csr_array((values[used], columns[used], starts), shape=(len(x), self.size))

    def recover(self, x: Array, derivative: int = 0) -> Matrix:
        """Return a derivative; linear cells take it from the cubic through the nearest nodes."""
        if not derivative or self._distinct[0] > 1:
            return self.evaluate(x, derivative)
        recovered = stencil_matrix(self.nodes, x, derivative, 4) @ self.evaluate(self.nodes)
        if len(self._distinct) == 1:
            return recovered
        rows = np.arange(len(x)) + len(x) * (self.degrees[locate(self.nodes, x)] == 1)
        return sparse.vstack([self.evaluate(x, derivative), recovered], format="csr")[rows]

    def legendre_coefficients(self, u: Array) -> Array:
        """Return the Legendre series of the function with the coefficients u, as (cell, term)."""
        result = np.zeros((len(self.degrees), self.series.shape[1]))
        for (degree, cells), series in zip(self.by_degree(), self.series, strict=True):
            local = u[self.dofs[cells, : degree + 1]] * self.scales(cells)
            result[cells] = local @ series[:, : degree + 1].T
        return result
