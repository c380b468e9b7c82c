"""A test of smoothness: the error of interpolating a sampled variance by polynomials on panels."""

import numpy as np

from ...util.arrays import Array
from . import WIDTH
from .compiling import kernel
from .lanes import any_lane, as_lanes, maximum


@kernel
def variance_misfit(vols: Array, picks: Array, cardinals: Array, limit: float) -> float:
    """Return the largest error of the interpolant of σ² on a panel, relative to the mean of σ² there.

    Each line is covered by panels that overlap, so that a kink at the edge of one is inside the next. The
    result is infinite if it exceeds `limit`, if a sample is not finite, or if a picked one is not positive.

    Parameters
    ----------
    vols : ndarray
        Equally spaced samples by line, in blocks of `WIDTH`.
    picks : ndarray
        The indices, within a panel, of the interpolation nodes.
    cardinals : ndarray
        The nodes' Lagrange polynomials at the panel's samples, indexed by group of four blocks, node and
        block in the group.
    """
    lines, blocks, _ = vols.shape
    groups, count = cardinals.shape[:2]
    samples, basis = as_lanes(vols), as_lanes(cardinals)
    picked, summary = np.empty(count), np.zeros((3, WIDTH))
    totals = as_lanes(summary)
    zero = totals[0]
    worst, checksum = zero, zero
    for line in range(lines):
        for start in range(0, blocks - 1, 4 * groups - 1):
            first, mean = min(start, blocks - 4 * groups), 0.0
            for k in range(count):
                vol = vols[line, first + picks[k] // WIDTH, picks[k] % WIDTH]
                if not vol > 0:
                    return np.inf
                picked[k] = vol * vol
                mean += picked[k] / count
            largest = zero
            for group in range(groups):
                # Four independent sums keep the processor's pipeline full.
                at = first + 4 * group
                a, b, c, d = (
                    samples[line, at],
                    samples[line, at + 1],
                    samples[line, at + 2],
                    samples[line, at + 3],
                )
                a, b, c, d = a * a, b * b, c * c, d * d
                for k in range(count):
                    a = a - picked[k] * basis[group, k, 0]
                    b = b - picked[k] * basis[group, k, 1]
                    c = c - picked[k] * basis[group, k, 2]
                    d = d - picked[k] * basis[group, k, 3]
                largest = maximum(largest, maximum(maximum(abs(a), abs(b)), maximum(abs(c), abs(d))))
                checksum = checksum + (a + b) + (c + d)
            worst = maximum(worst, largest / mean)
            if any_lane(worst > limit):
                return np.inf
    totals[1], totals[2] = worst, checksum
    misfit = 0.0
    for lane in range(WIDTH):
        # A maximum may drop a NaN, which a sum keeps.
        misfit = max(misfit, summary[1, lane]) if abs(summary[2, lane]) < np.inf else np.inf
    return misfit
