"""Probabilities of hitting a set of spots, by a monotone scheme that overestimates the small ones."""

import numpy as np

from ...util.arrays import Array
from .compiling import kernel


@kernel
def march_hitting(
    spots: Array, variances: Array, drifts: Array, targets: Array, u: Array, peaks: Array
) -> None:
    """Take implicit Euler steps of a birth-death chain with the spot's drift and variance, in place.

    The chain is reflected at both ends. Each step is the Thomas algorithm, in which all the sums have
    positive terms, so that tiny probabilities keep their relative accuracy.

    Parameters
    ----------
    variances, drifts : ndarray
        The variance and the mean of the spot's change, by step and spot.
    targets : ndarray
        For each spot and each probability, whether the spot counts as a hit.
    u, peaks : ndarray
        The probabilities in the same order, and the largest that each has been.
    """
    size, count = u.shape
    ratios = np.zeros((size, count))
    for step in range(len(drifts)):
        for i in range(size):
            below = spots[i] - spots[i - 1] if i else spots[1] - spots[0]
            above = spots[i + 1] - spots[i] if i < size - 1 else below
            # Central differences, with added diffusion where they would give a negative rate.
            variance = max(variances[step, i], drifts[step, i] * above, -drifts[step, i] * below)
            down = (variance - drifts[step, i] * above) / (below * (below + above)) if i else 0.0
            up = (variance + drifts[step, i] * below) / (above * (below + above)) if i < size - 1 else 0.0
            for k in range(count):
                inverse = 1 / (1 + up + down * (1 - ratios[i - 1, k]))
                ratios[i, k] = 0.0 if targets[i, k] else up * inverse
                u[i, k] = 1.0 if targets[i, k] else (u[i, k] + down * u[i - 1, k]) * inverse
        for i in range(size - 1, -1, -1):
            for k in range(count):
                u[i, k] += ratios[i, k] * u[min(i + 1, size - 1), k]
                peaks[i, k] = max(peaks[i, k], u[i, k])
