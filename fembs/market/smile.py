"""The local volatility of one period, as a spline in the log moneyness x."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..util.arrays import Array

DEGREE = 3


@dataclass(frozen=True, eq=False)
class Smile:
    """log σ(x) as a cubic spline with two continuous derivatives, which is constant beyond its end knots.

    Attributes
    ----------
    knots : ndarray
        Increasing values of x.
    coefficients : ndarray
        One B-spline coefficient for each inner knot. The spline lies between the least and the greatest.
    """

    knots: Array
    coefficients: Array

    def spline(self) -> "scipy.interpolate.BSpline":
        """Return log σ between the end knots."""
        return _flat_ended_spline(self.knots, self.coefficients)

    def vols(self, x: Array) -> Array:
        """Return σ at x."""
        return np.exp(self.spline()(np.clip(x, self.knots[0], self.knots[-1])))


def basis_functions(knots: Array, x: Array) -> Array:
    """Return the matrix that takes a smile's coefficients to log σ at x."""
    return _flat_ended_spline(knots, np.eye(len(knots) - 2))(np.clip(x, knots[0], knots[-1]))


def centres(knots: Array) -> Array:
    """Return the x that each coefficient stands for: its Greville abscissa."""
    return (knots[:-2] + knots[1:-1] + knots[2:]) / 3


def _flat_ended_spline(knots: Array, coefficients: Array) -> "scipy.interpolate.BSpline":
    # Three equal coefficients at an end make the slope and the curvature vanish there.
    repeated = np.pad(np.arange(len(coefficients)), DEGREE - 1, "edge")
    return scipy.interpolate.BSpline(np.pad(knots, DEGREE, "edge"), coefficients[repeated], DEGREE)
