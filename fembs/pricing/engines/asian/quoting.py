"""From the time value of an Asian option to its price and Greeks at spots."""

import numpy as np

from ....pde.averaging import AveragingProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array


class Moneyness:
    """The forward F = fS of the average after today, and the strike k = k₀ − cS that today's fixing leaves.

    Attributes
    ----------
    x : ndarray
        log(k/F), which is infinite where the outcome is certain.
    unit : ndarray
        The discounted √(Fk), which turns w into money.
    rounding : ndarray
        The error of the price from the rounding of F and k.
    """

    def __init__(self, problem: AveragingProblem, spots: Array) -> None:
        self._problem = problem
        self._spots = spots
        self._market = problem.market_at(0.0)
        payoff = problem.payoff
        discount = self._market.discount
        self._growth = payoff.share * float(problem.forward.after(0.0))
        self._fixed = payoff.share * problem.forward.today
        self._forward = self._growth * spots
        self._strike = payoff.shortfall - self._fixed * spots
        self._uncertain = (self._forward > 0) & (self._strike > 0)
        self.x = np.where(self._forward > self._strike, -np.inf, np.inf)
        self.unit = np.zeros(len(spots))
        forward = self._forward[self._uncertain]
        strike = self._strike[self._uncertain]
        with np.errstate(over="ignore", divide="ignore"):
            self.x[self._uncertain] = np.log(strike / forward)
        self.unit[self._uncertain] = discount * np.sqrt(forward) * np.sqrt(strike)
        # At a spot of 0, the slope is the limit from above.
        above = np.where(spots > 0, self.x < 0, payoff.shortfall <= 0)
        self._slope = discount * payoff.side * (above == (payoff.side > 0))
        self.rounding = 4e-16 * discount * np.minimum(self._forward, np.abs(self._strike))

    def value(self, w: Array) -> Array:
        """Return the price, given w at each x."""
        return self._slope * (self._forward - self._strike) + self.unit * w + 0.0

    def derivatives(self, w: Array, w_x: Array, w_xx: Array) -> Derivatives:
        """Return the price with its Greeks. Delta and gamma move today's fixing with the spot."""
        live = self._uncertain & ((w != 0) | (w_x != 0))
        spots, strikes = (np.where(live, each, 1.0) for each in (self._spots, self._strike))
        # These are F ∂/∂F, k ∂/∂k and F² ∂²/∂F² of the time value.
        in_forward, in_strike = self.unit * (w / 2 - w_x), self.unit * (w / 2 + w_x)
        curvature = self.unit * (w_xx - w / 4)
        value = self.value(w)
        market = self._market
        delta = self._slope * (self._growth + self._fixed) + in_forward / spots
        delta -= self._fixed * in_strike / strikes
        x_slope = 1 / spots + self._fixed / strikes
        theta = market.rate * value - market.carry * (self._slope * self._forward + in_forward)
        theta -= market.variance / 2 * curvature
        return Derivatives.of_one_factor(
            value, delta, curvature * x_slope * x_slope, theta * (self._problem.maturity > 0)
        )
