"""Black's formula for the time value, by which quoted volatilities and prices are converted.

Everything is in units of the forward F and undiscounted: x = log(K/F), and the deviation is s = σ√T.
"""

import math

import numpy as np
import scipy

from ..util.arrays import Array

_DEVIATIONS = 1e-9, 30.0
_BISECTIONS = 52


def log_time_value(x: Array, deviation: Array) -> Array:
    """Return the logarithm of the price of the option that is out of the money, without underflow."""
    distance = np.abs(x)
    received = scipy.special.log_ndtr(-distance / deviation + deviation / 2)
    paid = distance + scipy.special.log_ndtr(-distance / deviation - deviation / 2)
    with np.errstate(divide="ignore"):
        return np.minimum(x, 0) + received + np.log(-np.expm1(np.minimum(paid - received, 0)))


def log_vega(x: Array, deviation: Array) -> Array:
    """Return the logarithm of the price's derivative in the deviation."""
    return -((x / deviation - deviation / 2) ** 2) / 2 - math.log(2 * math.pi) / 2


def implied_deviation(x: Array, time_value: Array) -> Array:
    """Return the deviation that gives a time value, or NaN where there is none."""
    possible = (time_value > 0) & (time_value < np.exp(np.minimum(x, 0)))
    target = np.log(np.where(possible, time_value, 1.0))
    low, high = (np.full(np.shape(x), end) for end in _DEVIATIONS)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        too_high = log_time_value(x, middle) > target
        low = np.where(too_high, low, middle)
        high = np.where(too_high, middle, high)
    return np.where(possible, middle, np.nan)
