"""An implicit Euler step of lumped linear elements, with a diffusion that is nonlinear in gamma.

At each inner node, with x = S²Γ, the step solves

    min(u − ½k (σ²(x) + ν) x − w S u_S − known, u − obstacle) = 0.

Here k is the length of the step, w the weight of the drift, and ν an artificial diffusion. A `stencil` has
three rows: the weights in x of the node below and of the node above, and the weight of both in S u_S.
"""

import numpy as np

from ...util.arrays import Array
from .compiling import kernel

_ROUNDING = 4e-15
"""The relative rounding error allowed for in a node's equation. It is empirical."""


@kernel
def solve_linearised(
    stencil: Array,
    length: float,
    carry: float,
    least_slope: float,
    known: Array,
    obstacle: Array,
    exercised: Array,
    cash_gamma: Array,
    variance: Array,
    slope: Array,
    u: Array,
) -> Array:
    """Replace σ²x by its tangent at `cash_gamma`, solve for the inner values of u, and return their x.

    ν is the smallest that gives an M-matrix for every slope of σ²x from `least_slope` up. The active-set
    iteration for the `exercised` nodes therefore ends after finitely many passes, with the exact solution.
    """
    size = len(known)
    down, up, right = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        drift, tangent = carry * stencil[2, i], max(slope[i], 0.0)
        needed = drift / stencil[0, i] if carry > 0 else -drift / stencil[1, i]
        diffusion = length / 2 * tangent + max(needed - length / 2 * least_slope, 0.0)
        down[i] = diffusion * stencil[0, i] - drift
        up[i] = diffusion * stencil[1, i] + drift
        right[i] = known[i] + length / 2 * (max(variance[i], 0.0) - tangent) * cash_gamma[i]
    ratios = np.empty(size)
    for _ in range(size + 1):
        # The Thomas algorithm. `complement` is 1 − ratio, computed without cancellation on tiny cells.
        complement = 1.0
        for i in range(size):
            if exercised[i]:
                complement, ratios[i] = 1.0, 0.0
                u[i + 1] = obstacle[i]
                continue
            rest = 1 + down[i] * complement
            inverse = 1 / (rest + up[i])
            complement, ratios[i] = rest * inverse, up[i] * inverse
            u[i + 1] = (right[i] + down[i] * u[i]) * inverse
        for i in range(size - 1, -1, -1):
            u[i + 1] += ratios[i] * u[i + 2]
        settled = True
        for i in range(size):
            value = u[i + 1]
            if exercised[i]:
                held = right[i] + down[i] * (u[i] - value) + up[i] * (u[i + 2] - value)
                wrong = held > value + _ROUNDING * (1 + down[i] + up[i]) * abs(value)
            else:
                wrong = value < obstacle[i] - _ROUNDING * abs(value)
            if wrong:
                exercised[i] = not exercised[i]
                settled = False
        if settled:
            break
    result = np.empty(size)
    for i in range(size):
        x = stencil[0, i] * (u[i] - u[i + 1]) + stencil[1, i] * (u[i + 2] - u[i + 1])
        # The sign of x selects the variance. If rounding decided it, Newton's method could cycle.
        result[i] = x if abs(x) > _ROUNDING / 4 * (stencil[0, i] + stencil[1, i]) * abs(u[i + 1]) else 0.0
    return result


@kernel
def tangent_error(
    stencil: Array, u: Array, start: Array, variance: Array, slope: Array, end: Array, new_variance: Array
) -> float:
    """Return the largest error at x = `end` of the tangent to σ²x at x = `start`, less rounding error."""
    worst = 0.0
    for i in range(len(start)):
        tangent = max(variance[i], 0.0) * start[i] + max(slope[i], 0.0) * (end[i] - start[i])
        noise = _ROUNDING * (stencil[0, i] + stencil[1, i]) * abs(u[i + 1]) * max(slope[i], new_variance[i])
        worst = max(worst, abs(max(new_variance[i], 0.0) * end[i] - tangent) - noise)
    return worst
