"""The part of a nonlinear diffusion that the linear operator leaves out, on any space on a line."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...errors import AccuracyWarning, InputError
from ...fem.interval.discontinuous import InteriorPenalty
from ...fem.interval.galerkin import Galerkin
from ...fem.interval.second_derivative import lumped_derivatives
from ...nonfem.collocation import Collocation
from ...nonfem.finite_difference import DifferenceCollocation
from ...pde.system import Discretisation, Term
from ...stepping.layer import Layer
from ...util.arrays import Array, Matrix
from .base import Variance
from .diffusion_law import DiffusionLaw

_ROUNDING = 1e-13


class GammaTerm(Term):
    """N(τ, u) = −½ T (σ²(x) − σ₀²) x, the diffusion that the linear operator leaves out.

    x = G u holds S²Γ at some points, and σ₀ is the volatility of the linear operator. T integrates against
    the basis for finite elements, and is the identity for collocation. If `monotone` is asked of central
    differences, a warning is given when the drift outweighs the diffusion across a cell.
    """

    def __init__(self, law: DiffusionLaw, layers: Sequence[Layer], *, monotone: bool) -> None:
        spots, cash_gammas, tests = zip(*map(_on_layer, layers), strict=True)
        self._law = law
        self._spots = np.concatenate(spots)
        self._cash_gamma = sparse.block_diag(cash_gammas, format="csr")
        self._tests = -0.5 * sparse.block_diag(tests, format="csr")
        self._noise = _ROUNDING * abs(self._cash_gamma)
        check_peclet = monotone and isinstance(layers[0].space, DifferenceCollocation)
        self._widths = np.concatenate([_wider_sides(each) for each in spots]) if check_peclet else None
        self._linear: tuple[float, Array] | None = None
        self._last: tuple[float, Array, Array, Variance] | None = None

    def _linear_variance(self, t: float) -> Array:
        if self._linear is None or not (self._law.vol.homogeneous or self._linear[0] == t):
            self._linear = t, self._law.problem.vol(self._spots, t) ** 2
        return self._linear[1]

    def _at(self, tau: float, u: Array) -> tuple[float, Array, Variance]:
        """Return the time, x and the variance. The last result is cached for the Jacobian."""
        t = self._law.problem.maturity - tau
        last = self._last
        if last is None or last[0] != t or not np.array_equal(last[1], u):
            x = self._cash_gamma @ u
            self._last = last = t, u.copy(), x, self._law(self._spots, t, x)
        return t, last[2], last[3]

    def apply(self, tau: float, u: Array) -> Array:
        """Return the term."""
        t, x, variance = self._at(tau, u)
        return self._tests @ ((np.maximum(variance.value, 0.0) - self._linear_variance(t)) * x)

    def jacobian(self, tau: float, u: Array) -> Matrix:
        """Return the term's derivative in u, or raise `InputError` if the equation is ill-posed there."""
        t, x, variance = self._at(tau, u)
        if variance.slope.min() <= 0:
            self._law.check(self._spots, t, x, variance, self._noise @ np.abs(u))
        if self._widths is not None:
            self._check_peclet(t, x, variance.slope < abs(self._law.problem.carry(t)) * self._widths)
        tests = self._tests
        slopes = np.maximum(variance.slope, 0.0) - self._linear_variance(t)
        scaled = sparse.csr_array(
            (tests.data * slopes[tests.indices], tests.indices, tests.indptr), tests.shape
        )
        return scaled @ self._cash_gamma

    def _check_peclet(self, t: float, x: Array, outweighed: Array) -> None:
        if outweighed.any() and (outweighed := outweighed & self._law.is_curved(x)).any():
            self._widths = None
            spot = self._spots[outweighed][0]
            warnings.warn(
                f"central differences are not monotone at spot {spot:g} and time {t:g}, "
                "where the drift outweighs the diffusion across a cell, so the solution may converge to a "
                "wrong price; take more cells, or use price()",
                AccuracyWarning,
                stacklevel=2,
            )


def _wider_sides(spots: Array) -> Array:
    """Return the width of the wider cell at each inner node, as a share of its spot; 0 at the ends."""
    widths = np.diff(spots)
    return np.pad(np.maximum(widths[1:], widths[:-1]), 1) / spots


def _on_layer(layer: Layer) -> tuple[Array, Matrix, Matrix]:
    """Return the spots at which a layer's gamma is taken, and its G and T."""
    points, first, second, tests = _derivatives(layer.space)
    spots = layer.equation.state(points)
    # At a spot of 0 there is no diffusion, and a user's vol need not be defined.
    kept = spots > 0
    spots = spots[kept]
    first = first[kept]
    second = second[kept]
    x_s, x_ss = layer.equation.coordinates.position_derivatives(spots)  # type: ignore[attr-defined]
    of_first, of_second = (
        sparse.diags_array(each, format="csr") for each in (spots**2 * x_ss, (spots * x_s) ** 2)
    )
    return spots, of_first @ first + of_second @ second, tests[:, kept]


def _derivatives(space: Discretisation) -> tuple[Array, Matrix, Matrix, Matrix]:
    if isinstance(space, Collocation):
        size = len(space.nodes)
        first, second = space.nodal_derivatives[size : 2 * size], space.nodal_derivatives[2 * size :]
        return space.nodes, first, second, sparse.eye_array(size, format="csr")
    if isinstance(space, Galerkin) and not isinstance(space, InteriorPenalty):
        return lumped_derivatives(space)
    raise InputError(
        "a nonlinear vol needs the gamma of the solution, which this space does not define; use continuous "
        "FiniteElements, BSplines, RadialBasis or FiniteDifferences"
    )
