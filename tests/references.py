"""Right values that QuantLib lacks, by methods that share nothing with the package."""

import itertools
import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr


def black_scholes(side, spot, strike, time, rate, vol, dividend_yield=0.0):
    deviation = vol * math.sqrt(time)
    forward = np.maximum(spot, 1e-300) * math.exp((rate - dividend_yield) * time)
    d = np.log(forward / strike) / deviation + deviation / 2
    return side * math.exp(-rate * time) * (forward * ndtr(side * d) - strike * ndtr(side * (d - deviation)))


def expectation(function, spot, time, rate, vol, kinks=()):
    """The discounted mean of a function of the spot at a later time."""
    centre, deviation = math.log(spot) + (rate - vol**2 / 2) * time, vol * math.sqrt(time)
    ends = [-10, *sorted(np.clip((np.log(kinks) - centre) / deviation, -10, 10)), 10]

    def integrand(z):
        return function(math.exp(centre + deviation * z)) * math.exp(-z * z / 2)

    total = sum(
        quad(integrand, a, b, epsabs=1e-11, epsrel=1e-11, limit=200)[0] for a, b in itertools.pairwise(ends)
    )
    return math.exp(-rate * time) * total / math.sqrt(2 * math.pi)


def bermudan_put(spot, strike, maturity, rate, vol, dates):
    """Equally spaced dates, by Gauss quadrature of the transition density from one to the next."""
    step = maturity / dates
    deviation, drift = vol * math.sqrt(step), (rate - vol**2 / 2) * step
    points, weights = np.polynomial.legendre.leggauss(40 + int(30 * math.sqrt(dates)))
    top = 8 * vol * math.sqrt(maturity)
    boundary, nodes, mass = 0.0, np.empty(0), np.empty(0)

    def held(x):
        x = np.atleast_1d(x)
        d = (boundary - x - drift) / deviation
        exercised = math.exp(-rate * step) * ndtr(d) - np.exp(x) * ndtr(d - deviation)
        density = np.exp(-0.5 * ((nodes - x[:, None] - drift) / deviation) ** 2) / (
            deviation * math.sqrt(2 * math.pi)
        )
        return exercised + math.exp(-rate * step) * density @ mass

    for _ in range(dates - 1):
        new = brentq(lambda x: held(x)[0] + math.expm1(x), -5, 0, xtol=1e-14)
        grid = new + (top - new) * (points + 1) / 2
        boundary, nodes, mass = new, grid, held(grid) * weights * (top - new) / 2
    return strike * held(math.log(spot / strike))[0]


def double_knock_out(payoff, spot, lower, upper, maturity, rate, vol):
    """The sine series, which unlike the series of images allows a strike outside the barriers."""
    width, tilt = math.log(upper / lower), 0.5 - rate / vol**2
    waves = np.arange(1, 80)[:, None] * math.pi / width
    points, weights = np.polynomial.legendre.leggauss(300)
    ends = np.unique(np.clip([0, math.log(payoff.strike / lower), width], 0, width))
    y = np.concatenate([a + (b - a) * (points + 1) / 2 for a, b in itertools.pairwise(ends)])
    dy = np.concatenate([(b - a) / 2 * weights for a, b in itertools.pairwise(ends)])
    amplitudes = 2 / width * np.sin(waves * y) @ (payoff(lower * np.exp(y)) * np.exp(-tilt * y) * dy)
    x = math.log(spot / lower)
    decay = np.exp(-(rate + vol**2 / 2 * (tilt**2 + waves[:, 0] ** 2)) * maturity)
    return math.exp(tilt * x) * np.sum(amplitudes * decay * np.sin(waves[:, 0] * x))


def one_touch_from_above(spot, level, maturity, rate, vol):
    """One unit of money, paid when the spot first falls to a level."""
    drift = rate - vol**2 / 2
    root, x, deviation = (
        math.sqrt(drift**2 + 2 * rate * vol**2),
        math.log(level / spot),
        vol * math.sqrt(maturity),
    )
    return sum(
        math.exp(x * (drift + s * root) / vol**2) * ndtr((x + s * root * maturity) / deviation)
        for s in (1, -1)
    )
