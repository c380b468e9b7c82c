"""The least-squares problem of a fit, for one expiry or for several together.

It minimises Σ wᵢ ρ(eᵢ) + smoothing · Σ ∫ α (ℓ″)² + β (ℓ′)² dξ. Here eᵢ is a quote's vol error and ρ is the
pseudo-Huber loss. The second sum is over the smiles: ℓ is log σ, whose derivatives are taken as divided
differences of its coefficients, and ξ is the log moneyness in deviations σ√T.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from ..util.arrays import Array
from . import black
from .expiry import Expiry
from .smile import Smile, basis_functions, centres
from .time_value import Period, TimeValueEquation

# The constants are empirical.
_LOG_RANGE = math.log(10)
"""The local volatility stays within this factor of the quoted one nearby, whatever the quotes demand."""
_OUTLIER = 3e-4
"""The vol error beyond which a quote's loss grows linearly, so that a bad one spares its neighbours."""
_CURVATURE_WEIGHT, _SLOPE_WEIGHT = 2e-10, 2e-9
_NOISE = 1e-16
"""The time value, in deviations, below which a computed one is rounding error."""
_LEAST_GAIN = 2e-3
"""The iteration stops when the objective falls by less than this share."""


class ExpiryTerm:
    """One expiry's part of the objective.

    To keep a smile's coefficients in their range, each is written as c + R tanh((θ − c)/R), where c is the
    logarithm of the quoted vol nearby, and θ is the unknown.

    Attributes
    ----------
    roughness : ndarray
        The matrix R for which the penalty is |Rθ|².
    to_quotes : ndarray
        Takes the forward equation's unknowns to the time values at the quotes.
    """

    def __init__(self, expiry: Expiry, equation: TimeValueEquation, smoothing: float) -> None:
        self.expiry = expiry
        self.roughness = math.sqrt(smoothing) * _roughness(centres(expiry.knots) / expiry.deviation)
        self.to_quotes = equation.values_at(expiry.x)
        self._to_log_vols = basis_functions(expiry.knots, equation.points)
        self._middle = np.log(expiry.quoted_vol(centres(expiry.knots)))

        deviations = expiry.vols * math.sqrt(expiry.maturity)
        self._log_prices = black.log_time_value(expiry.x, deviations)
        log_vegas = black.log_vega(expiry.x, deviations) + math.log(expiry.maturity) / 2
        # The logarithm of a price is nearly linear in its vol, even far from the money.
        self._vol_per_log_price = np.exp(self._log_prices - log_vegas)

    def first_guess(self, earlier: Expiry | None) -> Array:
        """Return the quoted smile, scaled to the forward volatility at the money.

        A local volatility is about twice as steep as the implied one. Wings that rise are made steeper,
        since a price that starts too low may be lost in rounding.
        """
        expiry = self.expiry
        share = 0.0 if earlier is None else (earlier.deviation / expiry.deviation) ** 2
        variance_ratio = (1 - share) * expiry.maturity / (expiry.maturity - expiry.start)
        rise = np.maximum(1 - expiry.deviation / math.sqrt(expiry.maturity) / np.exp(self._middle), 0)
        return self._middle + np.log1p(rise) + math.log(np.clip(variance_ratio, 0.25, 4)) / 2

    def _saturation(self, unknowns: Array) -> Array:
        return np.tanh((unknowns - self._middle) / _LOG_RANGE)

    def smile(self, unknowns: Array) -> Smile:
        """Return the smile that the unknowns stand for."""
        return Smile(self.expiry.knots, self._middle + _LOG_RANGE * self._saturation(unknowns))

    def local_vols(self, unknowns: Array) -> Array:
        """Return σ at the forward equation's points."""
        return np.exp(self._to_log_vols @ self.smile(unknowns).coefficients)

    def directions(self, unknowns: Array) -> Array:
        """Return the derivatives of log σ at those points, with a column for each unknown."""
        return self._to_log_vols * (1 - self._saturation(unknowns) ** 2)

    def errors(self, time_value: Array) -> tuple[Array, Array]:
        """Return the quotes' vol errors to first order, and their derivatives in the quotes' prices."""
        prices, noise = self.to_quotes @ time_value, _NOISE * self.expiry.deviation
        # Above the noise this is the logarithm, and it goes on through 0.
        log_prices = np.arcsinh(prices / (2 * noise)) + math.log(noise)
        errors = (log_prices - self._log_prices) * self._vol_per_log_price
        return errors, self._vol_per_log_price / np.hypot(prices, 2 * noise)


class Objective:
    """The terms of successive expiries, given the time value at the start of the first one's period.

    The unknowns are those of each term in turn.
    """

    def __init__(self, terms: Sequence[ExpiryTerm], equation: TimeValueEquation, start: Array) -> None:
        self._terms, self._equation, self._start = terms, equation, start
        self._roughness = block_diag(*(term.roughness for term in terms))
        self._ends = np.cumsum([term.roughness.shape[1] for term in terms])
        self._root_weights = np.sqrt(np.concatenate([term.expiry.weights for term in terms]))
        self._latest: tuple[bytes, list[Period]] = b"", []

    def minimise(self, guess: Array, most_solves: int) -> Array:
        """Improve the unknowns by the Levenberg-Marquardt method."""
        return least_squares(
            self.residuals, guess, self.jacobian, method="lm", x_scale=1.0, ftol=_LEAST_GAIN, max_nfev=most_solves
        ).x

    def split(self, unknowns: Array) -> list[Array]:
        """Return each term's unknowns."""
        return np.split(unknowns, self._ends[:-1])

    def periods(self, unknowns: Array) -> list[Period]:
        """Solve the forward equation up to each expiry. The Jacobian reuses the latest solve."""
        if self._latest[0] != unknowns.tobytes():
            periods: list[Period] = []
            for term, own in zip(self._terms, self.split(unknowns), strict=True):
                start = periods[-1].time_value if periods else self._start
                length = term.expiry.maturity - term.expiry.start
                periods.append(self._equation.advance(start, term.local_vols(own), length))
            self._latest = unknowns.tobytes(), periods
        return self._latest[1]

    def errors(self, unknowns: Array) -> Array:
        """Return the vol errors to first order and, as a second row, their derivatives in the prices."""
        pairs = zip(self._terms, self.periods(unknowns), strict=True)
        return np.hstack([term.errors(period.time_value) for term, period in pairs])

    def residuals(self, unknowns: Array) -> Array:
        """Return the numbers whose squares sum to the objective."""
        losses, _ = _signed_root_loss(self.errors(unknowns)[0])
        return np.concatenate([self._root_weights * losses, self._roughness @ unknowns])

    def jacobian(self, unknowns: Array) -> Array:
        """Return their derivatives, from the tangent equation."""
        errors, per_price = self.errors(unknowns)
        _, per_error = _signed_root_loss(errors)
        prices = np.zeros((len(errors), len(unknowns)))
        changes, row = np.empty((len(self._start), 0)), 0
        for term, own, period in zip(self._terms, self.split(unknowns), self.periods(unknowns), strict=True):
            changes = self._equation.tangent(period, changes, term.directions(own))
            prices[row : row + len(term.to_quotes), : changes.shape[1]] = term.to_quotes @ changes
            row += len(term.to_quotes)
        return np.vstack([(self._root_weights * per_error * per_price)[:, None] * prices, self._roughness])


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
