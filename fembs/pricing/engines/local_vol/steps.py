"""Implicit Euler steps with Richardson extrapolation: their substeps, times and quadrature."""

import copy

import numpy as np
from numpy.polynomial import chebyshev

from ....pde.sampling import JUST_AFTER_TODAY
from ....util.arrays import Array

# Each vector lane crosses a step in one of these numbers of substeps. In Bulirsch's sequence many substeps
# end at the same time, and the extrapolation amplifies noise far less than with `SHORT`.
SHORT = 1, 2, 3, 4, 5, 6, 8, 10
BULIRSCH = 1, 2, 3, 4, 6, 8, 12, 16
LONG = 2, 3, 4, 6, 8, 12, 16, 24

NOISE_GAIN = 92.0
"""A bound on the sum of the absolute extrapolation weights of `BULIRSCH` and of `LONG`. It is derived."""


class Steps:
    """Steps from expiry back to today, in shares of the maturity.

    Attributes
    ----------
    scheme : tuple of ndarray
        Each lane's substeps and its weight, and which of a step's times ends each substep of each lane.
    times, weights : ndarray
        The column of times at which the steps take the volatility, and the quadrature that they make there.
    """

    def __init__(self, count: int, sequence: tuple[int, ...] = BULIRSCH) -> None:
        substeps = np.array(sequence)
        shares = np.array([np.prod(n / (n - substeps[substeps != n])) for n in substeps])
        whole = np.lcm.reduce(substeps)
        ends = np.minimum(np.arange(1, substeps[-1] + 1)[:, None], substeps) * (whole // substeps)
        ticks = np.unique(ends)
        self.scheme = substeps[None].astype(float), shares, np.searchsorted(ticks, ends).astype(np.uint64)
        self.lengths = np.full(count, 1 / count)
        passed = (np.arange(count)[:, None] + ticks / whole) / count
        self.times = np.maximum(1 - passed, JUST_AFTER_TODAY).reshape(-1, 1)
        self.weights = np.tile((ticks[:, None] * substeps % whole == 0) @ (shares / substeps) / count, count)
        self._moments: dict[int, Array] = {}

    def between(self, dates: Array) -> "Steps":
        """Return these steps repeated between each two dates, which rise from 0 to 1."""
        repeated = copy.copy(self)
        starts = dates[-2::-1, None]
        widths = np.diff(dates)[::-1, None]
        repeated.times = np.maximum(starts + widths * self.times[:, 0], JUST_AFTER_TODAY).reshape(-1, 1)
        repeated.lengths = (widths * self.lengths).ravel()
        repeated.weights = (widths * self.weights).ravel()
        repeated._moments = {}
        return repeated

    def moments(self, degree: int) -> Array:
        """Return the means of Chebyshev's polynomials and, in further rows, the quadrature's error so far."""
        if degree not in self._moments:
            antiderivatives = chebyshev.chebint(np.eye(degree + 1), lbnd=1, scl=0.5)
            exact = -chebyshev.chebvander(1 - 2 * self.lengths.cumsum(), degree + 1) @ antiderivatives
            terms = self.weights[:, None] * chebyshev.chebvander(2 * self.times[:, 0] - 1, degree)
            made = terms.reshape(len(exact), -1, degree + 1).sum(axis=1).cumsum(axis=0)
            self._moments[degree] = np.vstack([exact[-1], made - exact])
        return self._moments[degree]
