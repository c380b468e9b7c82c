"""The Black-Scholes formula, for measuring errors. No numerical price is computed from it."""

import math

import numpy as np
import scipy

from ...contracts.payoffs import StrikePayoff
from ...util.arrays import Array


def black_scholes(
    payoff: StrikePayoff, spots: Array, growth: float, discount: float, deviation: float
) -> tuple[Array, Array, Array]:
    """Return value, delta and gamma, given F/S, the discount factor and σ√τ."""
    side = payoff.side
    strike = payoff.strike
    cash, shares = payoff.line
    forwards = spots * growth
    value = discount * payoff(forwards)
    delta = discount * growth * payoff.slope(forwards)
    gamma = np.zeros_like(spots)
    if deviation > 0 and strike > 0:
        live = spots > 0 if not spots.all() else slice(None)
        s = spots[live]
        d2 = (np.log(s) + math.log(growth / strike)) / deviation - deviation / 2
        share_delta = shares * discount * growth * scipy.special.ndtr(side * (d2 + deviation))
        density = side * discount * np.exp(-0.5 * d2**2) / (math.sqrt(2 * math.pi) * deviation) / s
        jump = cash + shares * strike
        value[live] = cash * discount * scipy.special.ndtr(side * d2) + s * share_delta
        delta[live] = share_delta + jump * density
        gamma[live] = density / s * (shares * strike - jump * (1 + d2 / deviation))
    return value, delta, gamma
