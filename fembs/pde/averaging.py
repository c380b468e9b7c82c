"""An Asian option as a problem in the spot alone.

Let P(S, k, t) be the price of an option that is struck at k on the average from time t on. What has been
fixed before t only changes the strike and the notional. P is homogeneous in S and k, so one strike K serves
for all, and the unknown is P(S, K, t). This is Večeř's reduction, in the variable S in place of his 1 − K/S.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..contracts.asian import Asian, Remainder
from ..contracts.option import Option
from ..contracts.schedule import Schedule
from ..errors import InputError
from ..util.arrays import Array
from .average_forward import AverageForward
from .curves import TermStructure
from .derivatives import Derivatives
from .far_field import FarField
from .one_factor import OneFactorProblem

_DEVIATION_PIECES = 64


class Market(NamedTuple):
    """What the price needs of the model at one time, after the events of that date.

    Attributes
    ----------
    rate, carry, variance : float
        r, r − q and σ². The last two are 0 once all is fixed.
    discount : float
        The discount factor to maturity.
    growth : float
        The forward of the average that is still to be taken, divided by the spot. It is 1 once all is fixed.
    """

    rate: float
    carry: float
    variance: float
    discount: float
    growth: float


class AveragingProblem(OneFactorProblem):
    """An Asian option under a lognormal spot whose coefficients depend on time alone.

    Attributes
    ----------
    payoff : Remainder
        The payoff on the average that is still to be taken.
    last_fixing : float
        The time at which the average is known.
    forward : AverageForward
        The forwards of the spot and of the average.
    variance_curve : callable
        σ² as a function of t, with an ``integral`` from today.
    """

    payoff: Remainder
    forward: AverageForward
    variance_curve: TermStructure

    def _read_terms(self, option: Option) -> None:
        assert isinstance(option.payoff, Asian)
        self.option = option
        self.barrier = None
        self.payoff = option.payoff.remainder(option.maturity)
        times = option.payoff.times
        self.schedule = Schedule(option, getattr(self.model, "dividends", ()))
        fixings = self.schedule.fixings
        self.last_fixing = option.maturity if fixings is None else max(fixings, default=0.0)
        for t, dividends in self.schedule.dividends.items():
            if times != () and t <= self.last_fixing and any(each.cash for each in dividends):
                raise InputError(
                    f"an Asian cannot take the cash dividend at time {t:g}: its reduction to one dimension "
                    "needs a spot that scales; give the dividend as a fraction, or as a dividend_yield"
                )

    def market_at(self, t: float) -> Market:
        """Return the rates and the forward at time t."""
        raise NotImplementedError

    @cached_property
    def average_deviation(self) -> float:
        """(∫ σ² (h(t)/h(0))² dt)^½, about the standard deviation of the log of the average to come."""
        if not (whole := float(self.forward.after(0.0))):
            return 0.0
        edges = np.union1d(np.linspace(0, self.last_fixing, _DEVIATION_PIECES + 1), self.schedule.event_dates)
        fractions = self.forward.after((edges[:-1] + edges[1:]) / 2) / whole
        return float(np.sqrt(np.abs(np.diff(self.variance_curve.integral(edges))) @ fractions**2))

    def theta(self, spots: Array, t: float | Array, value: Array, delta: Array, gamma: Array) -> Array:
        """Return rV − (r − q) SΔ − ½σ²S²Γ: the change in time as a fixed spot enters the average."""
        market = self.market_at(float(t))
        return market.rate * value - spots * (market.carry * delta + market.variance / 2 * (spots * gamma))

    @cached_property
    def far_field(self) -> FarField:
        """The discounted payoff at the forward of the average."""
        return _AtTheForward(self)

    def within_bounds(self, derivatives: Derivatives, states: Array) -> Derivatives:
        """Remove errors that would put the value below zero."""
        return derivatives._replace(value=np.maximum(derivatives.value, 0.0))


class _AtTheForward(FarField):
    problem: AveragingProblem

    def value(self, states: Array, t: float) -> Array:
        market = self.problem.market_at(t)
        return market.discount * self.problem.payoff(market.growth * states)

    def derivatives(self, states: Array, t: float) -> Derivatives:
        market = self.problem.market_at(t)
        value = self.value(states, t)
        gamma = np.zeros(len(states))
        delta = market.discount * market.growth * self.problem.payoff.slope(market.growth * states)
        theta = self.problem.theta(states, t, value, delta, gamma)
        return Derivatives.of_one_factor(value, delta, gamma, theta)
