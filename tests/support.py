"""Contracts and measures that many tests share."""

import numpy as np

import fembs

MODEL = fembs.BlackScholes(rate=0.03, vol=0.15)
PUT = fembs.Option(fembs.Put(100), maturity=1.0)
AMERICAN_PUT = fembs.Option(fembs.Put(100), maturity=1.0, exercise=fembs.American())
PUT_FLAGS = "put --strike 100 --maturity 1 --rate 0.03 --vol 0.15"
SPOTS = np.array([90.0, 100.0, 110.0])


def fitted_order(counts, errors):
    """The least-squares slope of log error against log count, as a positive order."""
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def l2_error(solution, exact):
    """The L2 norm in S of the error today, by Gauss quadrature on each cell."""
    points, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(solution.nodes)[:, None] / 2
    spots = solution.nodes[:-1, None] + half * (points + 1)
    return np.sqrt(np.sum((solution.value(spots) - exact(spots)) ** 2 * half * weights))
