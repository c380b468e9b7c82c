"""The tuned path for European knock-outs that are watched all the time, under constant coefficients.

With y = log(S/S₀)/σ√T and the drift μ in these units, V = e^(−μy) v turns the equation into
v_τ = ½ v_yy − γv for 0 < τ < 1, with γ = rT + ½μ². Between the barriers v is smooth, so one modified Legendre
cell converges exponentially. All contracts have the same matrices up to a factor. In their eigenvectors,
which are found once for each degree, the system is integrated exactly in time.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.special import exprel
from skfem import Basis, MeshLine

from ....fem import forms
from ....fem.elements.line_legendre import ElementLineLegendre
from ....fem.interval.reference import own_reference_cell
from ....fem.quadrature import gauss
from ....stepping import kernels
from ....util.arrays import Array

_DEGREES = (32, 40), (56, 64)
"""Pairs of degrees to compare. The second is for the contracts that miss their tolerance with the first."""
_MOST_DRIFT = 5.0
"""In deviations. Beyond it, e^(μy) spans too many orders of magnitude."""
_TRUNCATION, _ROUNDING = 1 / 100, 2e-14


class KnockOuts(NamedTuple):
    """Payoffs ``cash + shares·S`` on the `side` ±1 of the strike, plus a `constant`.

    Fields are arrays over rows. A missing barrier is 0 or infinite, and the rebate is paid at the hit.
    """

    side: Array
    cash: Array
    shares: Array
    strike: Array
    constant: Array
    lower: Array
    upper: Array
    rebate: Array
    interest: Array
    dividends: Array
    deviation: Array


@cache
def _modes(degree: int) -> tuple[Array, Array]:
    """Return the eigenvalues of ∫ u′v′ against ∫ uv on the bubbles of (0, 1), and the modes' series."""
    basis = Basis(MeshLine(np.array([0.0, 1.0])), ElementLineLegendre(degree), intorder=2 * degree + 1)
    mass = forms.mass.assemble(basis).toarray()[2:, 2:]
    stiffness = forms.heat_operator.assemble(basis, diffusion=1.0).toarray()[2:, 2:]
    # This way round, the smooth modes are the accurate ones.
    inverses, vectors = eigh(mass, stiffness)
    series = own_reference_cell(ElementLineLegendre, degree).series[:, 2:]
    return 1 / inverses, series @ (vectors / np.sqrt(inverses))


def _solve(contracts: KnockOuts, spots: Array, tol: Array, degrees: tuple[int, int]) -> Array:
    """Return value, delta, gamma and error, stacked, from a pair of degrees."""
    side, cash, shares, strike, constant, lower, upper, rebate, interest, dividends, deviation = contracts
    drift = (interest - dividends) / deviation - deviation / 2
    decay = interest + drift**2 / 2
    size = (np.abs(cash) + np.abs(constant) + np.abs(rebate) + np.abs(shares) * spots) * np.exp(
        -np.minimum(np.minimum(interest, dividends), 0)
    )
    # A missing or distant barrier is replaced by one that paths hit too rarely to matter.
    truncation = np.minimum(_TRUNCATION * tol, 1e-6 * size)
    margin = np.sqrt(2 * np.log(np.maximum(size, 1e-300) / np.maximum(truncation, 1e-16 * size + 1e-306)))
    with np.errstate(divide="ignore"):
        below, above, kink = np.log(np.array([lower, upper, strike]) / spots) / deviation
    low = np.maximum(below, np.minimum(drift, 0) - margin)
    high = np.minimum(above, np.maximum(drift + deviation, 0) + margin)
    width = high - low
    kink = np.clip(kink, low, high)
    left, right = (
        rebate * (end == level) * np.exp(drift * end) for end, level in ((low, below), (high, above))
    )

    points, weights = (each[:, None] for each in gauss(degrees[1] // 2 + 12))
    start, end = np.where(side > 0, kink, low), np.where(side > 0, high, kink)
    pieces = [(start, end, cash, shares)] + [(low, high, constant, 0 * shares)] * bool(constant.any())
    moments = np.zeros((degrees[1] + 1, len(spots)))
    largest = np.abs(left) + np.abs(right)
    for start, end, level, slope in pieces:
        y = start + (end - start) * points
        data = (level + slope * spots * np.exp(deviation * y)) * np.exp(drift * y)
        weighted = data * weights * ((end - start) / width)
        largest += np.abs(weighted).sum(axis=0)
        moments += kernels.series.column_moments(2 * (y - low) / width - 1, weighted, degrees[1])

    # v is the line through the rebates plus bubbles. These are the line's first two moments.
    line = np.array([(left + right) / 2, (right - left) / 6])
    solutions = np.zeros((2, *moments.shape))
    for solution, degree in zip(solutions, degrees, strict=True):
        eigenvalues, series = _modes(degree)
        rates = eigenvalues[:, None] / (2 * width**2) + decay
        of_line = series[:2].T @ line
        initial = series.T @ moments[: degree + 1] - of_line
        solution[: degree + 1] = series @ (np.exp(-rates) * initial - decay * of_line * exprel(-rates))
        solution[:2] += line * np.array([[1], [3]])

    coarse, fine = solutions
    at_spots = legendre.legvander(-2 * low / width - 1, degrees[1]).T
    slopes = legendre.legder(np.eye(len(fine) + 1))[:, :-1]
    v, v_y, v_yy = (
        (each * at_spots).sum(axis=0) * (2 / width) ** order
        for order, each in enumerate((fine, slopes @ fine, slopes @ (slopes @ fine)))
    )
    u_x = (v_y - drift * v) / deviation
    u_xx = (v_yy - 2 * drift * v_y + drift**2 * v) / deviation**2
    error = (
        np.abs(fine - coarse).sum(axis=0)
        + _ROUNDING * largest * np.exp(np.maximum(-decay, 0))
        + 2 * truncation
    )
    return np.array([v, u_x / spots, (u_xx - u_x) / spots / spots, error])


def price_knock_outs(contracts: KnockOuts, spots: Array, tol: Array) -> Array:
    """Return value, delta, gamma and error, stacked, for spots between the barriers.

    The error is infinite where this path does not suit.
    """
    results = np.zeros((4, len(spots)))
    results[3] = np.inf
    drift = np.abs(contracts.interest - contracts.dividends) / contracts.deviation + contracts.deviation
    (rows,) = np.nonzero(drift < _MOST_DRIFT)
    for degrees in _DEGREES:
        if len(rows):
            results[:, rows] = _solve(
                KnockOuts(*(each[rows] for each in contracts)), spots[rows], tol[rows], degrees
            )
            rows = rows[~(results[3, rows] <= tol[rows])]
    return results
