"""The quotes of one maturity, and the knots of the smile that is fitted to them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..util.arrays import Array

# The constants are empirical. Lengths in x are in deviations σ√T.
_CLOSEST_KNOTS, _MOST_KNOTS = 0.06, 48
_WING_KNOTS = np.array([0.6, 1.4, 2.4])
"""How far beyond the outermost quote the further knots lie."""


@dataclass(frozen=True, eq=False)
class Expiry:
    """The quotes of one maturity, in order of their log moneyness x, and the start of its period.

    Attributes
    ----------
    quoted : ndarray
        Which entries are real quotes. The others fill gaps between them.
    """

    start: float
    maturity: float
    x: Array
    vols: Array
    weights: Array
    quoted: Array

    def quoted_vol(self, x: Array) -> Array:
        """Interpolate the quotes."""
        return np.interp(x, self.x, self.vols)

    @cached_property
    def deviation(self) -> float:
        """σ√T at the money."""
        return float(np.interp(0.0, self.x, self.vols)) * math.sqrt(self.maturity)

    @cached_property
    def knots(self) -> Array:
        """The quotes' x, thinned where they crowd, and some beyond them on both sides."""
        spacing = _CLOSEST_KNOTS * self.deviation
        while len(inner := _thinned(self.x, spacing)) > _MOST_KNOTS:
            spacing *= 1.1
        left, right = np.outer(self.vols[[0, -1]], _WING_KNOTS) * math.sqrt(self.maturity)
        return np.concatenate([self.x[0] - left[::-1], inner, self.x[-1] + right])


def _thinned(x: Array, spacing: float) -> list[float]:
    kept = [float(x[0])]
    while (following := np.searchsorted(x, kept[-1] + spacing)) < len(x):
        kept.append(float(x[following]))
    return kept
