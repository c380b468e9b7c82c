"""Polynomials on cells: Legendre series and moments, the premiums of front fixing, and local quartics.

A *premium* is a row of the exercise boundary b, a width ℓ, and the Legendre series of the early-exercise
premium e on (b, b + ℓ), beyond which e is 0.
"""

import numpy as np

from ...util.arrays import Array
from .compiling import inlined, kernel

_COMPARED_AT = (0.02, 0.08, 0.16, 0.3, 0.5, 0.75)
"""The distances from the boundary, as fractions of ℓ, at which two premiums are compared. It is empirical."""
_MAX_BOUNDARY_CHANGE = 0.02
"""Two premiums whose boundaries differ by this fraction of ℓ have not begun to converge. It is empirical."""
_DEEP_IN_EXERCISE, _TRUSTED_ERROR = 0.1, 1e-4
"""A point so many ℓ below the boundary is exercised, if the error is below this. Both are empirical."""


@inlined
def _derivatives_at(series: Array, offset: float, width: float) -> tuple[float, float, float]:
    """Return a series on a cell, and two derivatives, at an offset from the cell's left end."""
    y = 2 * offset / width - 1
    older, newer, slope, curvature = 0.0, 1.0, 0.0, 0.0
    value = first = second = 0.0
    for k in range(len(series)):
        value += series[k] * newer
        first += series[k] * slope
        second += series[k] * curvature
        curvature, slope = y * curvature + (k + 2) * slope, y * slope + (k + 1) * newer
        older, newer = newer, ((2 * k + 1) * y * newer - k * older) * (1 / (k + 1))
    return value, first * 2 / width, second * 4 / width**2


@kernel
def piecewise_derivatives(nodes: Array, series: Array, x: Array) -> Array:
    """Return the value and two derivatives at x, stacked, given a row of `series` for each cell."""
    rows = np.empty((3, len(x)))
    for i in range(len(x)):
        low, high = 0, len(nodes) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if nodes[middle] <= x[i] else (low, middle)
        rows[0, i], rows[1, i], rows[2, i] = _derivatives_at(
            series[low], x[i] - nodes[low], nodes[high] - nodes[low]
        )
    return rows


@kernel
def legendre_moments(nodes: Array, x: Array, weighted: Array, count: int) -> Array:
    """Sum weighted values against each cell's first Legendre polynomials.

    Each row of x lies within one cell, and the rows run from left to right.
    """
    moments = np.zeros((len(nodes) - 1, count))
    cell = 0
    for piece in range(len(x)):
        while cell < len(moments) - 1 and x[piece, x.shape[1] // 2] > nodes[cell + 1]:
            cell += 1
        for i in range(x.shape[1]):
            y = 2 * (x[piece, i] - nodes[cell]) / (nodes[cell + 1] - nodes[cell]) - 1
            older, newer = 0.0, weighted[piece, i]
            for k in range(count):
                moments[cell, k] += newer
                older, newer = newer, ((2 * k + 1) * y * newer - k * older) * (1 / (k + 1))
    return moments


@kernel
def column_moments(x: Array, weighted: Array, degree: int) -> Array:
    """Sum each column of weighted values at x against the Legendre polynomials on (−1, 1), up to a degree."""
    points, columns = x.shape
    moments, older, newer = np.zeros((degree + 1, columns)), np.empty(columns), np.empty(columns)
    for point in range(points):
        for column in range(columns):
            older[column], newer[column] = 0.0, weighted[point, column]
        for k in range(degree + 1):
            rise, fall = (2 * k + 1) / (k + 1), k / (k + 1)
            for column in range(columns):
                last = newer[column]
                moments[k, column] += last
                older[column], newer[column] = last, rise * x[point, column] * last - fall * older[column]
    return moments


@inlined
def _premium_at(premium: Array, x: float) -> tuple[float, float, float]:
    """Return e, e′ and e″ at x."""
    offset, width = x - premium[0], premium[1]
    return _derivatives_at(premium[2:], offset, width) if offset < width else (0.0, 0.0, 0.0)


@kernel
def keep_better(premiums: Array, errors: Array, which: Array, places: Array, x: Array, best: Array) -> None:
    """Store premium ``which[i]`` in column ``places[i]`` of `best`, if its error is less than that stored.

    A column holds e, e′, e″, the error and b. The first three are taken at the column's x, or at b if x < b.
    """
    for i in range(len(places)):
        premium, error, place = premiums[which[i]], errors[which[i]], places[i]
        # Well inside the exercise region, the premium's accuracy is of no concern.
        if x[place] < premium[0] - _DEEP_IN_EXERCISE * premium[1] and error < _TRUSTED_ERROR:
            error = 0.0
        if error < best[3, place]:
            best[0, place], best[1, place], best[2, place] = _premium_at(premium, max(x[place], premium[0]))
            best[3, place], best[4, place] = error, premium[0]


@kernel
def largest_changes(coarse: Array, fine: Array) -> Array:
    """Return the largest difference between each contract's two premiums, or infinity if one has failed."""
    changes = np.zeros(len(fine))
    for i in range(len(fine)):
        start = max(coarse[i, 0], fine[i, 0])
        for share in _COMPARED_AT:
            x = start + share * fine[i, 1]
            change = abs(_premium_at(fine[i], x)[0] - _premium_at(coarse[i], x)[0])
            changes[i] = max(changes[i], change) if change < np.inf else np.inf
        if not abs(coarse[i, 0] - fine[i, 0]) < _MAX_BOUNDARY_CHANGE * fine[i, 1] < 1e50:
            changes[i] = np.inf
    return changes


@kernel
def held_derivatives(points: Array, values: Array, touching: Array, x: Array) -> Array:
    """Return rows of u_x, u_xx and a flag at x, from the quartic through the nearest points off the obstacle.

    The flag is 0 where the derivatives are valid, 1 between two points that are `touching` the obstacle, and
    −1 where fewer than five consecutive points are off it.
    """
    rows, table = np.zeros((3, len(x))), np.empty(5)
    for i in range(len(x)):
        left = min(max(np.searchsorted(points, x[i]) - 1, 0), len(points) - 2)
        if touching[left] and touching[left + 1]:
            rows[2, i] = 1
            continue
        first = last = left + 1 if touching[left] else left
        for _ in range(4):
            down = first > 0 and not touching[first - 1]
            up = last < len(points) - 1 and not touching[last + 1]
            if down and not (up and points[last + 1] - x[i] < x[i] - points[first - 1]):
                first -= 1
            elif up:
                last += 1
        if last - first < 4:
            rows[2, i] = -1
            continue
        # Newton's divided differences, and Horner's rule with two derivatives.
        for k in range(5):
            table[k] = values[first + k]
        for order in range(1, 5):
            for k in range(4, order - 1, -1):
                table[k] = (table[k] - table[k - 1]) / (points[first + k] - points[first + k - order])
        value = slope = curvature = 0.0
        for k in range(4, -1, -1):
            offset = x[i] - points[first + k]
            curvature = curvature * offset + 2 * slope
            slope = slope * offset + value
            value = value * offset + table[k]
        rows[0, i], rows[1, i] = slope, curvature
    return rows
