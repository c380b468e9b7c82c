"""The exponential, the logarithm and the normal distribution in vector lanes, which the C library lacks."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from ...util.arrays import Array
from .compiling import inlined
from .lanes import Lanes, binary_exponent, maximum, nearest_whole, power_of_two, where

# log 2 in two parts, of which the first has exact products with small integers (Cody and Waite).
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
# The Taylor series of (eˣ − 1)/x in x, and of 2 artanh(s)/s in s², with the highest power first.
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_ARTANH = tuple(2 / k for k in range(19, 0, -2))


def _scaled_tail(t: Array) -> Array:
    x = 4 * (1 + t) / (1 - t)
    return erfcx(x / np.sqrt(2)) / 2 * (x + 4)


# N(−x) e^(x²/2) (x + 4) is smooth in t = (x − 4)/(x + 4) all the way to infinity.
_TAIL = tuple(Chebyshev.interpolate(_scaled_tail, 20).convert(kind=Polynomial).coef[::-1].tolist())


@inlined
def _horner(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    total = coefficients[0] * x + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return 2ᵏ and f with eˣ = 2ᵏ (1 + f), for x up to 700."""
    x = maximum(x, -700.0)
    k = nearest_whole(x * (1 / math.log(2)))
    rest = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    return power_of_two(k), rest * _horner(_TAYLOR, rest)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return eˣ."""
    scale, fraction = _exp_parts(x)
    return scale + scale * fraction


@inlined
def expm1(x: Lanes) -> Lanes:
    """Return eˣ − 1."""
    scale, fraction = _exp_parts(x)
    return (scale - 1.0) + scale * fraction


@inlined
def log(x: Lanes) -> Lanes:
    """Return the logarithm of x = 2ᵏ m, for x from 1e-300 up, by log m = 2 artanh((m − 1)/(m + 1))."""
    k = binary_exponent(x * math.sqrt(2))
    m = x * power_of_two(-k)
    s = (m - 1.0) / (m + 1.0)
    return k * math.log(2) + s * _horner(_ARTANH, s * s)


@inlined
def weighted_cdf(x: Lanes, weight: Lanes, gaussian: Lanes) -> Lanes:
    """Return weight·N(x), given gaussian = weight·e^(−x²/2)."""
    inverse = 1.0 / (abs(x) + 4.0)
    tail = gaussian * inverse * _horner(_TAIL, 1.0 - 8.0 * inverse)
    return where(x < 0.0, tail, weight - tail)
