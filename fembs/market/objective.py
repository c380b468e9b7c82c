"""The least-squares problem of a fit, for one expiry or for several together.

It minimises Σ wᵢ ρ(eᵢ) + smoothing · Σ ∫ α (ℓ″)² + β (ℓ′)² dξ. Here eᵢ is a quote's vol error and ρ is the
pseudo-Huber loss. The second sum is over the smiles: ℓ is log σ, whose derivatives are taken as divided
differences of its coefficients, and ξ is the log moneyness in deviations σ√T.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..util.arrays import Array
from . import black
from .expiry import Expiry
from .smile import Smile, basis_functions, centres
from .time_value import Period, TimeValueEquation

# The constants are empirical.
_LOG_RANGE = math.log(10)
"""The local volatility stays within this factor of the quoted one nearby, whatever the quotes demand."""
_CURVATURE_WEIGHT, _SLOPE_WEIGHT = 2e-10, 2e-9
_NOISE = 1e-16
"""The time value, in deviations, below which a computed one is rounding error."""


class ExpiryTerm:
    """One expiry's part of the objective.

    To keep a smile's coefficients in their range, each is written as c + R tanh((θ − c)/R), where c is the
    logarithm of the quoted vol nearby, and θ is the unknown.

    Attributes
    ----------
    penalty : ndarray
        The matrix P for which the penalty on roughness is θᵀPθ.
    """

    def __init__(self, expiry: Expiry, equation: TimeValueEquation, smoothing: float) -> None:
        self.expiry = expiry
        self._equation = equation
        self._latest: tuple[bytes, Period] | None = None
        self.penalty = smoothing * _roughness(centres(expiry.knots) / expiry.deviation)
        self._to_quotes = equation.values_at(expiry.x)
        self._noise = _NOISE * expiry.deviation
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

    def period(self, unknowns: Array, start: Array) -> Period:
        """Solve the forward equation from the expiry before. The latest solve is kept, for the Jacobian."""
        key = unknowns.tobytes() + start.tobytes()
        if self._latest is None or self._latest[0] != key:
            vols = np.exp(self._to_log_vols @ self.smile(unknowns).coefficients)
            self._latest = key, self._equation.advance(start, vols, self.expiry.maturity - self.expiry.start)
        return self._latest[1]

    def tangent(self, unknowns: Array, period: Period, at_start: Array) -> Array:
        """Return the changes of w at the expiry: those `at_start` carried on, and one for each unknown."""
        directions = self._to_log_vols * (1 - self._saturation(unknowns) ** 2)
        return self._equation.tangent(period, at_start, directions)

    def prices(self, time_value: Array) -> Array:
        """Return the time values at the quotes, given the forward equation's solution."""
        return self._to_quotes @ time_value

    def errors(self, time_value: Array) -> Array:
        """Return the quotes' vol errors, to first order."""
        prices = self.prices(time_value)
        # Above the noise this is the logarithm, and it goes on through 0.
        log_prices = np.arcsinh(prices / (2 * self._noise)) + math.log(self._noise)
        return (log_prices - self._log_prices) * self._vol_per_log_price

    def error_changes(self, time_value: Array, changes: Array) -> Array:
        """Return the changes of those errors, with a column for each change of the solution."""
        per_price = self._vol_per_log_price / np.hypot(self.prices(time_value), 2 * self._noise)
        return per_price[:, None] * (self._to_quotes @ changes)


class Objective:
    """The terms of successive expiries, given the time value at the start of the first one's period.

    The unknowns are those of each term in turn.
    """

    def __init__(self, terms: Sequence[ExpiryTerm], start: Array) -> None:
        self._terms = terms
        self._start = start
        self.penalty = block_diag(*(term.penalty for term in terms))
        self._ends = np.cumsum([0, *(len(term.penalty) for term in terms)]).tolist()
        self.weights = np.concatenate([term.expiry.weights for term in terms])

    def split(self, unknowns: Array) -> list[Array]:
        """Return each term's unknowns."""
        return [unknowns[start:end] for start, end in itertools.pairwise(self._ends)]

    def periods(self, unknowns: Array) -> list[Period]:
        """Solve the forward equation up to each expiry."""
        periods: list[Period] = []
        for term, own in zip(self._terms, self.split(unknowns), strict=True):
            periods.append(term.period(own, periods[-1].time_value if periods else self._start))
        return periods

    def errors(self, unknowns: Array) -> Array:
        """Return the vol errors, to first order."""
        pairs = zip(self._terms, self.periods(unknowns), strict=True)
        return np.concatenate([term.errors(period.time_value) for term, period in pairs])

    def mean_error(self, unknowns: Array) -> float:
        """Return the mean absolute vol error of the real quotes."""
        quoted = np.concatenate([term.expiry.quoted for term in self._terms])
        return float(np.abs(self.errors(unknowns)[quoted]).mean())

    def jacobian(self, unknowns: Array) -> Array:
        """Return the derivatives of the errors, from the tangent equation."""
        jacobian = np.zeros((len(self.weights), len(unknowns)))
        changes, row = np.empty((len(self._start), 0)), 0
        for term, own, period in zip(self._terms, self.split(unknowns), self.periods(unknowns), strict=True):
            changes = term.tangent(own, period, changes)
            block = term.error_changes(period.time_value, changes)
            jacobian[row : row + len(block), : block.shape[1]] = block
            row += len(block)
        return jacobian


def _roughness(positions: Array) -> Array:
    """Return P such that θᵀPθ is the penalty on a function with the values θ at the positions."""
    gaps = np.diff(positions)[:, None]
    slopes = np.diff(np.eye(len(positions)), axis=0) / gaps
    spans = (gaps[1:] + gaps[:-1]) / 2
    curvatures = np.diff(slopes, axis=0) / spans
    return _CURVATURE_WEIGHT * curvatures.T @ (spans * curvatures) + _SLOPE_WEIGHT * slopes.T @ (
        gaps * slopes
    )
