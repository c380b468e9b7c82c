"""Dupire's equation over a period in which the volatility depends on the moneyness alone, with its tangent.

In x = log(K/F) and in units of the forward, the rates drop out. The time value w = C − (1 − eˣ)⁺ obeys

    M w′ + A w = f,    with M = ∫ u v / (½σ²) dx and f = v(0),

from w = 0 today, and is 0 at both ends. The matrices are constant, so a period h is one contour integral,

    w(h) − w(0) = 1/(2πi) ∫ eᶻ/z (zM/h + A)⁻¹ (f − A w(0)) dz.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..errors import ConvergenceError
from ..util.arrays import Array
from .dupire_elements import DupireElements


def talbot_rule(count: int) -> tuple[Array, Array]:
    """Return points z and weights c with 1/(2πi) ∫ eᶻ g(z) dz ≈ Re Σ c g(z), for g real on the real axis.

    This is the midpoint rule on the upper half of the cotangent contour of Trefethen, Weideman and Schmelzer
    (BIT 46, 2006). Each further point gains about one digit.
    """
    angles = (np.arange(count) + 0.5) * np.pi / count
    cotangents = 1 / np.tan(0.6407 * angles)
    points = 2 * count * (0.5017 * angles * cotangents - 0.6122 + 0.2645j * angles)
    slopes = 2 * count * (0.5017 * (cotangents - 0.6407 * angles * (1 + cotangents**2)) + 0.2645j)
    return points, np.exp(points) * slopes / (1j * count)


class Period(NamedTuple):
    """The solution over one period, with what its tangent equation reuses.

    Attributes
    ----------
    time_value : ndarray
        w at the end of the period.
    factors, pivots : ndarray
        The LU factors of zM/h + A, for all the points z as one banded matrix.
    inertia : ndarray
        (zM/h) y for each point's solution y.
    """

    time_value: Array
    factors: Array
    pivots: Array
    inertia: Array


class TimeValueEquation:
    """The equation on a mesh that has a node at x = 0. The two ends are left out of the unknowns.

    Attributes
    ----------
    points : ndarray
        The x of each unknown.
    """

    def __init__(self, nodes: Array, degree: int, contour_points: int) -> None:
        self._elements = DupireElements(nodes, degree)
        self.points = self._elements.points[1:-1]
        self._operator = self._elements.operator[1:-1, 1:-1]
        self._load = (self.points == 0).astype(float)
        self._shifts, weights = talbot_rule(contour_points)
        self._weights = weights / self._shifts
        # LAPACK's band storage, with room above for the pivoting.
        entries = self._operator.tocoo()
        bands = np.zeros((3 * degree + 1, len(self.points)), dtype=complex)
        bands[2 * degree + entries.row - entries.col, entries.col] = entries.data
        self._bands = np.asfortranarray(np.tile(bands, contour_points))

    def values_at(self, x: Array) -> Array:
        """Return the dense matrix that takes the unknowns to the values at x."""
        return self._elements.basis.evaluate(x).toarray()[:, 1:-1]

    def advance(self, start: Array, vols: Array, length: float) -> Period:
        """Solve over a period of so many years, given w at its start and σ at the `points`."""
        degree = self._elements.degree
        mass = 2 * self._elements.weights[1:-1] / vols**2
        diagonals = np.outer(self._shifts / length, mass)
        bands = self._bands.copy(order="F")
        bands[2 * degree] += diagonals.ravel()
        factors, pivots, info = lapack.zgbtrf(bands, degree, degree, overwrite_ab=True)
        if info:
            raise ConvergenceError("the forward equation's matrix is singular; check the quotes")
        residual = np.tile(self._load - self._operator @ start, len(self._shifts))
        solutions = lapack.zgbtrs(factors, degree, degree, residual, pivots)[0].reshape(diagonals.shape)
        return Period(start + (self._weights @ solutions).real, factors, pivots, diagonals * solutions)

    def tangent(self, period: Period, at_start: Array, directions: Array) -> Array:
        """Return the exact derivatives of the discrete w at the period's end, with a column for each change.

        The first columns carry on the changes δw `at_start`, and the others answer the changes δ(log σ) in
        `directions`. Since δM = −2 δ(log σ) M, the tangent equation is

            (zM/h + A) δy = 2 δ(log σ) (zM/h) y − A δw(0).
        """
        degree, carried = self._elements.degree, at_start.shape[1]
        sources = np.empty((carried + directions.shape[1], *period.inertia.shape), dtype=complex)
        sources[:carried] = -(self._operator @ at_start).T[:, None, :]
        sources[carried:] = 2 * directions.T[:, None, :] * period.inertia
        columns = sources.reshape(len(sources), -1).T
        solved = lapack.zgbtrs(period.factors, degree, degree, columns, period.pivots, overwrite_b=True)[0]
        changes = (self._weights @ solved.T.reshape(sources.shape)).real.T
        changes[:, :carried] += at_start
        return changes
