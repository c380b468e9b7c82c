"""BDF2 steps by alternating directions, on a tensor grid of lumped quadratic elements, above an obstacle.

The equation is u′ = L u + λ, with u ≥ g, λ ≥ 0 and λ (u − g) = 0, where

    L = X₂ ⊗ diag(a) + X₁ ⊗ I + I ⊗ Y + D ⊗ C

and each factor has five diagonals. BDF2 asks for a change δ with (I − βL) δ = R. As in Beam and Warming's
scheme, the mixed term is extrapolated into R, and the matrix is replaced by (I − βL_y)(I − βL_x). Both keep
the order.

The solve in y uses an extrapolated λ, and the solve in x finds the new λ. The latter is Brennan and
Schwartz's projected sweep, taken from both ends, so that the exercise region may lie anywhere on a line.

A row of the grid has one x, and is padded to whole vectors. A solve in x thus handles `WIDTH` columns at
once. For a solve in y, a tile of `WIDTH` rows is transposed first.
"""

from typing import TypeAlias

import numpy as np

from ...util.arrays import Array
from . import WIDTH, aligned_zeros
from .compiling import inlined, kernel
from .lanes import LaneArray, Lanes, as_lanes, maximum, where

_EXTRAPOLATION = 0.8
"""The weight of the linear extrapolation of λ. At 1 its oscillations are undamped. It is empirical."""
_NOT_SUBNORMAL = 1e-150
"""Added to the residual, since a solve's tails would decay into numbers that are slow to compute with."""

_ReducedRow: TypeAlias = tuple[Lanes, Lanes, Lanes]
"""A row after elimination: its two entries of U, and its right-hand side."""


@inlined
def _row(bands: Array, i: int, k: int) -> tuple[float, ...]:
    return bands[i, k, 0], bands[i, k, 1], bands[i, k, 2], bands[i, k, 3], bands[i, k, 4]


@inlined
def _factorise(bands: Array, beta: float, factors: Array) -> None:
    """Store by row the two entries of L, the pivot's inverse and the two of U, for I − β `bands`."""
    near = far = earlier_near = earlier_far = 0.0
    for j in range(bands.shape[1]):
        second = -beta * bands[0, j]
        first = -beta * bands[1, j] - second * earlier_near
        inverse = 1 / (1 - beta * bands[2, j] - second * earlier_far - first * near)
        earlier_near, earlier_far = near, far
        near, far = (-beta * bands[3, j] - first * far) * inverse, -beta * bands[4, j] * inverse
        factors[j, 0], factors[j, 1], factors[j, 2] = second * inverse, first * inverse, inverse
        factors[j, 3], factors[j, 4] = near, far


@inlined
def _solve_in_y(factors: Array, tile: Array, transposed: Array) -> None:
    """Solve along each of the tile's rows, in place."""
    columns, lanes = len(factors), as_lanes(transposed)
    for j in range(columns):
        for k in range(WIDTH):
            transposed[j, k] = tile[k, j]
    last = before = 0 * lanes[0]
    for j in range(columns):
        last, before = factors[j, 2] * lanes[j] - factors[j, 0] * before - factors[j, 1] * last, last
        lanes[j] = last
    for j in range(columns - 1, -1, -1):
        last, before = lanes[j] - factors[j, 4] * before - factors[j, 3] * last, last
        lanes[j] = last
    for j in range(columns):
        for k in range(WIDTH):
            tile[k, j] = transposed[j, k]


@inlined
def _eliminate(
    entries: tuple[Lanes, ...], right: Lanes, last: _ReducedRow, before: _ReducedRow
) -> _ReducedRow:
    """Eliminate a row's entries left of the diagonal, given the two rows before it."""
    first = entries[1] - entries[0] * before[0]
    inverse = 1 / (entries[2] - entries[0] * before[1] - first * last[0])
    rest = right - entries[0] * before[2] - first * last[2]
    return (entries[3] - first * last[1]) * inverse, entries[4] * inverse, rest * inverse


@inlined
def _solve_in_x(
    matrix: LaneArray, right: LaneArray, bound: LaneArray, work: LaneArray, delta: LaneArray
) -> None:
    """Solve the complementarity problem δ ≥ `bound` on `WIDTH` columns. `delta` is padded by two rows.

    A projected sweep is exact on the rows that its back substitution reaches after the last exercise region,
    and too low elsewhere. So a row takes the sweep that has met a region, or the larger if both or none has.
    """
    rows, zero = len(matrix), 0 * right[0]
    up = earlier_up = down = earlier_down = (zero, zero, zero)
    for i in range(rows):
        j = rows - 1 - i
        rising = matrix[i, 0], matrix[i, 1], matrix[i, 2], matrix[i, 3], matrix[i, 4]
        falling = matrix[j, 4], matrix[j, 3], matrix[j, 2], matrix[j, 1], matrix[j, 0]
        up, earlier_up = _eliminate(rising, right[i], up, earlier_up), up
        down, earlier_down = _eliminate(falling, right[j], down, earlier_down), down
        work[i, 0], work[i, 1], work[i, 2] = up
        work[i, 3], work[i, 4], work[i, 5] = down
    high = higher = low = lower = high_met = low_met = zero
    for i in range(rows - 1, -1, -1):
        j = rows - 1 - i
        free_high = work[i, 2] - work[i, 1] * higher - work[i, 0] * high
        free_low = work[i, 5] - work[i, 4] * lower - work[i, 3] * low
        high, higher = maximum(free_high, bound[i]), high
        low, lower = maximum(free_low, bound[j]), low
        high_met, low_met = where(high > free_high, 1.0, high_met), where(low > free_low, 1.0, low_met)
        work[i, 0], work[i, 1], work[i, 3], work[i, 4] = high, high_met, low, low_met
    for i in range(rows):
        high, high_met, low, low_met = work[i, 0], work[i, 1], work[rows - 1 - i, 3], work[rows - 1 - i, 4]
        delta[i + 2] = where(high_met > low_met, high, where(low_met > high_met, low, maximum(high, low)))


@kernel
def take_steps(
    operator: tuple[Array, ...],
    steps: Array,
    obstacle: Array,
    fields: Array,
    neighbours: tuple[tuple[Array, ...], ...],
    workspace: tuple[Array, ...],
) -> None:
    """Take the steps, with the arrays that `march_alternating` lays out."""
    along_x, along_y = operator[0], operator[1]
    y, scales = as_lanes(operator[2]), as_lanes(operator[3])
    a, implicit_a = scales[0], scales[1]
    g, grids = as_lanes(obstacle), as_lanes(fields)
    # `guess` is the extrapolated λ, and `halfway` the result of the solve in y.
    u, extrapolated, multiplier, guess, halfway = grids[0], grids[1], grids[2], grids[3], grids[4]
    rows, blocks = g.shape
    # u, and D times the extrapolated u, shifted by −2 to 2 columns.
    of_u, of_slope = neighbours
    v0, v1, v3, v4 = as_lanes(of_u[0]), as_lanes(of_u[1]), as_lanes(of_u[3]), as_lanes(of_u[4])
    s0, s1, s2 = as_lanes(of_slope[0]), as_lanes(of_slope[1]), as_lanes(of_slope[2])
    s3, s4 = as_lanes(of_slope[3]), as_lanes(of_slope[4])
    factors, tile, transposed, residual = workspace[0], workspace[1], workspace[2], as_lanes(workspace[3])
    matrix, work, lines = as_lanes(workspace[4]), as_lanes(workspace[5]), as_lanes(workspace[6])
    right, bound, delta = lines[0], lines[1], lines[2]
    ratio = 0.0
    for step in range(len(steps)):
        beta = steps[step] * (1 + ratio) / (1 + 2 * ratio)
        memory = ratio / (1 + 2 * ratio)
        _factorise(along_y[0], beta, factors)
        # The residual and the solve in y, tile by tile.
        for first in range(0, rows, WIDTH):
            for k in range(WIDTH):
                i = first + k
                x0, x1, x2 = _row(along_x, i, 0), _row(along_x, i, 1), _row(along_x, i, 2)
                for b in range(blocks):
                    u0, u1, u2, u3, u4 = u[i, b], u[i + 1, b], u[i + 2, b], u[i + 3, b], u[i + 4, b]
                    diffusive = x0[0] * u0 + x0[1] * u1 + x0[2] * u2 + x0[3] * u3 + x0[4] * u4
                    rest = x1[0] * u0 + x1[1] * u1 + x1[2] * u2 + x1[3] * u3 + x1[4] * u4
                    slope = (
                        x2[0] * extrapolated[i, b]
                        + x2[1] * extrapolated[i + 1, b]
                        + x2[2] * extrapolated[i + 2, b]
                    )
                    s2[k, b] = slope + x2[3] * extrapolated[i + 3, b] + x2[4] * extrapolated[i + 4, b]
                    in_y = y[0, b] * v0[i, b] + y[1, b] * v1[i, b] + y[2, b] * u2
                    in_y = in_y + y[3, b] * v3[i, b] + y[4, b] * v4[i, b]
                    total = a[b] * diffusive + rest + in_y + guess[i + 2, b]
                    residual[k, b] = beta * total + memory * (extrapolated[i + 2, b] - u2) + _NOT_SUBNORMAL
            for k in range(WIDTH):
                for b in range(blocks):
                    mixed = y[5, b] * s0[k, b] + y[6, b] * s1[k, b] + y[7, b] * s2[k, b]
                    mixed = mixed + y[8, b] * s3[k, b] + y[9, b] * s4[k, b]
                    residual[k, b] = residual[k, b] + beta * mixed
            _solve_in_y(factors, tile, transposed)
            for k in range(WIDTH):
                for b in range(blocks):
                    halfway[first + k + 2, b] = residual[k, b] - beta * guess[first + k + 2, b]
        last = step == len(steps) - 1
        next_ratio = 0.0 if last else steps[step + 1] / steps[step]
        inverse_beta = 1 / beta
        # The solve in x and the update, for a vector of columns at a time.
        for b in range(blocks):
            diffusion = -beta * implicit_a[b]
            for i in range(rows):
                for k in range(5):
                    matrix[i, k] = diffusion * along_x[i, 0, k] + ((k == 2) - beta * along_x[i, 1, k])
                right[i] = halfway[i + 2, b]
                bound[i] = g[i, b] - u[i + 2, b]
            _solve_in_x(matrix, right, bound, work, delta)
            for i in range(rows):
                excess = -right[i]
                for k in range(5):
                    excess = excess + matrix[i, k] * delta[i + k]
                change = delta[i + 2]
                new = where(change > bound[i], 0.0, maximum(excess * inverse_beta, 0.0))
                guess[i + 2, b] = new + _EXTRAPOLATION * next_ratio * (new - multiplier[i + 2, b])
                multiplier[i + 2, b] = new
                if last:
                    # No step follows, so this array returns u′ instead.
                    extrapolated[i + 2, b] = (
                        change - memory * (extrapolated[i + 2, b] - u[i + 2, b])
                    ) * inverse_beta
                else:
                    extrapolated[i + 2, b] = u[i + 2, b] + (1 + next_ratio) * change
                u[i + 2, b] = u[i + 2, b] + change
        ratio = next_ratio


def _neighbours(grid: Array) -> tuple[Array, ...]:
    """Return five views of all but a grid's two outer rows on either side, shifted by −2 to 2 columns."""
    flat, margin = grid.reshape(-1), 2 * grid[0].size
    return tuple(flat[margin + k : k - margin].reshape(grid[2:-2].shape) for k in range(-2, 3))


def _padded(array: Array, *shape: int, fill: float = 0.0) -> Array:
    result = np.full(shape, fill)
    result[tuple(map(slice, array.shape))] = array
    return result


def march_alternating(
    along_x: Array, along_y: Array, scales: Array, steps: Array, obstacle: Array, start: Array
) -> Array:
    """March from `start`, with implicit Euler for the first step, and return u, u′ and λ.

    Parameters
    ----------
    along_x, along_y : ndarray
        The diagonals of X₂, X₁ and D, and of Y and C, as (factor, row, 5).
    scales : ndarray
        Two rows: the a used in R, and the a used in the matrix.
    steps : ndarray
        The lengths of the steps.
    obstacle, start : ndarray
        g and u, with a row for each x. An empty g is no obstacle.
    """
    rows, columns = (-(-count // WIDTH) * WIDTH for count in start.shape)
    lanes = columns // WIDTH, WIDTH
    in_y = _padded(along_y.swapaxes(1, 2), 2, 5, columns)
    in_x = _padded(along_x.swapaxes(0, 1), rows, 3, 5)
    operator = in_x, in_y, in_y.reshape(10, *lanes), _padded(scales, 2, columns).reshape(2, *lanes)
    fields = aligned_zeros(5, rows + 4, *lanes)
    tile = aligned_zeros(WIDTH, columns)
    unpadded = fields.reshape(5, -1, columns)[:3, 2 : 2 + len(start), : start.shape[1]]
    unpadded[:2] = start
    work_in_y = np.empty((columns, 5)), tile, aligned_zeros(columns, WIDTH), tile.reshape(WIDTH, *lanes)
    work_in_x = (
        aligned_zeros(rows, 5, WIDTH),
        aligned_zeros(rows, 6, WIDTH),
        aligned_zeros(3, rows + 4, WIDTH),
    )
    neighbours = _neighbours(fields[0]), _neighbours(aligned_zeros(WIDTH + 4, *lanes))
    obstacle = _padded(obstacle, rows, columns, fill=-np.inf).reshape(rows, *lanes)
    take_steps(operator, steps, obstacle, fields, neighbours, (*work_in_y, *work_in_x))
    return unpadded
