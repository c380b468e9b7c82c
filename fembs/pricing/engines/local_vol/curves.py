"""Curves of rates and yields. They enter only through the forward, which maps y to the spot."""

import numpy as np
from numpy.polynomial import chebyshev

from ....models.black_scholes.problem import BlackScholesProblem
from ....util.arrays import Array

_DEGREE = 16
_POINTS = np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))


def curve_dates(problem: BlackScholesProblem) -> Array:
    """Return today, the times at which a curve jumps or bends, and the maturity."""
    breaks = [t for curve in problem.curves for t in curve.breaks]
    return np.array(
        problem.with_breaks((0.0, problem.maturity), breaks) if breaks else (0.0, problem.maturity)
    )


def growth_misfit(problem: BlackScholesProblem, dates: Array) -> float:
    """Return how far ∫ (r − q) dt is from one polynomial between each two dates.

    They are compared at the curves' own times, which crowd towards each feature.
    """
    middles, halves = (dates[1:] + dates[:-1]) / 2, (dates[1:] - dates[:-1]) / 2
    series = _TO_SERIES @ problem.log_growth(0.0, middles + halves * _POINTS[:, None])
    times = np.concatenate([curve.times for curve in problem.curves])
    interval = dates[1:-1].searchsorted(times)
    fitted = chebyshev.chebval(
        (times - middles[interval]) / halves[interval], series[:, interval], tensor=False
    )
    return float(np.abs(fitted - problem.log_growth(0.0, times)).max())
