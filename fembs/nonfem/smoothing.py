"""Nodal values for a function with kinks.

A method that knows a function g only at the nodes prices it like the trapezoid rule for ∫ φ g dx, where φ is
a smooth density. A kink or a jump of g adds an error that depends on where it falls between two nodes. The
Euler-Maclaurin formula gives that error, so it can be put back into the nearest values.
"""

import numpy as np

from ..mesh.stencils import locate, stencil_matrix
from ..util.arrays import Array, Function

# Points closer than this fraction of a cell are one point.
_SAME = 1e-6
_OFFSETS = np.array([1.0, 2.0, 3.0])
# Takes samples at the offsets to the value and the first two derivatives at 0.
_EXTRAPOLATE = np.linalg.inv(_OFFSETS[:, None] ** np.arange(3) / [1, 1, 2])


def smoothed_values(function: Function, nodes: Array, kinks: Array) -> Array:
    """Return the function at the nodes, corrected on the four nodes around each of the increasing kinks.

    For a kink at the fraction t of a cell of width h, with J the function's jump there and Bₖ the Bernoulli
    polynomials, the rule misses Σₖ hᵏ Bₖ(1 − t)/k! · (φJ)⁽ᵏ⁻¹⁾. Three terms are restored.
    """
    values = np.array(function(nodes), dtype=float)
    if not len(kinks):
        return values
    widths = np.diff(nodes)
    kinks = kinks[np.diff(kinks, prepend=-np.inf) > _SAME * widths[locate(nodes, kinks)]]
    cells = locate(nodes, kinks + _SAME * widths[locate(nodes, kinks)])
    h = widths[cells]
    gaps = np.diff([nodes[0], *kinks, nodes[-1]])
    below = _one_sided(function, kinks, -np.minimum(h / 32, gaps[:-1] / 4), h)
    above = _one_sided(function, kinks, np.minimum(h / 32, gaps[1:] / 4), h)
    jump, slope_jump, curvature_jump = above - below

    # A node on a kink counts as being on its left, whichever side the function gave it to.
    on_node = np.abs(kinks - nodes[cells]) <= _SAME * h
    values[cells[on_node]] = below[0, on_node]
    s = (nodes[cells + 1] - kinks) / h
    first = h * (s - 0.5)
    second = h**2 * (s**2 - s + 1 / 6) / 2
    third = h**3 * s * (s - 0.5) * (s - 1) / 6
    # On a smooth grading the rule is the trapezoid rule in the node's number, which adds a term.
    changes = np.diff(np.pad(widths, 1, mode="edge"))
    before, after = changes[cells], changes[cells + 1]
    first -= np.where(np.abs(after - before) < np.abs(after + before) / 8, (before + after) / 12, 0.0)
    # The coefficients of φ, φ′ and φ″ at the kink, in what the rule misses.
    missed = (
        first * jump + second * slope_jump + third * curvature_jump,
        second * jump + 2 * third * slope_jump,
        third * jump,
    )
    masses = sum(stencil_matrix(nodes, kinks, order, 4).T @ each for order, each in enumerate(missed))
    return values + masses / np.convolve(widths, [0.5, 0.5])


def _one_sided(function: Function, x: Array, step: Array, h: Array) -> Array:
    """Return the limits at x of a function and its first two derivatives, from the side that `step` is on."""
    samples = function((x + step * _OFFSETS[:, None]).ravel()).reshape(3, -1)
    limits = _EXTRAPOLATE @ samples
    # Between two close kinks, a second difference is all rounding.
    limits[2, np.abs(step) < 1e-4 * h] = 0
    return limits / step ** np.arange(3)[:, None]
