"""The secant method for many quotes at once, safeguarded by bisection, on prices that have errors."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ...util.arrays import Array
from .quotes import LEAST_DEVIATION, Found, Pricer, Quotes, Status

_ERROR_SHARE, _GAP_SHARE = 0.5, 0.125
"""The shares of tol for the last price's error, and for a gap that is left as it is.

The rest is for the error of whoever prices the vol again.
"""
_NOISY_TRIES, _PATIENT_ROUNDS, _MOST_ROUNDS = 3, 25, 100
"""The gap may take that rest too after so many final prices whose noise is in the way, or so many rounds."""
# The others are empirical.
_EXPANSION, _MOST_STEP = 1.5, 4.0
"""The factor on σ of a step towards an open end where the secant fails, and the largest of any step."""
_SIGNAL = 3.0
"""A difference of prices is believed if it is so many times their errors."""
_TRUE_ERROR = 0.05
"""A price's usual true error, as a share of its estimate."""
_ROUGH_SHARE, _LEAST_ROUGH = 0.25, 4.0
"""A price that is not to be the last gets this share of its expected gap, and at least so many times tol."""

Variable = Callable[[Array, Array], Array]
"""Takes the places of some quotes and a price for each, and returns a number that rises with σ."""


@dataclass
class Iterates:
    """The state of each search that is still running. A gap is a price less its quote, times `direction`.

    Attributes
    ----------
    place : ndarray
        The place of the quote among those of the search.
    vol, accuracy : ndarray
        The next volatility to try, and the tolerance of its price. An accuracy of 0 is the full one.
    target : ndarray
        The value of the variable at the quote.
    direction : ndarray
        1 where the price rises with σ, and −1 where it falls.
    low, high : ndarray
        Volatilities that are known to lie below and above the root, or NaN.
    last_vol, last_variable, last_gap, last_error : ndarray
        The last point at which the variable was defined.
    slope, slope_gap : ndarray
        The latest secant of the variable, and the larger gap of the two points that it joins.
    linear_gap : ndarray
        The gap within which the variable is known to be nearly linear in σ, or NaN.
    slow, noisy : ndarray
        How many steps in a row have failed to halve the gap, and how many final gaps were mere noise.
    """

    place: Array
    vol: Array
    accuracy: Array
    target: Array
    direction: Array
    low: Array
    high: Array
    last_vol: Array
    last_variable: Array
    last_gap: Array
    last_error: Array
    slope: Array
    slope_gap: Array
    linear_gap: Array
    slow: Array
    noisy: Array

    @classmethod
    def starting(cls, vol: Array, accuracy: Array, target: Array, direction: Array) -> "Iterates":
        """Return searches that know nothing but their first try."""
        unknown = np.full((9, len(vol)), np.nan)
        counts = np.zeros((2, len(vol)))
        return cls(np.arange(len(vol)), vol, accuracy, target, direction, *unknown, *counts)

    def take(self, index: Array) -> "Iterates":
        """Return some of the searches."""
        return Iterates(*(getattr(self, field.name)[index] for field in fields(self)))


def find_roots(pricer: Pricer, quotes: Quotes, state: Iterates, variable: Variable) -> Found:
    """Find the vols at which the prices match the quotes, by secants of the `variable`.

    A search ends when a price's gap and error together are within the tolerance. If there is room for twice
    the gap, and the slope was measured nearby, one more step takes most of the gap away without another
    price. It stays within the tolerance even if the true slope is three times as steep.
    """
    found = Found.nothing(len(state.place), Status.NOT_REACHED)
    for rounds in range(_MOST_ROUNDS):
        if not len(state.place):
            break
        place = state.place
        vol = state.vol
        own = quotes.take(state.place)
        finest = _ERROR_SHARE * own.tol
        price, error = pricer(own.number, vol, np.maximum(state.accuracy, finest))
        gap = state.direction * (price - own.value)
        size = np.abs(gap)
        final = (state.accuracy <= finest) | (error <= finest)
        state.noisy += final & (size <= _SIGNAL * error)
        with np.errstate(all="ignore"):
            by_secant = _advance(state, own, variable(place, price), gap, error)

        below_range = (vol <= own.low) & (gap > 0)
        out_of_range = below_range | ((vol >= own.high) & (gap < 0))
        exhausted = (state.noisy >= _NOISY_TRIES) | (rounds >= _PATIENT_ROUNDS)
        corrected = by_secant & (state.slope_gap <= state.linear_gap) & (2 * size + error <= own.tol)
        close = corrected | (size <= _GAP_SHARE * own.tol) | out_of_range | exhausted
        matched = final & close & (size + error <= own.tol)
        found.status[place[matched]] = Status.OK
        found.vol[place[matched]] = np.where(corrected, state.vol, vol)[matched]

        outside = out_of_range & ~matched & (size > error + np.where(final, 0.0, own.tol))
        found.status[place[outside]] = np.where(below_range[outside], Status.TOO_LOW, Status.TOO_HIGH)
        inaccurate = final & (error > finest) & (exhausted | ((size <= error) & (error > own.tol)))
        stuck = inaccurate | (final & out_of_range) | np.isnan(price)
        state = state.take(~(matched | outside | stuck))
    return found


def _advance(state: Iterates, quotes: Quotes, variable: Array, gap: Array, error: Array) -> Array:
    """Take in the latest prices, choose the next vols and their accuracy, and tell which are secant steps."""
    vol = state.vol
    size = np.abs(gap)
    # A bracket that lost the root would never find it again, so a rough price needs a margin.
    certain = size > np.where(error > quotes.tol, _SIGNAL * error, error)
    state.low = np.where(certain & (gap < 0), vol, state.low)
    state.high = np.where(certain & (gap > 0), vol, state.high)
    contraction = np.fmin(size / np.abs(state.last_gap), 1)
    state.slow = np.where(certain & (contraction > 0.5), state.slow + 1, 0)

    _update_slope(state, variable, gap, error)
    step = np.clip(vol + (state.target - variable) / state.slope, vol / _MOST_STEP, vol * _MOST_STEP)
    by_secant = (step > 0) & ~(step < state.low) & ~(step > state.high) & (state.slow < 2)
    state.vol = np.clip(np.where(by_secant, step, _safe_step(state, quotes, gap)), quotes.low, quotes.high)
    state.slow[~by_secant] = 0

    # A price at full accuracy is dear, so it waits until it is likely to be the last.
    expected = np.maximum(np.where(by_secant, contraction, 1.0) * size * certain, _TRUE_ERROR * error)
    rough = np.minimum(np.maximum(_ROUGH_SHARE * expected, _LEAST_ROUGH * quotes.tol), state.accuracy)
    stalled = (state.vol == vol) | ((error > state.accuracy) & ~certain)
    state.accuracy = np.where(stalled | (expected <= (1 - _ERROR_SHARE) * quotes.tol), 0.0, rough)
    return by_secant


def _update_slope(state: Iterates, variable: Array, gap: Array, error: Array) -> None:
    """Take the secant from the last point, unless the errors drown it, and make this point the last."""
    secant = (variable - state.last_variable) / (state.vol - state.last_vol)
    usable = np.abs(gap - state.last_gap) > _SIGNAL * (error + state.last_error)
    usable &= (secant > 0) & (secant < np.inf)
    # Until there is a secant, the variable is taken to be proportional to σ.
    state.slope = np.where(usable, secant, np.where(np.isnan(state.slope), variable / state.vol, state.slope))
    state.slope_gap = np.where(usable, np.maximum(np.abs(gap), np.abs(state.last_gap)), state.slope_gap)

    defined = ~np.isnan(variable)
    state.last_vol = np.where(defined, state.vol, state.last_vol)
    state.last_variable = np.where(defined, variable, state.last_variable)
    state.last_gap = np.where(defined, gap, state.last_gap)
    state.last_error = np.where(defined, error, state.last_error)


def _safe_step(state: Iterates, quotes: Quotes, gap: Array) -> Array:
    """Return the middle of the bracket or, where that is still open, a step towards its open end."""
    least = LEAST_DEVIATION / np.sqrt(quotes.maturity)
    middle = (state.low + state.high) / 2
    upwards = np.isnan(state.high) & (~np.isnan(state.low) | (gap < 0))
    higher = np.maximum(np.fmax(state.low, state.vol) * _EXPANSION, least)
    lower = np.fmin(state.high, state.vol) / _EXPANSION
    return np.where(np.isnan(middle), np.where(upwards, higher, np.where(lower < least, 0.0, lower)), middle)
