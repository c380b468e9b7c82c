"""The length scales of Heston's model: the ranges of log S and v, and the widths of a smoothed kink."""

import math
from functools import lru_cache

import numpy as np

from ...util.arrays import Array
from .model import Heston


def variance_range(model: Heston, maturity: float, deviations: float) -> tuple[float, float]:
    """Return the range of v, for √v up to `deviations` standard deviations from its mean path.

    √v is treated as a mean-reverting Brownian motion with the volatility ξ/2.
    """
    distance = deviations * model.vol_of_vol * math.sqrt(model.memory(maturity)) / 2
    low, high = sorted([model.v0, model.theta if model.kappa else model.v0])
    bottom, top = max(math.sqrt(low) - distance, 0.0) ** 2, (math.sqrt(high) + distance) ** 2
    return min(bottom, low / 1.5) if bottom > low / 10 else 0.0, max(top, 1.5 * high)


def variance_ends(model: Heston, maturity: float, tail_exponent: float) -> tuple[float, float]:
    """Return the `variance_range` that paths leave with a probability of about e^(−`tail_exponent`).

    The 0.2 that is taken off the normal quantile is empirical.
    """
    return variance_range(model, maturity, math.sqrt(2 * tail_exponent) - 0.2)


def variance_deviation(model: Heston, maturity: float, mean: float) -> float:
    """Return roughly the standard deviation of v at maturity, if its mean over time is `mean`."""
    return model.vol_of_vol * math.sqrt(mean * model.memory(maturity))


def log_spot_range(model: Heston, maturity: float, tail_exponent: float) -> tuple[float, float]:
    """Return the distances down and up that log(S/F) passes with a probability of at most e^(−λ).

    λ is `tail_exponent`. The tails are exponential and not normal, so the distances come from Chernoff's
    bound.
    """
    powers, moments = _log_moments(model, maturity)
    distances = (tail_exponent + moments) / np.abs(powers)
    # Below e^(−λ) F the spot is negligible, and a martingale passes e^λ F with a probability below e^(−λ).
    down, up = (min(float(distance.min()), tail_exponent) for distance in distances)
    return down, up


def log_spot_margins(model: Heston, maturity: float, tail_exponent: float) -> tuple[float, float]:
    """Return the `log_spot_range`, widened by the drift r − q."""
    carry = model.carries[0] * maturity
    down, up = log_spot_range(model, maturity, tail_exponent)
    return down + max(-carry, 0), up + max(carry, 0)


@lru_cache(maxsize=8)
def _log_moments(model: Heston, maturity: float) -> tuple[Array, Array]:
    """Return the powers p, in a row below 0 and a row above 1, and log E (S/F)ᵖ for each.

    The moments come from implicit Euler steps of their Riccati equation, and are infinite where that
    explodes.
    """
    sizes = np.geomspace(0.01, 10 / model.deviation(maturity) + 0.02, 48)
    p = np.array([-sizes, 1 + sizes])
    steps = 16
    step = maturity / steps
    xi = model.vol_of_vol
    linear = 1 + step * (model.kappa - model.correlation * xi * p)
    slope = 0 * p
    level = 0 * p
    finite = linear > 0
    for _ in range(steps):
        known = slope + step * p * (p - 1) / 2
        discriminant = linear**2 - 2 * step * xi**2 * known
        finite &= discriminant > 0
        slope = np.divide(2 * known, linear + np.sqrt(np.abs(discriminant)), out=0 * p, where=finite)
        level += step * model.kappa * model.theta * slope
    return p, np.where(finite, level + slope * model.v0, np.inf)


def finest_detail(model: Heston, maturity: float) -> tuple[float, float]:
    """Return the widths in log S and in v over which a kink has been smoothed, near v = 0.

    If the variance tends to fall to 0, these are much smaller than the mean variance suggests. The formula is
    empirical.
    """
    total = model.total_variance(maturity)
    low_variance_integral = model.v0 / 2 + model.kappa * model.theta * maturity
    uncorrelated_part = math.sqrt(max(1 - model.correlation**2, 0.1))
    width = 1 / math.hypot(total**-0.5, model.vol_of_vol / (low_variance_integral * uncorrelated_part))
    return width, width * math.sqrt(total) / model.memory(maturity)
