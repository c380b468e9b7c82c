"""The time value of an average on dates.

Between fixings the system is solved exactly in time, in its eigenvectors, so only the variance of each
interval matters. Let a fixing hold the fraction a of the remaining forward, and let b = 1 − a. The time value
w before the fixing follows from w⁺ after it by

    e^x = a + b e^y,        w(x) = b e^((y − x)/2) w⁺(y),

and the result is projected on the space.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh

from ....fem.quadrature import gauss
from ....mesh.stencils import locate
from ....pde.averaging import AveragingProblem
from ....util.arrays import Array
from .space import TimeValueSpace

_VALUES_AT_ONCE = 100_000
"""The number of values of the basis that are tabulated together. It keeps them in the processor's cache."""
_NEARLY_ONE = 1 - 1e-16


def march_over_dates(problem: AveragingProblem, space: TimeValueSpace) -> Array:
    """Return the coefficients of the time value today, after any fixing of today."""
    dates = np.array([0.0, *(t for t in problem.schedule.fixings or () if t)])
    variances = np.maximum(np.diff(problem.variance_curve.integral(dates)), 0.0)[::-1]
    remaining = problem.forward.after(dates[:-1])
    kept = (remaining[1:] / np.maximum(remaining[:-1], 1e-300))[::-1]
    # Solving M v = λ A v, and not A v = λ M v, makes the slow modes the accurate ones.
    decay_times, modes = eigh(space.dense(space.mass), space.dense(space.diffusion), check_finite=False)
    decay_times = np.maximum(decay_times, 1e-16 * decay_times[-1])
    modes = np.pad(modes, ((1, 1), (0, 0)))
    steady_state = space.source @ modes

    amplitudes = -np.expm1(-variances[0] / decay_times) * steady_state
    for variance, (before, after, matrices) in zip(variances[1:], _fixings(space, kept), strict=True):
        moments = matrices @ (modes @ amplitudes)[after, None]
        amplitudes = np.bincount(before.ravel(), moments.ravel(), space.size) @ modes / decay_times
        amplitudes -= np.expm1(-variance / decay_times) * (steady_state - amplitudes)
    return modes @ amplitudes


def _fixings(space: TimeValueSpace, kept: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield, for each fixing's b, the matrices of ∫ w v dx on pieces, with their rows and columns.

    A piece lies within one cell before the fixing and within one cell after it. The integrals are taken in y,
    since x is a smooth function of y.
    """
    nodes = space.nodes
    points, weights = gauss(space.cell.degree + 2)
    at_once = max(_VALUES_AT_ONCE // (2 * len(nodes) * len(points) ** 2), 1)
    for first in range(0, len(kept), at_once):
        b = np.clip(kept[first : first + at_once, None], 1e-200, _NEARLY_ONE)
        images = np.log1p(np.maximum(np.expm1(nodes) / b, -_NEARLY_ONE)).clip(nodes[0], nodes[-1])
        ends = np.sort(np.hstack([images, np.broadcast_to(nodes, images.shape)]))
        lengths = np.diff(ends)[..., None]
        y = ends[:, :-1, None] + lengths * points
        x = np.log1p(b[..., None] * np.expm1(y))
        before, after = (locate(nodes, each[..., len(points) // 2]) for each in (x, y))
        factors = lengths * weights * b[..., None] ** 2 * np.exp(1.5 * (y - x))
        tests = space.functions(before[..., None], x) * factors[..., None]
        matrices = tests.swapaxes(-1, -2) @ space.functions(after[..., None], y)
        yield from zip(space.dofs[before], space.dofs[after], matrices, strict=True)
