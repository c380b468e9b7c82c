"""The problem in the logarithm of the forward, with its domain and its cells.

With y = log(F/K), where F is the forward to expiry, the undiscounted price obeys u_τ = ½σ² (u_yy − u_y).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....contracts.payoffs import StrikePayoff
from ....models.black_scholes.problem import BlackScholesProblem
from ....stepping import kernels
from ....util.arrays import Array
from ....util.functions import sample_grid

# A coarse grid in y and in time from which the domain is chosen. It is tried at each of these half-widths.
_PILOT_POINTS = np.arange(-20, 21) / 20
_PILOT_TIMES = np.array([0.004, 0.1, 0.3, 0.5, 0.7, 0.9, 0.996])[:, None]
_PILOT_DEVIATIONS = 8.0, 20.0, 50.0
_FARTHEST = 25.0
_MARGIN = 2.5
"""Empirical: by how much the logarithm of the bound on a round trip may exceed its estimate."""


class Domain(NamedTuple):
    """An interval of y about the strike, and the least standard deviation of y within it."""

    low: float
    high: float
    deviation: float

    def edges(self, widest: float) -> Array:
        """Return the ends of cells that are equal on each side of the strike."""
        below, above = math.ceil(-self.low / widest), math.ceil(self.high / widest)
        edges = [self.low * k / below for k in range(below, 0, -1)]
        return np.array(edges + [self.high * k / above for k in range(above + 1)])


class Frame:
    """The terms of a problem in y. Times are shares of the maturity.

    Attributes
    ----------
    line : pair of float
        The a and b with which the payoff is a + b eʸ, where it pays.
    per_spot : float
        eʸ over today's spot.
    """

    def __init__(self, problem: BlackScholesProblem) -> None:
        assert isinstance(problem.payoff, StrikePayoff)
        self.problem = problem
        self.strike = problem.scale
        self.maturity = problem.maturity
        self._vol: Any = problem.model.vol
        self._side = problem.payoff.side
        cash, shares = problem.payoff.line
        self.line = float(cash), shares * self.strike
        self._growth = float(problem.log_growth(0.0, self.maturity))
        self.per_spot = math.exp(self._growth) / self.strike
        self.discount = float(problem.discount(0.0, self.maturity))

    def position(self, spot: float) -> float:
        """Return today's y of a spot."""
        return math.log(max(self.per_spot * spot, 1e-300))

    def growth_range(self) -> tuple[float, float]:
        """Return the least and the most that log(F/S) is over the option's life."""
        growth = [0.0, self._growth]
        if self.problem.curves:
            growth += self.problem.log_growth(np.linspace(0, self.maturity, 33), self.maturity).tolist()
        return min(growth), max(growth)

    def vols_at_spots(self, spots: Array, shares: Array) -> Array:
        """Return σ at spots and times that broadcast. It is not checked."""
        return sample_grid("vol", self._vol, spots, self.maturity * shares)

    def vols(self, y: Array, shares: Array) -> Array:
        """Return σ at a row of y and a column of times."""
        if self.problem.curves:
            shift = math.log(self.strike) - self.problem.log_growth(self.maturity * shares, self.maturity)
        else:
            shift = self._growth * shares + (math.log(self.strike) - self._growth)
        return self.vols_at_spots(np.exp(y + shift), shares)

    def domain(self, starts: tuple[float, float], deviation: float, exponent: float) -> Domain | None:
        """Choose the ends. A path from `starts` reaches one, and then the strike, with a chance e^−exponent.

        `deviation` is σ√T at the strike. There is no such domain if the volatility grows too fast.
        """
        for deviations in _PILOT_DEVIATIONS:
            y = min(deviations * deviation, _FARTHEST) * _PILOT_POINTS
            vols = self.vols(y, _PILOT_TIMES)
            found = Domain(*kernels.round_trip.find_ends(y, vols, starts, self.maturity, exponent, _MARGIN))
            if found.low < found.high:
                return found
        return None

    def greeks(self, edges: Array, series: Array, spots: Array) -> Array:
        """Return value, delta, gamma and theta from a level's series, or beyond its edges the far field's."""
        market = self.per_spot, self.discount, float(self.problem.rate(0.0)), float(self.problem.carry(0.0))
        return kernels.extrapolated_euler.read_greeks(edges, series, self.line, self._side, spots, market)
