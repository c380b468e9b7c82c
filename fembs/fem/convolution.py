"""The nonlocal form ∫∫ k(y − x) f(y) g(x) dy dx, for functions that are polynomials on each cell of a line.

A function is given by its values at the Gauss points of the cells. The kernel may be singular, or much
narrower than a cell.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from ..mesh.stencils import locate
from ..util.arrays import Array, Function, Matrix
from ..util.linalg import rows_matrix
from .quadrature import gauss

# Empirical: with these, a Gauss rule over a pair of cells is right to about eleven digits.
_SMOOTH_PANELS = 1.5
_FURTHER_POINTS = 4
_CLUSTER_POINTS = 10

_PAIRS_AT_ONCE = 512


class Kernel(NamedTuple):
    """A function that is smooth between increasing `breaks`, and 0 outside them. `sharp` breaks are jumps."""

    function: Function
    breaks: Array
    sharp: Array

    def reaches(self, low: Array, high: Array) -> Array:
        """Tell on which intervals it is not 0."""
        return (high > self.breaks[0]) & (low < self.breaks[-1])

    def is_smooth(self, low: Array, high: Array) -> Array:
        """Tell on which intervals one polynomial describes it."""
        counts = np.arange(len(self.breaks))
        panels = np.interp(high, self.breaks, counts) - np.interp(low, self.breaks, counts)
        unbroken = np.searchsorted(self.sharp, low, "right") >= np.searchsorted(self.sharp, high)
        return (panels <= _SMOOTH_PANELS) & unbroken & (low >= self.breaks[0]) & (high <= self.breaks[-1])


def gauss_points(nodes: Array, count: int) -> tuple[Array, Array]:
    """Return the points and the weights of a composite Gauss rule."""
    points, weights = gauss(count)
    widths = np.diff(nodes)[:, None]
    return (nodes[:-1, None] + widths * points).ravel(), (widths * weights).ravel()


@cache
def to_legendre(count: int) -> Array:
    """Return the matrix that takes values at the Gauss points to a Legendre series."""
    points, weights = gauss(count)
    return (2 * np.arange(count) + 1)[:, None] * legvander(2 * points - 1, count - 1).T * weights


def cardinals(local: Array, count: int) -> Array:
    """Return the Lagrange polynomials of the Gauss points at places in [0, 1], along a new last axis."""
    series = legvander(2 * local.ravel() - 1, count - 1)
    return (series @ to_legendre(count)).reshape(*local.shape, count)


class _Pairs(NamedTuple):
    """Pairs of a test cell and a trial cell: their widths, and the offset of the second from the first."""

    test: Array
    trial: Array
    offset: Array

    @classmethod
    def of(cls, nodes: Array, rows: Array, columns: Array) -> "_Pairs":
        widths = np.diff(nodes)
        return cls(widths[rows], widths[columns], nodes[columns] - nodes[rows])

    def take(self, chosen: Array) -> "_Pairs":
        return _Pairs(*(each[chosen] for each in self))


def _distances(nodes: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return the range of y − x over each pair of cells."""
    return nodes[columns] - nodes[rows + 1], nodes[columns + 1] - nodes[rows]


def _smooth_blocks(kernel: Kernel, pairs: _Pairs, count: int) -> Array:
    points, weights = gauss(count + _FURTHER_POINTS)
    tests = weights[:, None] * cardinals(points, count)
    y = pairs.offset[:, None] + pairs.trial[:, None] * points
    values = kernel.function(y[:, None, :] - (pairs.test[:, None] * points)[:, :, None])
    return (pairs.test * pairs.trial)[:, None, None] * (tests.T @ values @ tests)


def _product_weights(kernel: Kernel, low: Array, high: Array, count: int) -> Array:
    """Return the weights at Gauss points that integrate the kernel times a polynomial over intervals."""
    breaks = kernel.breaks
    first = np.maximum(np.searchsorted(breaks, low, "right") - 1, 0)
    panels = np.minimum(np.searchsorted(breaks, high), len(breaks) - 1) - first
    starts = np.cumsum(panels) - panels
    owner = np.repeat(np.arange(len(low)), panels)
    panel = first[owner] + np.arange(len(owner)) - starts[owner]
    left, right = np.maximum(breaks[panel], low[owner]), np.minimum(breaks[panel + 1], high[owner])
    points, weights = gauss(count // 2 + 2 * _FURTHER_POINTS)
    lengths = (right - left)[:, None]
    weighted = kernel.function(left[:, None] + lengths * points) * lengths * weights
    local = ((left - low[owner])[:, None] + lengths * points) / (high - low)[owner, None]
    moments = np.einsum("pq,pqn->pn", weighted, legvander(2 * local - 1, count - 1))
    return np.add.reduceat(moments, starts) @ to_legendre(count)


def _rough_blocks(kernel: Kernel, pairs: _Pairs, count: int) -> Array:
    """Integrate over z = y − x last. The integral over x is a polynomial in z on each of three pieces."""
    shift = pairs.trial - pairs.test
    edges = pairs.offset + np.array([-pairs.test, np.minimum(shift, 0), np.maximum(shift, 0), pairs.trial])
    low, high = edges[:-1], edges[1:]
    used = (high - low > 1e-14 * (pairs.test + pairs.trial)) & kernel.reaches(low, high)
    blocks = np.zeros((3, len(shift), count, count))
    if not used.any():
        return blocks[0]
    low = low[used]
    high = high[used]
    test, trial, offset = (each[:, None] for each in pairs.take(np.nonzero(used)[1]))
    outer = _product_weights(kernel, low, high, 2 * count)
    z = (low[:, None] - offset) + (high - low)[:, None] * gauss(2 * count)[0]
    left = np.maximum(-z, 0)
    lengths = np.minimum(test, trial - z) - left
    points, weights = gauss(count)
    x = left[..., None] + lengths[..., None] * points
    tests = legvander((2 * x / test[..., None] - 1).reshape(len(low), -1), count - 1)
    trials = legvander((2 * (x + z[..., None]) / trial[..., None] - 1).reshape(len(low), -1), count - 1)
    tests *= ((outer * lengths)[..., None] * weights).reshape(len(low), -1, 1)
    blocks[used] = tests.transpose(0, 2, 1) @ trials
    return to_legendre(count).T @ blocks.sum(axis=0) @ to_legendre(count)


def pair_blocks(kernel: Kernel, nodes: Array, count: int, rows: Array, columns: Array) -> Array:
    """Return the form's block for each pair of a test cell and a trial cell."""
    blocks = np.zeros((len(rows), count, count))
    pairs = _Pairs.of(nodes, rows, columns)
    distances = _distances(nodes, rows, columns)
    smooth = kernel.is_smooth(*distances)
    reached = kernel.reaches(*distances)
    for chosen, integrate in ((smooth, _smooth_blocks), (reached & ~smooth, _rough_blocks)):
        numbers = np.flatnonzero(chosen)
        for first in range(0, len(numbers), _PAIRS_AT_ONCE):
            some = numbers[first : first + _PAIRS_AT_ONCE]
            blocks[some] = integrate(kernel, pairs.take(some), count)
    return blocks


def dense_form(kernel: Kernel, nodes: Array, count: int, tested: Array, trials: Array) -> Array:
    """Return the form's matrix, with rows for the `tested` cells and columns for the `trials`."""
    blocks = pair_blocks(kernel, nodes, count, np.repeat(tested, len(trials)), np.tile(trials, len(tested)))
    blocks = blocks.reshape(len(tested), len(trials), count, count)
    return blocks.transpose(0, 2, 1, 3).reshape(len(tested) * count, len(trials) * count)


def sparse_form(kernel: Kernel, nodes: Array, count: int, rows: Array, columns: Array) -> Matrix:
    """Return the part of the form's matrix that belongs to some pairs of cells."""
    order = np.argsort(rows, kind="stable")
    cells = len(nodes) - 1
    rows = rows[order]
    columns = columns[order]
    blocks = pair_blocks(kernel, nodes, count, rows, columns)
    starts = np.searchsorted(rows, np.arange(cells + 1))
    return sparse.bsr_array((blocks, columns, starts), shape=(cells * count, cells * count))


def interpolation(nodes: Array, count: int, x: Array) -> Matrix:
    """Return the matrix that takes values at the Gauss points to values at x."""
    cells = locate(nodes, x)
    values = cardinals((x - nodes[cells]) / np.diff(nodes)[cells], count)
    columns = cells[:, None] * count + np.arange(count)
    return rows_matrix(columns, values, (len(nodes) - 1) * count)


class HierarchicalForm:
    """The form as an H² matrix, whose memory and work are proportional to the number of cells.

    Cells are joined in pairs, level by level. Two clusters interact through their projections on
    polynomials, at the coarsest level on which the kernel is smooth between them.
    """

    def __init__(self, kernel: Kernel, nodes: Array, count: int) -> None:
        meshes = [nodes]
        while len(meshes[-1]) > 2:
            meshes.append(np.append(meshes[-1][:-1:2], nodes[-1]))
        counts = [count] + [max(count, _CLUSTER_POINTS)] * (len(meshes) - 1)
        self._couplings = [
            sparse_form(kernel, meshes[level], counts[level], rows, columns)
            for level, rows, columns in self._interactions(kernel, meshes)
        ][::-1]
        self._projections = []
        for level in range(1, len(meshes)):
            # The rule of the finer level has to be exact for a product with the coarser polynomials.
            points, weights = gauss_points(meshes[level - 1], counts[level])
            own = interpolation(meshes[level - 1], counts[level - 1], points)
            moments = interpolation(meshes[level], counts[level], points).T @ own.multiply(weights[:, None])
            masses = gauss_points(meshes[level], counts[level])[1]
            self._projections.append(sparse.csr_array(moments.multiply(1 / masses[:, None])))
        self._transposes = [each.T for each in self._projections]

    @staticmethod
    def _interactions(kernel: Kernel, meshes: list[Array]) -> Iterator[tuple[int, Array, Array]]:
        """Yield each level, from the coarsest, with the pairs of its cells that interact there."""
        rows = columns = np.zeros(1, dtype=int)
        for level in reversed(range(len(meshes))):
            exist = np.maximum(rows, columns) < len(meshes[level]) - 1
            rows = rows[exist]
            columns = columns[exist]
            distances = _distances(meshes[level], rows, columns)
            reached = kernel.reaches(*distances)
            settled = kernel.is_smooth(*distances) | (level == 0)
            yield level, rows[reached & settled], columns[reached & settled]
            rows = (2 * rows[reached & ~settled, None] + [0, 0, 1, 1]).ravel()
            columns = (2 * columns[reached & ~settled, None] + [0, 1, 0, 1]).ravel()

    def __matmul__(self, values: Array) -> Array:
        projected = [values]
        for projection in self._projections:
            projected.append(projection @ projected[-1])
        result = self._couplings[-1] @ projected[-1]
        for level in reversed(range(len(self._projections))):
            result = self._transposes[level] @ result + self._couplings[level] @ projected[level]
        return result
