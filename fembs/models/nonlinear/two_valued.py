"""Volatilities that depend on the sign of gamma alone."""

import math
from abc import abstractmethod

import numpy as np

from ...util.arrays import Array
from .base import NonlinearVol, Variance


class TwoValuedVol(NonlinearVol):
    """One variance where the price is convex, and another where it is concave."""

    @property
    @abstractmethod
    def variances(self) -> tuple[float, float]:
        """σ² for a negative gamma, and for a positive one."""

    def __call__(self, spot: Array | float, t: Array | float) -> float:
        """Return the larger volatility."""
        return math.sqrt(max(self.variances))

    def variance(self, spots: Array, t: float, cash_gamma: Array, compounding: float) -> Variance:
        """Return σ² and its slope, which are equal. A gamma of 0 gets the larger variance."""
        concave, convex = self.variances
        chosen = np.where(cash_gamma < 0 if convex > concave else cash_gamma <= 0, concave, convex)
        return Variance(chosen, chosen)

    def linear_vol(self, sign: int) -> float | None:
        """Return the volatility for that sign of gamma, or None if it has two values or is ill-posed."""
        concave, convex = self.variances
        variance = convex if sign > 0 else concave
        well_posed = variance > 0 or self.may_degenerate or concave == convex
        return math.sqrt(variance) if well_posed and (sign or concave == convex) else None

    def least_slope(self, sign: int) -> float:
        """Return the smaller variance."""
        return max(min(self.variances), 0.0)
