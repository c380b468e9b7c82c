"""A European price under a local volatility, by implicit Euler steps extrapolated to order 8.

With u = e^(y/2) w, the equation u_τ = ½σ² (u_yy − u_y) becomes (2/σ²) w_τ = w_yy − w/4. Its operator is
constant and symmetric, and σ is only in the lumped mass. Each vector lane crosses a step in its own number of
substeps, so one contract fills the lanes. Cells share their end nodes, and nodes run from left to right.
"""

import math

import numpy as np

from ...util.arrays import Array
from . import WIDTH
from .compiling import inlined, kernel
from .lanes import LaneArray, as_lanes, where

_DIRICHLET_MASS = 1e40
"""A mass so large that its node keeps its value, which imposes a Dirichlet condition."""


@inlined
def _aligned(count: int) -> Array:
    """Return an empty array of `count` vectors, none of which straddles two cache lines."""
    room = np.empty((count + 1) * WIDTH)
    skip = (WIDTH - np.int64(room.ctypes.data) // 8 % WIDTH) % WIDTH
    return room[skip : skip + count * WIDTH].reshape(count, WIDTH)


@inlined
def _solve(
    stiffness: Array, edges: Array, diagonal: LaneArray, work: LaneArray, factors: LaneArray, local: LaneArray
) -> None:
    """Solve (K + diagonal) x = work in place by LDLᵀ, cell by cell. x is 0 at the last node."""
    # Unsigned counters spare the checks for negative indices.
    one, count, cells = np.uint64(1), np.uint64(len(stiffness)), len(edges) - 1
    last, zero = count - one, 0.0 * work[0]
    for cell in range(cells):
        first = np.uint64(cell) * last
        scale = 1 / (edges[cell + 1] - edges[cell])
        for i in range(count):
            for j in range(i, count):
                local[i * count + j] = zero + scale * stiffness[i, j]
        for k in range(last):
            inverse = 1.0 / (diagonal[first + k] + local[k * count + k])
            load = work[first + k]
            work[first + k] = load * inverse
            for i in range(k + one, count):
                factor = local[k * count + i] * inverse
                factors[(first + k) * count + i] = factor
                work[first + i] = work[first + i] - factor * load
                for j in range(i, count):
                    local[i * count + j] = local[i * count + j] - factor * local[k * count + j]
        diagonal[first + last] = diagonal[first + last] + local[last * count + last]
    work[np.uint64(cells) * last] = zero
    for cell in range(cells - 1, -1, -1):
        first = np.uint64(cell) * last
        for back in range(last):
            node = first + last - one - back
            value = work[node]
            for ahead in range(back + one):
                value = value - factors[node * count + last - ahead] * work[first + last - ahead]
            work[node] = value


@kernel
def march_extrapolated(
    cell: tuple[Array, Array, Array],
    scheme: tuple[Array, Array, Array],
    edges: Array,
    y: Array,
    vols: Array,
    lengths: Array,
    line: tuple[float, float],
) -> Array:
    """Return the Legendre series, by cell, of today's u and σ², for the payoff (a + b eʸ) 1{y < 0}.

    Parameters
    ----------
    cell : tuple of ndarray
        On a cell of width 1: the matrix of ∫ u′v′, the diagonal of ∫ u v, and the map from nodes to a series.
    scheme : tuple of ndarray
        The substeps of each lane, in one row; each lane's weight in the extrapolation; and which of a step's
        times ends each substep, by substep and lane.
    edges, y : ndarray
        The ends of the cells, of which one is 0, and the nodes.
    vols : ndarray
        σ by time and node. Each step has the same number of times.
    lengths : ndarray
        The lengths of the steps.
    line : pair of float
        a and b.
    """
    stiffness, masses, to_series = cell
    substeps, weights, rows = scheme
    cells, count, size = len(edges) - 1, len(masses), len(y)
    lumped, w = np.zeros(size), np.zeros(size)
    for index in range(cells):
        for i in range(count):
            node = index * (count - 1) + i
            mass = (edges[index + 1] - edges[index]) * masses[i]
            lumped[node] += mass
            if edges[index] < 0:
                root = math.exp(y[node] / 2)
                w[node] += mass * (line[0] / root + line[1] * root)
    for node in range(size):
        w[node] /= lumped[node]

    times = len(vols) // len(lengths)
    scaled_masses, states, diagonals = np.empty((times, size)), _aligned(size), _aligned(size)
    state, diagonal, work = as_lanes(states), as_lanes(diagonals), as_lanes(_aligned(size))
    factors, local = as_lanes(_aligned(size * count)), as_lanes(_aligned(count * count))
    counts = as_lanes(substeps)[0]
    for step in range(len(lengths)):
        for time in range(times):
            for node in range(size):
                vol = vols[step * times + time, node]
                scaled_masses[time, node] = 2 * lumped[node] / (lengths[step] * vol * vol)
            scaled_masses[time, 0] = _DIRICHLET_MASS
        for node in range(size):
            state[node] = 0.0 * counts + w[node]
        for substep in range(len(rows)):
            for node in range(size):
                for lane in range(WIDTH):
                    diagonals[node, lane] = scaled_masses[rows[substep, lane], node]
            for node in range(size):
                masses_now = counts * diagonal[node]
                work[node] = masses_now * state[node]
                diagonal[node] = masses_now + lumped[node] / 4
            _solve(stiffness, edges, diagonal, work, factors, local)
            for node in range(size):
                state[node] = where(counts > substep, work[node], state[node])
        for node in range(size):
            w[node] = 0.0
            for lane in range(WIDTH):
                w[node] += weights[lane] * states[node, lane]

    series = np.zeros((2, cells, count))
    for index in range(cells):
        for i in range(count):
            node = index * (count - 1) + i
            u = w[node] * math.exp(y[node] / 2)
            for k in range(count):
                series[0, index, k] += u * to_series[i, k]
                series[1, index, k] += vols[-1, node] ** 2 * to_series[i, k]
    return series


@kernel
def series_distance(fine: Array, coarse: Array) -> float:
    """Return the largest Σₖ |fineₖ − coarseₖ| of a cell, which bounds the difference; NaN if a term is."""
    largest = 0.0
    for cell in range(len(fine)):
        total = 0.0
        for k in range(fine.shape[1]):
            total += abs(fine[cell, k] - (coarse[cell, k] if k < coarse.shape[1] else 0.0))
        if math.isnan(total):
            return total
        largest = max(largest, total)
    return largest


@kernel
def read_greeks(
    edges: Array,
    series: Array,
    line: tuple[float, float],
    side: int,
    spots: Array,
    market: tuple[float, float, float, float],
) -> Array:
    """Return value, delta, gamma and theta of the option that pays a + b eʸ on one `side` of the strike.

    `line` is (a, b). The series are those of the option that pays below the strike, and the other follows by
    put-call parity. `market` holds eʸ/S, the discount factor, and today's r and r − q.
    """
    scale, discount, rate, carry = market
    greeks = np.zeros((4, len(spots)))
    for point in range(len(spots)):
        spot = spots[point]
        y = math.log(max(scale * spot, 1e-300))
        line_weight = discount if (y > edges[0]) == (side > 0) else 0.0
        value = line_weight * (line[0] + line[1] * scale * spot)
        delta = line_weight * line[1] * scale
        gamma = variance = 0.0
        if edges[0] < y < edges[-1]:
            cell = 0
            while y >= edges[cell + 1]:
                cell += 1
            stretch = 2 / (edges[cell + 1] - edges[cell])
            x = stretch * (y - edges[cell]) - 1
            before, polynomial, slope, curvature = 0.0, 1.0, 0.0, 0.0
            for k in range(series.shape[2]):
                term = -side * discount * series[0, cell, k]
                value += term * polynomial
                delta += term * stretch * slope / spot
                gamma += term * stretch * (stretch * curvature - slope) / spot / spot
                variance += series[1, cell, k] * polynomial
                curvature = x * curvature + (k + 2) * slope
                slope = x * slope + (k + 1) * polynomial
                before, polynomial = polynomial, ((2 * k + 1) * x * polynomial - k * before) / (k + 1)
        greeks[0, point], greeks[1, point], greeks[2, point] = value, delta, gamma
        greeks[3, point] = rate * value - spot * (carry * delta + variance / 2 * (spot * gamma))
    return greeks
