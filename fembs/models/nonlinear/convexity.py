"""What a contract says about the gamma of its price, before anything is solved.

In one dimension a convex price stays convex under any volatility, and so does a concave one.
"""

import numpy as np

from ...contracts.payoffs import BasePayoff, Call, Put
from ...pde.one_factor import OneFactorProblem
from ...util.arrays import Array

# All are empirical.
_SAMPLES = 4001
"""The spots at which a user's payoff is tested for convexity."""
_BESIDE_A_KINK = 1e-7 * np.array([-2.0, -1.0, 1.0, 2.0])
"""Relative offsets that give the slope on each side of a kink."""
_ROUNDING = 1e-14
_LEAST_BEND = 1e-4
"""The relative change of slope that counts as a kink."""
_LOWEST_SHARE = 1e-6
"""If a domain starts at 0, sampling starts at this fraction of its upper end."""


def kink_signs(payoff: BasePayoff, kink: float) -> set[int]:
    """Return the signs of the infinite gamma at a spot: one at a kink, both at a jump, and none if smooth."""
    spots = kink * (1 + _BESIDE_A_KINK)
    values = payoff(spots)
    slopes = np.diff(values) / np.diff(spots)
    size = np.abs(slopes[::2]).max() + np.abs(payoff(kink * np.array([0.99, 1, 1.01]))).max() / kink
    return {int(np.sign(bend)) for bend in np.diff(slopes) if abs(bend) > _LEAST_BEND * size}


def true_kinks(payoff: BasePayoff, domain: tuple[float, float]) -> dict[float, set[int]]:
    """Return the `kink_signs` of the declared kinks in a domain, but for those that are in fact smooth."""
    signs = {kink: kink_signs(payoff, kink) for kink in payoff.kinks if domain[0] < kink < domain[1]}
    return {kink: each for kink, each in signs.items() if each}


def gamma_sign(problem: OneFactorProblem, domain: tuple[float, float]) -> int:
    """Return 1 if the price is convex on a domain at all times, −1 if it is concave, and else 0."""
    if problem.barrier is not None:
        return 0
    payoff = problem.payoff
    high = domain[1]
    low = domain[0] or _LOWEST_SHARE * high
    sign = 1 if isinstance(payoff, Call | Put) else _payoff_sign(payoff, low, high)
    # The price is constant over the spots that a dividend takes to 0, which makes a kink where they end.
    if dividend_exceeds_spot(problem, domain) and sign * payoff.slope(np.array([low])) < 0:
        return 0
    # Exercise takes the maximum of two concave functions, which need not be concave.
    return 0 if sign < 0 and problem.option.exercise is not None else sign


def dividend_exceeds_spot(problem: OneFactorProblem, domain: tuple[float, float]) -> bool:
    """Tell whether a dividend takes the lowest spots of a domain to 0."""
    paid = [dividend for each in problem.schedule.dividends.values() for dividend in each]
    return any(dividend.before(0.0) > domain[0] for dividend in paid)


def _payoff_sign(payoff: BasePayoff, low: float, high: float) -> int:
    splits = np.array([split for split in payoff.splits if low < split < high])
    spots: Array = np.union1d(np.geomspace(low, high, _SAMPLES), np.outer(splits, 1 + _BESIDE_A_KINK))
    values = payoff(spots)
    widths = np.diff(spots)
    slopes = np.diff(values) / widths
    noise = _ROUNDING * (np.abs(values[1:]) + spots[1:] * np.abs(slopes)) / widths
    bends = np.diff(slopes)
    allowed = noise[1:] + noise[:-1]
    if (bends >= -allowed).all():
        return 1
    return -1 if (bends <= allowed).all() else 0
