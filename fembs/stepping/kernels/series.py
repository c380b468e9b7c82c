"""Reading the premiums that `front.march_fronts` returns."""

import numpy as np

from ...arrays import Array
from .compiling import inlined, kernel

_COMPARED_AT = (0.02, 0.08, 0.16, 0.3, 0.5, 0.75)


@inlined
def _premium(front: Array, x: float) -> tuple[float, float, float]:
    """Return e, e′ and e″ at x, from b, ℓ and a Legendre series. Below b the series is simply continued."""
    y = 2 * (x - front[0]) / front[1] - 1
    if y > 1:
        return 0.0, 0.0, 0.0
    older, newer, slope, bend = 0.0, 1.0, 0.0, 0.0
    value = first = second = 0.0
    for k in range(len(front) - 2):
        value, first, second = (
            value + front[2 + k] * newer,
            first + front[2 + k] * slope,
            second + front[2 + k] * bend,
        )
        bend, slope = y * bend + (k + 2) * slope, y * slope + (k + 1) * newer
        older, newer = newer, ((2 * k + 1) * y * newer - k * older) * (1 / (k + 1))
    return value, first * 2 / front[1], second * 4 / front[1] ** 2


@kernel
def read_premiums(fronts: Array, which: Array, x: Array) -> Array:
    """Return e, e′ and e″, stacked, of contract ``which[i]`` at ``x[i]`` or, below its boundary, there."""
    rows = np.empty((3, len(x)))
    for i in range(len(x)):
        front = fronts[which[i]]
        rows[0, i], rows[1, i], rows[2, i] = _premium(front, max(x[i], front[0]))
    return rows


@kernel
def largest_changes(coarse: Array, fine: Array) -> Array:
    """Return how far two solutions of each contract differ; infinitely, if either has failed."""
    changes = np.zeros(len(fine))
    for i in range(len(fine)):
        start = max(coarse[i, 0], fine[i, 0])
        for share in _COMPARED_AT:
            x = start + share * fine[i, 1]
            change = abs(_premium(fine[i], x)[0] - _premium(coarse[i], x)[0])
            changes[i] = max(changes[i], change) if change < np.inf else np.inf
        if not abs(coarse[i, 0] - fine[i, 0]) < 0.02 * fine[i, 1]:
            changes[i] = np.inf
    return changes
