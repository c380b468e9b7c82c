"""Locating points among nodes on a line, and differentiating there."""

import numpy as np

from ..util.arrays import Array, Matrix
from ..util.linalg import rows_matrix


def locate(nodes: Array, x: Array) -> Array:
    """Return the cell that holds each x; a node belongs to the cell on its right."""
    return np.searchsorted(nodes[1:-1], x, side="right")


def stencil_matrix(nodes: Array, x: Array, derivative: int, width: int, first: Array | None = None) -> Matrix:
    """Return the matrix that differentiates, at x, the polynomial through `width` neighbouring nodes.

    These are the nodes around the cell that holds x, or else those that start at the index `first`.
    """
    width = min(width, len(nodes))
    if first is None:
        first = locate(nodes, x) - (width - 2) // 2
    first = np.clip(first, 0, len(nodes) - width)
    columns = first + np.arange(width)[:, None]
    points = nodes[columns]
    # Build each Lagrange polynomial factor by factor, carrying its derivatives by Leibniz's rule.
    derivatives = np.zeros((derivative + 1, width, len(x)))
    derivatives[0] = 1
    for shift in range(1, width):
        other = np.roll(points, shift, axis=0)
        for order in range(derivative, -1, -1):
            derivatives[order] *= x - other
            if order:
                derivatives[order] += order * derivatives[order - 1]
        derivatives /= points - other
    return rows_matrix(columns.T, derivatives[derivative].T, len(nodes))
