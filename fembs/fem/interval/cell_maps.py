"""Changes of basis that act cell by cell: to nodal values, and to the highest degree."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...pde.system import Nodal
from ...util.arrays import Array, Matrix
from ..quadrature import lobatto
from .basis import IntervalBasis

_ROUNDING = 1e-13
_NESTED = 1e-9
"""The misfit up to which a function counts as lying in a space."""


def nodal_basis(basis: IntervalBasis) -> Nodal:
    """Return the change to the Lagrange basis on each cell's Gauss-Lobatto points."""
    if basis.per_vertex == 2:
        return _spline_nodal(basis)
    points = np.empty(basis.size)
    widths = np.diff(basis.nodes)
    vandermondes = {}
    for degree, cells in basis.by_degree():
        local = np.array([0, 1, *lobatto(degree + 1)[0][1:-1]])
        vandermondes[degree] = basis.tabulate(degree, local)
        points[basis.dofs[cells, : degree + 1]] = basis.nodes[cells, None] + widths[cells, None] * local
    points[basis.dofs[:, 1]] = basis.nodes[1:]
    values = _joined(basis, basis, vandermondes)
    coefficients = _joined(basis, basis, {p: np.linalg.inv(block) for p, block in vandermondes.items()})
    return Nodal(points, values, coefficients.T.tocsr(), coefficients)


def _spline_nodal(basis: IntervalBasis) -> Nodal:
    """Return the change from Hermite's basis to the cubic B-splines, which are positive.

    Their coefficients are u + δ u′ at each vertex, with δ a third of the way into each cell beside it.
    Constraints on u alone would leave the slopes free, and let the price ripple in the exercise region.
    """
    thirds = np.diff(basis.nodes) / 3
    offsets = np.column_stack([np.append(0, -thirds), np.append(thirds, 0)])
    # At an end the value comes first, since a boundary condition may take its row.
    offsets[-1] = 0, -thirds[-1]
    blocks = np.stack([np.ones_like(offsets), offsets], axis=-1)
    vertices = np.arange(len(offsets) + 1)
    values, coefficients = (
        sparse.csr_array(sparse.bsr_array((each, vertices[:-1], vertices)))
        for each in (blocks, np.linalg.inv(blocks))
    )
    return Nodal(basis.nodes.repeat(2), values, coefficients.T.tocsr(), coefficients, offsets.ravel())


def embedding(basis: IntervalBasis, highest: IntervalBasis) -> Matrix:
    """Return the matrix P that writes each function of a basis in that of its highest degree."""
    richest = basis.series[-1]
    blocks = {}
    for (degree, _), padded in zip(basis.by_degree(), basis.series, strict=True):
        series = padded[:, : degree + 1]
        block = np.eye(richest.shape[1], degree + 1)
        if degree + 1 < len(block):
            # The vertices keep their unknowns exactly, and the bubbles make up the rest.
            block[2:] = 0
            block[2:] = np.linalg.lstsq(richest[:, 2:], series - richest @ block, rcond=None)[0]
        if np.abs(richest @ block - series).max() > _NESTED * np.abs(series).max():
            raise InputError(
                f"degree varies from cell to cell, but the element of degree {len(block) - 1} does not hold "
                f"that of degree {degree} with the same values at the vertices; use one degree, or 'legendre'"
            )
        blocks[degree] = block
    return _joined(highest, basis, blocks)


def _joined(target: IntervalBasis, source: IntervalBasis, blocks: Mapping[int, Array]) -> Matrix:
    """Return the matrix that acts on each cell of `source` by the block for its degree."""
    parts = []
    for degree, cells in source.by_degree():
        sizes = np.abs(blocks[degree])
        i, j = np.nonzero(sizes > _ROUNDING * sizes.max(axis=1, keepdims=True))
        rows, columns = target.dofs[cells][:, i].ravel(), source.dofs[cells][:, j].ravel()
        parts.append((np.tile(blocks[degree][i, j], len(cells)), rows, columns))
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    # Two cells contribute the same row at each inner vertex.
    values /= np.bincount(target.dofs[target.dofs >= 0])[rows]
    return sparse.csr_array((values, (rows, columns)), shape=(target.size, source.size))
