"""From a march to today's prices: where two marches are compared, and the events of today."""

import math

import numpy as np

from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....stepping import events
from ....stepping.profiles import Profile
from ....util.arrays import Array
from .pieces import Pieces

_PROBES = np.array([0, -0.01, 0.01, -0.04, 0.04, -0.15, 0.15])
"""Offsets, in standard deviations, at which marches are compared. At one point they may agree by chance."""


def deviation(problem: BlackScholesProblem) -> float:
    """Return σ√T."""
    return problem.constant_vol * math.sqrt(problem.maturity)


def after_dividends(problem: BlackScholesProblem, spots: Array) -> Array:
    """Return the spots after any dividends of today."""
    for dividend in problem.schedule.dividends.get(0.0, ()):
        spots = dividend.after(spots)
    return spots


def probes_about(problem: BlackScholesProblem, spots: Array) -> Array:
    """Return the position x of each spot after today's dividends and, in further rows, points around it."""
    starts = np.log(after_dividends(problem, spots) / problem.scale)
    return starts + min(deviation(problem), 1.0) * _PROBES[:, None]


def today(problem: BlackScholesProblem, pieces: Pieces) -> Profile:
    """Return the price before today's events."""

    def profile(layer: int) -> Profile:
        def value(spots: Array) -> Array:
            return pieces.at(np.log(spots / problem.scale))[:, layer]

        def derivatives(spots: Array) -> Derivatives:
            u, u_x, u_xx = (pieces.at(np.log(spots / problem.scale), order)[:, layer] for order in range(3))
            greeks = u, u_x / spots, (u_xx - u_x) / spots**2
            return Derivatives.of_one_factor(*greeks, problem.theta(spots, 0.0, *greeks))

        return Profile(value, derivatives)

    profiles = [profile(layer) for layer in range(pieces.series.shape[1])]
    for event in events.at_date(problem, 0.0):
        profiles = event.before(profiles)
    return profiles[-1]
