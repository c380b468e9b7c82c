"""The nonlocal part of the jumps, between functions that are sampled at Gauss points in log S."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...fem.convolution import HierarchicalForm, cardinals, dense_form, gauss_points, sparse_form, to_legendre
from ...fem.quadrature import gauss
from ...util.arrays import Array, Matrix
from .base import JumpLaw

# All are empirical.
_WIDEST_CELL = 2.0
"""The widest cell above the domain, in log S. Polynomials have to approximate S = eˣ there."""
_GROWTH = 3.0
"""The ratio of the widths of neighbouring cells outside the domain."""
_LARGEST_LOG_SPOT = 680.0
"""This keeps S below the overflow of double precision."""
_POINTS_BEYOND = 7
"""The fewest Gauss points in a cell outside the domain."""
_WIDEST_SAMPLED_CELL = 0.5
"""In log S, for `log_mesh`."""
_NEGLIGIBLE_SPOT = 1e-9
"""A node at S = 0 is moved to this fraction of the next node."""


def log_mesh(spots: Array) -> Array:
    """Return nodes in log S through the given spots, close enough to approximate polynomials in S."""
    nodes = np.log(np.maximum(spots, _NEGLIGIBLE_SPOT * spots[1]))
    cell_counts = np.append(0, np.cumsum(np.ceil(np.diff(nodes) / _WIDEST_SAMPLED_CELL)))
    return np.interp(np.arange(cell_counts[-1] + 1), cell_counts, nodes)


def _outwards(first: float, longest_jump: float, widest: float) -> list[float]:
    """Return the distances from an end of the nodes beyond it, out to the longest jump."""
    distances = [0.0]
    width = min(first, widest)
    while distances[-1] < longest_jump:
        distances.append(distances[-1] + width)
        width = min(_GROWTH * width, widest if distances[-1] < 20 else 2 * widest)
    return distances[1:]


class JumpForm:
    """The form b(u, v) that the jumps add to a(u, v), on cells that go on beyond a domain.

    With finite activity b(u, v) = −∫∫ ν(y − x) u(y) v(x) dy dx. Otherwise it is
    ∫∫ k(y − x) u′(y) v′(x) dy dx, for a continuous u, and a continuous v that is 0 at the domain's ends.

    Parameters
    ----------
    nodes : ndarray
        The domain's mesh, in log S.
    count : int
        The Gauss points in each cell.
    kinks : sequence of float
        Log spots that need a node if they are outside the domain.

    Attributes
    ----------
    points : ndarray
        Where u is sampled. v is sampled at those that are `inside` the domain.
    """

    def __init__(self, law: JumpLaw, nodes: Array, count: int, kinks: Sequence[float] = ()) -> None:
        self.law = law
        self.count = count
        self.inner_nodes = nodes
        first = max(np.diff(nodes)[[0, -1]].max(), 0.1)
        below = nodes[0] - np.array(_outwards(first, -law.breaks[0], math.inf))
        above = nodes[-1] + np.array(_outwards(first, law.breaks[-1], _WIDEST_CELL))
        beyond = np.concatenate([below, above[above < _LARGEST_LOG_SPOT], kinks])
        self.nodes = np.union1d(nodes, beyond[(beyond < nodes[0]) | (beyond > nodes[-1])])
        start = int(np.searchsorted(self.nodes, nodes[0]))
        self._tested = np.arange(start, start + len(nodes) - 1)
        self.inside = slice(count * start, count * (start + len(nodes) - 1))
        self.points, self.weights = gauss_points(self.nodes, count)

    @cached_property
    def _slopes(self) -> Matrix:
        """The matrix that takes the samples of a function to those of its derivative."""
        local = legendre.legval(2 * gauss(self.count)[0] - 1, legendre.legder(to_legendre(self.count), scl=2))
        return sparse.kron(sparse.diags_array(1 / np.diff(self.nodes)), local.T, format="csr")

    def trial(self, samples: Matrix) -> Matrix:
        """Return what the kernel acts on, given the samples of u as columns."""
        return -samples if self.law.finite_activity else self._slopes @ samples

    def test(self, samples: Matrix) -> Matrix:
        """Return what the result is tested with, given the samples of v as columns."""
        return samples if self.law.finite_activity else self._slopes[self.inside, self.inside] @ samples

    @cached_property
    def dense(self) -> Array:
        """The kernel's matrix, from all the points to those inside."""
        return dense_form(
            self.law.kernel, self.nodes, self.count, self._tested, np.arange(len(self.nodes) - 1)
        )

    @cached_property
    def inner(self) -> Array:
        """The kernel's matrix between the points inside."""
        return dense_form(self.law.kernel, self.nodes, self.count, self._tested, self._tested)

    @cached_property
    def beyond(self) -> tuple[Array, Array]:
        """The log spots outside the domain, and the kernel's matrix from them. Wide cells get more points."""
        count = max(self.count, _POINTS_BEYOND)
        cells = np.setdiff1d(range(len(self.nodes) - 1), self._tested)
        rows = dense_form(self.law.kernel, self.nodes, count, self._tested, cells)
        rows = cardinals(gauss(count)[0], self.count).T @ rows.reshape(len(self._tested), count, -1)
        points = gauss_points(self.nodes, count)[0].reshape(-1, count)[cells].ravel()
        return points, rows.reshape(len(self._tested) * self.count, -1)

    @cached_property
    def _hierarchical(self) -> HierarchicalForm:
        return HierarchicalForm(self.law.kernel, self.nodes, self.count)

    def convolve(self, values: Array) -> Array:
        """Multiply by the kernel's matrix without forming it."""
        return (self._hierarchical @ values)[self.inside]

    def near(self, cells: int) -> Matrix:
        """Return the part of the kernel's matrix that couples cells at most `cells` apart."""
        rows, offsets = np.meshgrid(self._tested, np.arange(-cells, cells + 1), indexing="ij")
        exist = (rows + offsets >= 0) & (rows + offsets < len(self.nodes) - 1)
        form = sparse_form(self.law.kernel, self.nodes, self.count, rows[exist], (rows + offsets)[exist])
        return form.tocsr()[self.inside]
