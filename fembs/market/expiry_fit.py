"""The least-squares problem of one expiry: the smile of its period, given the prices at the expiry before."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from ..util.arrays import Array
from . import black
from .smile import Smile, basis_functions, centres
from .time_value import Period, TimeValueEquation

# The constants are empirical. Lengths in x are in deviations σ√T at the money.
_CLOSEST_KNOTS, _MOST_KNOTS = 0.06, 48
_WING_KNOTS = np.array([0.6, 1.4, 2.4])
"""How far beyond the outermost quote the further knots lie."""
_LOG_RANGE = math.log(10)
"""The local volatility stays within this factor of the quoted one nearby, whatever the quotes demand."""
_OUTLIER = 3e-4
"""The vol error beyond which a quote's loss grows linearly, so that a bad one spares its neighbours."""
_CURVATURE_WEIGHT, _SLOPE_WEIGHT = 2e-10, 2e-9
_NOISE = 1e-15
"""The time value, in deviations, below which a computed one is rounding error."""
_MOST_SOLVES, _LEAST_GAIN = 60, 2e-3


@dataclass(frozen=True, eq=False)
class Expiry:
    """The quotes of one maturity, in order of their log moneyness x, and the start of its period."""

    start: float
    maturity: float
    x: Array
    vols: Array
    weights: Array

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


class ExpiryFit:
    """Minimise Σ wᵢ ρ(eᵢ) + smoothing · ∫ α (ℓ″)² + β (ℓ′)² dξ over the smile, by Levenberg-Marquardt.

    Here eᵢ is a quote's vol error, ρ is the pseudo-Huber loss, ℓ is log σ, and ξ is x in deviations. The
    derivatives of ℓ are taken as divided differences of its coefficients. To keep those in their range, each
    is written as c + R tanh((θ − c)/R), where c is the logarithm of the quoted vol, and θ is the unknown.
    """

    def __init__(self, expiry: Expiry, equation: TimeValueEquation, start: Array, smoothing: float) -> None:
        self._expiry, self._equation, self._start = expiry, equation, start
        self._to_log_vols = basis_functions(expiry.knots, equation.points)
        self._to_quotes = equation.values_at(expiry.x)
        self._middle = np.log(expiry.quoted_vol(centres(expiry.knots)))
        self._roughness = math.sqrt(smoothing) * _roughness(centres(expiry.knots) / expiry.deviation)

        deviations = expiry.vols * math.sqrt(expiry.maturity)
        self._log_prices = black.log_time_value(expiry.x, deviations)
        log_vegas = black.log_vega(expiry.x, deviations) + math.log(expiry.maturity) / 2
        # The logarithm of a price is nearly linear in its vol, even far from the money.
        self._vol_per_log_price = np.exp(self._log_prices - log_vegas)
        self._noise = _NOISE * expiry.deviation
        self._latest: tuple[bytes, Period] | None = None

    def first_guess(self, earlier: Expiry | None) -> Array:
        """Return the quoted smile, scaled to the forward volatility at the money."""
        expiry = self._expiry
        share = 0.0 if earlier is None else (earlier.deviation / expiry.deviation) ** 2
        ratio = (1 - share) * expiry.maturity / (expiry.maturity - expiry.start)
        return self._middle + math.log(np.clip(ratio, 0.25, 4)) / 2

    def solve(self, guess: Array) -> Array:
        """Return the unknowns of the best smile."""
        return least_squares(
            self.residuals,
            guess,
            self.jacobian,
            method="lm",
            x_scale=1.0,
            ftol=_LEAST_GAIN,
            max_nfev=_MOST_SOLVES,
        ).x

    def smile(self, unknowns: Array) -> Smile:
        """Return the smile that the unknowns stand for."""
        return Smile(self._expiry.knots, self._middle + _LOG_RANGE * self._saturation(unknowns))

    def _saturation(self, unknowns: Array) -> Array:
        return np.tanh((unknowns - self._middle) / _LOG_RANGE)

    def period(self, unknowns: Array) -> Period:
        """Solve the forward equation up to the expiry. The Jacobian reuses the latest solve."""
        if self._latest is None or self._latest[0] != unknowns.tobytes():
            vols = np.exp(self._to_log_vols @ self.smile(unknowns).coefficients)
            length = self._expiry.maturity - self._expiry.start
            self._latest = unknowns.tobytes(), self._equation.advance(self._start, vols, length)
        return self._latest[1]

    def _errors(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the vol errors to first order, and their derivatives in the prices."""
        prices = self._to_quotes @ self.period(unknowns).time_value
        # Above the noise this is the logarithm, and it goes on through 0.
        log_prices = np.arcsinh(prices / (2 * self._noise)) + math.log(self._noise)
        errors = (log_prices - self._log_prices) * self._vol_per_log_price
        return errors, self._vol_per_log_price / np.hypot(prices, 2 * self._noise)

    def residuals(self, unknowns: Array) -> Array:
        """Return the numbers whose squares sum to the objective."""
        losses, _ = _signed_root_loss(self._errors(unknowns)[0])
        return np.concatenate([np.sqrt(self._expiry.weights) * losses, self._roughness @ unknowns])

    def jacobian(self, unknowns: Array) -> Array:
        """Return their derivatives, from the tangent equation."""
        errors, per_price = self._errors(unknowns)
        _, per_error = _signed_root_loss(errors)
        directions = self._to_log_vols * (1 - self._saturation(unknowns) ** 2)
        changes = self._to_quotes @ self._equation.tangent(self.period(unknowns), directions)
        factors = np.sqrt(self._expiry.weights) * per_error * per_price
        return np.vstack([factors[:, None] * changes, self._roughness])


def _signed_root_loss(errors: Array) -> tuple[Array, Array]:
    """Return ±√ρ(e) and its derivative, for ρ(e) = 2δ² (√(1 + e²/δ²) − 1)."""
    root = np.hypot(1, errors / _OUTLIER)
    shrinkage = np.sqrt(2 / (1 + root))
    return errors * shrinkage, 1 / (root * shrinkage)


def _roughness(positions: Array) -> Array:
    """Return R such that |R θ|² is the penalty on a function with the values θ at the positions."""
    gaps = np.diff(positions)[:, None]
    slopes = np.diff(np.eye(len(positions)), axis=0) / gaps
    spans = (gaps[1:] + gaps[:-1]) / 2
    curvatures = np.diff(slopes, axis=0) / spans
    return np.vstack(
        [np.sqrt(_CURVATURE_WEIGHT * spans) * curvatures, np.sqrt(_SLOPE_WEIGHT * gaps) * slopes]
    )
