"""Black's formula for the time value, by which quoted volatilities and prices are converted.

Everything is in units of the forward F and undiscounted: x = log(K/F), and the deviation is s = σ√T.
"""

import math

import numpy as np
import scipy

from ..pricing.vol_search.guide import black_deviation
from ..util.arrays import Array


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
    share = time_value / np.exp(np.minimum(x, 0))
    return black_deviation(np.abs(x), np.where((share > 0) & (share < 1), share, np.nan))
