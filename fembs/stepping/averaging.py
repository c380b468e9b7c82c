"""An Asian option on a discretised domain: its fixings are events."""

from dataclasses import dataclass

import numpy as np

from ..pde.averaging import AveragingProblem
from ..pde.derivatives import Derivatives
from ..util.arrays import Array
from .contract import Contract
from .events import Event, Payment
from .interval_layer import IntervalLayer
from .profiles import Profile, piecewise


@dataclass(frozen=True)
class Fixing(Event):
    """A fixing that has the weight a in the average.

    Once it is made, the average of the later fixings has the strike κK/(1 − a), where κ = 1 − aS/K. So by
    homogeneity the price before it is P(S) = κ P⁺((1 − a) S/κ), with P⁺ the price after it. Where κ ≤ 0 this
    fixing alone reaches the strike, and the price is linear. `nodes` are the spots at which P⁺ is not smooth.
    """

    problem: AveragingProblem
    t: float
    nodes: Array

    def before(self, after: list[Profile]) -> list[Profile]:
        """Return the price of the option whose average includes this fixing."""
        (later,) = after
        payoff = self.problem.payoff
        weight = self.problem.schedule.fixing_weight(self.t)
        strike = payoff.shortfall / payoff.share

        def kappa_at(spots: Array) -> Array:
            return 1 - weight * spots / strike

        def value(spots: Array) -> Array:
            return kappa_at(spots) * later.value((1 - weight) * spots / kappa_at(spots))

        def derivatives(spots: Array) -> Derivatives:
            kappa = kappa_at(spots)
            held, delta, gamma, theta = later.derivatives((1 - weight) * spots / kappa).greeks(1)
            slope = (1 - weight) * delta / kappa - weight * held / strike
            return Derivatives.of_one_factor(
                kappa * held, slope, (1 - weight) ** 2 * gamma / kappa**3, kappa * theta
            )

        kinks = self.nodes / (1 - weight + weight * self.nodes / strike)
        strike_not_reached = Profile(value, derivatives, (*kinks.tolist(), strike / weight))
        return [
            piecewise(lambda spots: kappa_at(spots) <= 0, self._strike_reached(weight), strike_not_reached)
        ]

    def _strike_reached(self, weight: float) -> Profile:
        """Return the price where κ ≤ 0, which is the discounted payoff of the expected average."""
        market, payoff = self.problem.market_at(self.t), self.problem.payoff
        later_weight = (1 - weight) * market.growth

        def value(spots: Array) -> Array:
            return market.discount * payoff((weight + later_weight) * spots)

        def derivatives(spots: Array) -> Derivatives:
            slope = market.discount * payoff.slope((weight + later_weight) * spots)
            theta = market.rate * value(spots) - market.carry * later_weight * spots * slope
            return Derivatives.of_one_factor(value(spots), (weight + later_weight) * slope, 0 * spots, theta)

        return Profile(value, derivatives)


class AveragingContract(Contract[IntervalLayer]):
    """An Asian option, which has one layer. Its values after the last fixing are computed but not used."""

    problem: AveragingProblem

    def profiles(
        self,
        u: Array,
        t: float,
        *,
        with_kinks: bool = False,
        last_exercise: bool = True,
        decided: bool = False,
        rate: Array | None = None,
    ) -> list[Profile]:
        """Return the price at time t, before that date's dividends and the fixing that follows them."""
        problem, (layer,) = self.problem, self.layers
        events: list[Event] = []
        if t >= problem.last_fixing:
            profiles = [self._after_last_fixing(t)]
        else:
            profiles = [layer.profile(u, t)]
            if problem.schedule.fixing_weight(t):
                events.append(Fixing(problem, t, layer.equation.state(layer.space.nodes)))
        if t <= problem.last_fixing and (problem.schedule.fixings is not None or t < problem.maturity):
            events += map(Payment, problem.schedule.dividends.get(t, ()))
        for event in events:
            profiles = event.before(profiles)
        return profiles

    def _after_last_fixing(self, t: float) -> Profile:
        """Return the discounted payoff, as a function of the average."""
        problem = self.problem

        def derivatives(spots: Array) -> Derivatives:
            found = problem.far_field.derivatives(spots, t)
            return found._replace(theta=np.zeros(len(spots))) if t == problem.maturity else found

        return Profile(lambda spots: problem.far_field.value(spots, t), derivatives, problem.payoff.kinks)
