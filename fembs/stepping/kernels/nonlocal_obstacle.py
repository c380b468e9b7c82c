"""BDF2 steps above an obstacle, for an operator that is a band plus a nonlocal remainder.

Row i of a band holds the columns i − b to i + b. The mass matrix is diagonal.
"""

from typing import TypeAlias

import numpy as np

from ...util.arrays import Array
from .compiling import inlined, kernel

_MAX_ITERATIONS = 300
"""The limit of the fixed-point iteration on the remainder, in one step."""
_MAX_RELEASES = 2
"""How often a node may leave the active set in one solve. It is empirical."""

_Sparse: TypeAlias = tuple[Array, Array, Array]
"""A matrix as its CSR arrays: the starts of the rows, the columns and the values."""
_StepMatrix: TypeAlias = tuple[Array, Array, Array, Array, float]
"""M + weight · band, as: the band, each row's entries before and after the diagonal, M and the weight."""


@inlined
def _multiply(matrix: _Sparse, vector: Array, result: Array) -> None:
    starts, columns, values = matrix
    for i in range(len(result)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += values[k] * vector[columns[k]]
        result[i] = total


@inlined
def _factor(step: _StepMatrix, active: Array, first: int, factors: Array) -> None:
    """Eliminate from row `first` on, without pivoting. Active rows are those of the identity."""
    band, below, above, mass, weight = step
    half = band.shape[1] // 2
    for i in range(first, len(mass)):
        if active[i]:
            continue
        row = factors[i]
        for k in range(half - below[i], half + above[i] + 1):
            row[k] = weight * band[i, k]
        row[half] += mass[i]
        for k in range(half - below[i], half):
            pivot = i - half + k
            if not active[pivot]:
                ratio = row[k] * factors[pivot, half]
                row[k] = ratio
                for j in range(np.uint64(1), np.uint64(above[pivot] + 1)):
                    row[np.uint64(k) + j] -= ratio * factors[pivot, np.uint64(half) + j]
        row[half] = 1 / row[half]


@inlined
def _substitute(
    step: _StepMatrix, factors: Array, right: Array, obstacle: Array, active: Array, u: Array
) -> None:
    below, above = step[1], step[2]
    half = factors.shape[1] // 2
    for i in range(len(u)):
        if active[i]:
            u[i] = obstacle[i]
            continue
        total = right[i]
        for k in range(half - below[i], half):
            total -= factors[i, k] * u[i - half + k]
        u[i] = total
    for i in range(len(u) - 1, -1, -1):
        if not active[i]:
            total = u[i]
            for j in range(above[i], 0, -1):
                total -= factors[i, half + j] * u[i + j]
            u[i] = total * factors[i, half]


@inlined
def _improve_policy(
    step: _StepMatrix, right: Array, obstacle: Array, u: Array, active: Array, releases: Array
) -> int:
    """Correct the active set, and return the first row that changed, or else the number of rows."""
    band, below, above, mass, weight = step
    first, half = len(u), band.shape[1] // 2
    for i in range(len(u)):
        if active[i]:
            product = 0.0
            for k in range(half - below[i], half + above[i] + 1):
                product += band[i, k] * u[i - half + k]
            slack = 1e-14 * (mass[i] + abs(weight * band[i, half])) * abs(u[i])
            # Quadratics give no M-matrix, so a marginal node could flip for ever.
            if mass[i] * u[i] + weight * product < right[i] - slack and releases[i] < _MAX_RELEASES:
                active[i] = False
                releases[i] += 1
                first = min(first, i)
        elif u[i] < obstacle[i] - 1e-13 * abs(obstacle[i]):
            active[i] = True
            first = min(first, i)
    return first


@kernel
def march(
    band: Array,
    envelope: Array,
    mass: Array,
    remainder: tuple[_Sparse, Array, _Sparse],
    obstacle: Array,
    steps: Array,
    allowed: Array,
    intensity: float,
    history: Array,
) -> bool:
    """Advance M u′ + (band + remainder) u = 0, and tell whether each step's iteration converged.

    Parameters
    ----------
    envelope : ndarray
        How many entries each row has before the diagonal, and after it. The first and the last column of a
        row must not decrease from row to row, so that elimination fills nothing in.
    remainder : tuple
        Three factors: a sparse matrix as its CSR arrays, a dense matrix, and another sparse one.
    steps : ndarray
        For each step: β and m of BDF2, uₙ₊₁ − β u′ₙ₊₁ = uₙ + m (uₙ − uₙ₋₁), and the ratio of the step's
        length to that of the step before.
    allowed : ndarray
        The error that a step's iteration may leave at each node.
    intensity : float
        A bound on the remainder, per year, from which the iteration's error follows; 0 if none is known.
    history : ndarray
        The last three solutions, the latest first. It is updated in place.
    """
    tests, dense, trials = remainder
    size = len(mass)
    factors, sampled = np.empty_like(band), np.empty(dense.shape[1])
    known, right, guess, u = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    active, releases = np.empty(size, np.bool_), np.empty(size, np.int64)
    for step in range(len(steps)):
        weight, memory, ratio = steps[step, 0], steps[step, 1], steps[step, 2]
        for i in range(size):
            change = history[0, i] - history[1, i]
            known[i] = mass[i] * (history[0, i] + memory * change)
            guess[i] = max(history[0, i] + ratio * change, obstacle[i])
            active[i] = guess[i] <= obstacle[i] + 1e-12 * abs(guess[i])
        matrix = band, envelope[0], envelope[1], mass, weight
        first, last_excess = 0, 0.0
        for iteration in range(_MAX_ITERATIONS + 1):
            if iteration == _MAX_ITERATIONS:
                return False
            _multiply(trials, guess, sampled)
            _multiply(tests, np.dot(dense, sampled), right)
            for i in range(size):
                right[i] = known[i] - weight * right[i]
                releases[i] = 0
            while True:
                _factor(matrix, active, first, factors)
                _substitute(matrix, factors, right, obstacle, active, u)
                first = _improve_policy(matrix, right, obstacle, u, active, releases)
                if first == size:
                    break
            excess = 0.0
            for i in range(size):
                excess = max(excess, abs(u[i] - guess[i]) / allowed[i])
                guess[i] = u[i]
            # The error of an iteration that contracts by ρ is at most ρ/(1 − ρ) times its last change.
            if intensity:
                error_factor = weight * intensity
            else:
                error_factor = excess / max(last_excess - excess, excess / 20, 1e-300)
            if excess * error_factor <= 1:
                break
            last_excess = excess
        for i in range(size):
            history[2, i] = history[1, i]
            history[1, i] = history[0, i]
            history[0, i] = u[i]
    return True
