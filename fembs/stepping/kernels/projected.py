"""BDF2 steps above an obstacle, for quadratic elements with a diagonal mass matrix.

Each step solves min(B u − b, u − obstacle) = 0 for a five-diagonal B. Brennan and Schwartz's sweep eliminates
from the top and projects on the way back up, which is exact if the exercise region is one piece at the
bottom. The result is always checked, and policy iteration takes over wherever the check fails.
"""

import numpy as np

from ...util.arrays import Array
from . import WIDTH
from .compiling import inlined, kernel
from .lanes import LaneArray, Lanes, any_lane, as_lanes, maximum, where

_PAD = 2
"""The extra rows at each end of `work`, so that the five-point stencil needs no special cases."""
_FAR_LEFT, _LEFT, _RIGHT_SIDE, _REDUCED, _ACTIVE, _OLDER, _VALUE = range(7)
"""The columns of `work`.

They are the two entries of the triangular factor, b before and after elimination, 1 for a row that is held
on the obstacle, and u at the previous step and at this one.
"""
_WORK_COLUMNS = 7
_MAX_ACTIVATING_SWEEPS = 8
"""How many sweeps of an exact solve may add rows to the active set. It is empirical."""
_SLACK_GROWTH = 0.02
"""The tolerance of a solve grows by this fraction times the square of its sweeps. It is empirical."""


@inlined
def _sweep(
    bands: LaneArray, shift: Lanes, obstacle: LaneArray, low: Lanes, high: Lanes, work: LaneArray
) -> int:
    """Solve with B = shift + bands, keeping active rows on the obstacle and projecting the others on it.

    Return the last row that is on the obstacle; the equations after it hold by construction.
    """
    size, zero = len(bands), 0.0 * shift
    far_left_1 = left_1 = far_left_2 = left_2 = reduced_2 = zero
    reduced_1 = high
    for i in range(size - 2, 0, -1):
        row = work[i + _PAD]
        right = bands[i, 3] - bands[i, 4] * left_2
        active = row[_ACTIVE] > 0.5
        inverse = where(active, 0.0, 1.0 / (shift + bands[i, 2] - bands[i, 4] * far_left_2 - right * left_1))
        reduced = (row[_RIGHT_SIDE] - bands[i, 4] * reduced_2 - right * reduced_1) * inverse
        far_left_2, left_2, reduced_2 = far_left_1, left_1, reduced_1
        far_left_1, left_1 = bands[i, 0] * inverse, (bands[i, 1] - right * far_left_2) * inverse
        reduced_1 = where(active, obstacle[i], reduced)
        row[_FAR_LEFT], row[_LEFT], row[_REDUCED] = far_left_1, left_1, reduced_1
    below_2, below_1, last = zero, low, 0
    work[_PAD, _VALUE], work[size - 1 + _PAD, _VALUE] = low, high
    for i in range(1, size - 1):
        row = work[i + _PAD]
        free = row[_REDUCED] - row[_FAR_LEFT] * below_2 - row[_LEFT] * below_1
        below_2, below_1 = below_1, maximum(free, obstacle[i])
        row[_VALUE] = below_1
        last = i if any_lane(free <= obstacle[i]) else last
    return last


@inlined
def _correction(bands: LaneArray, shift: Lanes, work: LaneArray, i: int) -> Lanes:
    """Return the change of u at row i that would satisfy that row's equation."""
    residual = work[i + _PAD, _RIGHT_SIDE] - shift * work[i + _PAD, _VALUE]
    for k in range(5):
        residual = residual - bands[i, k] * work[i + k, _VALUE]
    return residual / (shift + bands[i, 2])


@inlined
def _solve_step(
    bands: LaneArray,
    shift: Lanes,
    obstacle: LaneArray,
    low: Lanes,
    high: Lanes,
    slack: Lanes,
    work: LaneArray,
) -> int:
    """Solve one step's complementarity problem; return the number of sweeps."""
    size = len(bands)
    for sweeps in range(1, size):
        last = _sweep(bands, shift, obstacle, low, high, work)
        worst = 0.0 * shift
        for i in range(1, last + 1):
            change, value = _correction(bands, shift, work, i), work[i + _PAD, _VALUE]
            worst = maximum(abs(maximum(change, obstacle[i] - value)) - 1e-14 * abs(value), worst)
        # Quadratics do not give an M-matrix, so a marginal node can flip for ever; the slack then grows.
        unconverged = worst > slack * (1.0 + _SLACK_GROWTH * sweeps * sweeps)
        if not any_lane(unconverged):
            break
        for i in range(1, size - 1):
            row = work[i + _PAD]
            binding = (row[_VALUE] <= obstacle[i]) & (_correction(bands, shift, work, i) <= 0.0)
            row[_ACTIVE] = where(unconverged, where(binding, 1.0, 0.0), row[_ACTIVE])
    return sweeps


@inlined
def _solve_step_exactly(
    bands: Array, shift: float, obstacle: Array, low: float, high: float, work: Array
) -> None:
    """Solve one step's complementarity problem to rounding, however many rows the boundary crosses."""
    size, first = len(bands), 0
    # Policy iteration frees one row a sweep, but projection finds the top of an exercise region at once.
    for i in range(1, size):
        if work[i + _PAD, _ACTIVE] > 0.5 and i < size - 1:
            first = first or i
        elif first:
            work[(first + i + 1) // 2 + _PAD : i + _PAD, _ACTIVE] = 0.0
            first = 0
    # Once the first sweeps are done, rows are only freed, unless a marginal one flips for ever.
    activating_sweeps = 0
    for _ in range(size):
        last = _sweep(bands, shift, obstacle, low, high, work)
        violated = activating = False
        for i in range(1, last + 1):
            row = work[i + _PAD]
            change = _correction(bands, shift, work, i)
            rounding = 1e-14 * abs(row[_VALUE])
            touching = row[_VALUE] <= obstacle[i]
            violated |= change > rounding or (not touching and change < -rounding)
            binding = touching and change <= rounding
            activating |= binding and row[_ACTIVE] < 0.5
            row[_ACTIVE] = binding
        activating_sweeps += activating
        if not violated or activating_sweeps > _MAX_ACTIVATING_SWEEPS:
            return


@inlined
def _begin_step(
    operators: LaneArray, blends: Array, steps: LaneArray, step: int, work: LaneArray, blended: LaneArray
) -> LaneArray:
    """Set a step's right-hand side, and return its bands."""
    size = len(blended)
    shift, memory = 1.0 / steps[step, 0], steps[step, 1]
    for i in range(size):
        row = work[i + _PAD]
        row[_RIGHT_SIDE] = shift * (row[_VALUE] + memory * (row[_VALUE] - row[_OLDER]))
        row[_OLDER] = row[_VALUE]
    if len(operators) == 1:
        return operators[0]
    first, weights = int(blends[step, 0]), blends[step, 1:]
    for i in range(size):
        for k in range(5):
            total = 0.0 * shift
            for knot in range(4):
                total = total + weights[knot] * operators[first + knot, i, k]
            blended[i, k] = total
    return blended


@inlined
def _load(u: LaneArray, work: LaneArray) -> None:
    for i in range(len(u[0])):
        work[i + _PAD, _VALUE], work[i + _PAD, _OLDER] = u[0, i], u[1, i]


@inlined
def _store(work: LaneArray, u: LaneArray) -> None:
    for i in range(len(u[0])):
        u[0, i], u[1, i] = work[i + _PAD, _VALUE], work[i + _PAD, _OLDER]


@inlined
def _march(
    operators: LaneArray,
    blends: Array,
    steps: LaneArray,
    obstacle: LaneArray,
    u: LaneArray,
    slack: LaneArray,
    watched: Array,
    traces: LaneArray,
    work: LaneArray,
    blended: LaneArray,
) -> int:
    sweeps = 0
    _load(u, work)
    for step in range(len(steps)):
        bands = _begin_step(operators, blends, steps, step, work, blended)
        sweeps += _solve_step(
            bands, 1.0 / steps[step, 0], obstacle, steps[step, 2], steps[step, 3], slack[0], work
        )
        for k in range(len(watched)):
            traces[step, k] = work[watched[k] + _PAD, _VALUE]
    _store(work, u)
    return sweeps


@kernel
def march_one(
    operators: Array,
    blends: Array,
    steps: Array,
    obstacle: Array,
    u: Array,
    slack: Array,
    watched: Array,
    traces: Array,
) -> int:
    """March u′ + A(τ) u = 0 above an obstacle, in place; return the number of sweeps.

    Parameters
    ----------
    operators : ndarray
        The five diagonals, by rows, of A (divided by the masses) at one or more knots in time.
    blends : ndarray
        With several knots, for each step: the first of four knots, and their weights.
    steps : ndarray
        For each step: β and m of BDF2, uₙ₊₁ − β u′ₙ₊₁ = uₙ + m (uₙ − uₙ₋₁), and the two boundary values.
    u : ndarray
        Two rows: the latest values, and those of the step before.
    slack : ndarray
        One number: the change of u below which a row counts as solved.
    watched, traces : ndarray
        Rows whose values are recorded at each step, and the array that receives those.
    """
    work, blended = np.zeros((len(obstacle) + 2 * _PAD, _WORK_COLUMNS)), np.empty((len(obstacle), 5))
    return _march(operators, blends, steps, obstacle, u, slack, watched, traces, work, blended)


@kernel
def march_lanes(
    operators: Array,
    blends: Array,
    steps: Array,
    obstacle: Array,
    u: Array,
    slack: Array,
    watched: Array,
    traces: Array,
) -> int:
    """Do as `march_one` for `WIDTH` contracts, on a last axis of all arrays but `blends` and `watched`."""
    work, blended = (
        np.zeros((len(obstacle) + 2 * _PAD, _WORK_COLUMNS, WIDTH)),
        np.empty((len(obstacle), 5, WIDTH)),
    )
    return _march(
        as_lanes(operators), blends, as_lanes(steps), as_lanes(obstacle), as_lanes(u), as_lanes(slack),
        watched, as_lanes(traces), as_lanes(work), as_lanes(blended),
    )  # fmt: skip


@kernel
def march_policy(
    operators: Array,
    blends: Array,
    steps: Array,
    obstacle: Array,
    u: Array,
    watched: Array,
    traces: Array,
    exercised: Array,
    recording: bool,
) -> None:
    """March as `march_one` does, with the active set of each step in `exercised`.

    If `recording`, the sets are found and stored there. Otherwise the stored ones are imposed.
    """
    size = len(obstacle)
    work, blended, fixed = np.zeros((size + 2 * _PAD, _WORK_COLUMNS)), np.empty((size, 5)), np.empty(size)
    _load(u, work)
    for step in range(len(steps)):
        bands = _begin_step(operators, blends, steps, step, work, blended)
        shift, low, high = 1.0 / steps[step, 0], steps[step, 2], steps[step, 3]
        if recording:
            _solve_step_exactly(bands, shift, obstacle, low, high, work)
            for i in range(1, size - 1):
                exercised[step, i] = work[i + _PAD, _VALUE] <= obstacle[i]
        else:
            for i in range(size):
                work[i + _PAD, _ACTIVE] = exercised[step, i]
                fixed[i] = obstacle[i] if exercised[step, i] else -np.inf
            _sweep(bands, shift, fixed, low, high, work)
        for k in range(len(watched)):
            traces[step, k] = work[watched[k] + _PAD, _VALUE]
    _store(work, u)
