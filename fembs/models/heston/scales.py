"""How far the two factors can travel, and the width of the detail that they leave."""

import math
from functools import lru_cache

import numpy as np

from ...util.arrays import Array
from .model import Heston


def variance_range(model: Heston, maturity: float, deviations: float) -> tuple[float, float]:
    """Return variances that are rarely passed. The root moves like a Brownian motion that is held back."""
    reach = deviations * model.vol_of_vol * math.sqrt(model.memory(maturity)) / 2
    low, high = sorted([model.v0, model.theta if model.kappa else model.v0])
    bottom, top = max(math.sqrt(low) - reach, 0.0) ** 2, (math.sqrt(high) + reach) ** 2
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
    """Return how far down and up log(S/F) may go, but for a chance of e^(−λ), for λ = `tail_exponent`.

    The tails are exponential, so no number of standard deviations would do; Chernoff's bound does.
    """
    powers, moments = _log_moments(model, maturity)
    reaches = (tail_exponent + moments) / np.abs(powers)
    # Past e^(−λ) a spot is worth nothing, and a martingale passes e^λ no more often than that.
    down, up = (min(float(reach.min()), tail_exponent) for reach in reaches)
    return down, up


def spot_travel(model: Heston, maturity: float, tail_exponent: float) -> tuple[float, float]:
    """Return how far down and up log S may go, with its drift."""
    carry = model.carries[0] * maturity
    down, up = log_spot_range(model, maturity, tail_exponent)
    return down + max(-carry, 0), up + max(carry, 0)


@lru_cache(maxsize=8)
def _log_moments(model: Heston, maturity: float) -> tuple[Array, Array]:
    """Return rows of powers p below 0 and above 1, and log E (S/F)ᵖ by implicit steps of its equation."""
    sizes = np.geomspace(0.01, 10 / model.deviation(maturity) + 0.02, 48)
    p = np.array([-sizes, 1 + sizes])
    steps = 16
    step, xi = maturity / steps, model.vol_of_vol
    linear = 1 + step * (model.kappa - model.correlation * xi * p)
    slope, level, finite = 0 * p, 0 * p, linear > 0
    for _ in range(steps):
        known = slope + step * p * (p - 1) / 2
        square = linear**2 - 2 * step * xi**2 * known
        finite &= square > 0
        slope = np.divide(2 * known, linear + np.sqrt(np.abs(square)), out=0 * p, where=finite)
        level += step * model.kappa * model.theta * slope
    return p, np.where(finite, level + slope * model.v0, np.inf)


def finest_detail(model: Heston, maturity: float) -> tuple[float, float]:
    """Return the widths in log S and in v of the detail that a kink leaves near v = 0.

    Where the variance tends to die out, the kink spreads much less than the mean variance suggests.
    """
    total = model.total_variance(maturity)
    variance_supply = model.v0 / 2 + model.kappa * model.theta * maturity
    independent_share = math.sqrt(max(1 - model.correlation**2, 0.1))
    width = 1 / math.hypot(total**-0.5, model.vol_of_vol / (variance_supply * independent_share))
    return width, width * math.sqrt(total) / model.memory(maturity)
