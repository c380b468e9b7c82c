"""The engines for early exercise and for a very small volatility under `BlackScholes`."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ....contracts.option import Bermudan
from ....contracts.payoffs import Call, Put
from ....models.black_scholes.escrow import EscrowedProblem
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Estimate, Sensitivity, either
from .deterministic import diffusion_effect
from .dividends import FINEST, Vanillas, is_gentle, price_vanillas, restarts
from .first_engines import Tuned, deterministic_estimate
from .front_fixing import FRONT_ACCURACY, Americans, price_americans
from .front_sensitivities import american_sensitivity

_GREEK_TOLERANCE = 8.0
"""The error allowed in the derivatives in σ√T and in rT, as a multiple of tol. It is empirical."""


class OnlyBeforeDividends(Tuned):
    """An option that is exercised early only just before a dividend, if at all, is a linear problem."""

    further_terms = EscrowedProblem.further_terms

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether exercise at any other time is ruled out, or never pays."""
        schedule = problem.schedule
        if problem.option.exercise is None:
            return False
        if schedule.american_from == math.inf and schedule.exercise_dates:
            return _never_exercised_between_dividends(problem) and (
                _dividends_raise_payoff(problem) or not schedule.dividends
            )
        return not schedule.american or _never_exercised_between_dividends(problem)

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price of the Bermudan on those dividend dates on which exercise may be best."""
        schedule = problem.schedule
        dates = (
            []
            if _dividends_raise_payoff(problem)
            else list(filter(schedule.may_exercise, schedule.dividends))
        )
        yield Attempt.of(
            delegate(problem.with_terms(exercise=Bermudan(dates) if dates else None), states, tol)
        )


def _never_exercised_between_dividends(problem: BlackScholesProblem) -> bool:
    """Tell whether the discounted payoff on the forward path never falls between dividends."""
    payoff = problem.payoff
    if problem.barrier or not isinstance(payoff, Call | Put) or not problem.exact_rates:
        return False
    # A call is a put with the rate and the yield exchanged.
    rate, dividend_yield = (problem.rate, problem.dividend_yield)[:: -payoff.side]
    return all(rate(t) <= min(dividend_yield(t), 0) for t in (0.0, *rate.breaks, *dividend_yield.breaks))


def _dividends_raise_payoff(problem: BlackScholesProblem) -> bool:
    return isinstance(problem.payoff, Put) and problem.barrier is None


class SmallVolatility(Tuned):
    """Where drift dominates, most spots never meet a kink, and their price is the deterministic one."""

    further_terms = EscrowedProblem.further_terms

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether σ√T is tiny, or small beside the drift."""
        if callable(vol := problem.model.vol):
            return False
        drift = abs(problem.log_growth(0.0, problem.maturity)) + bool(problem.schedule.dividends) / 20
        return bool(vol * math.sqrt(problem.maturity) < max(1e-6, min(drift / 60, 0.01)))

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the deterministic value at those spots at which the volatility makes no difference."""
        effect = diffusion_effect(problem, states, problem.constant_vol * math.sqrt(problem.maturity))
        if (unaffected := effect <= tol / 100).any() or (unaffected := effect <= tol).all():
            limit = deterministic_estimate(problem, states[unaffected], tol, delegate)._replace(
                error=effect[unaffected]
            )
            yield Attempt.of(either(unaffected, limit, delegate(problem, states[~unaffected], tol)))


class FrontFixing(Tuned):
    """An American call or put with constant coefficients and one exercise boundary."""

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether the contract is that plain."""
        schedule = problem.schedule
        payoff = problem.payoff
        plain = problem.steady and not (problem.barrier or schedule.dividends or schedule.american_from)
        return (
            plain
            and isinstance(payoff, Call | Put)
            and payoff.strike > 0
            and _as_americans(problem).boundaries() == 1
        )

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price. If it misses this method's usual accuracy, the general engine tries too."""
        contract = _as_americans(problem)
        accuracy = max(tol, FRONT_ACCURACY * problem.scale)
        (value, delta, gamma), error, exercised = price_americans(contract, states, tol)
        theta = np.where(exercised, 0.0, problem.theta(states, 0.0, value, delta, gamma))

        def sensitivity(parameter: str) -> Array:
            # The contract is in terms of σ√T and rT.
            per_unit = math.sqrt(problem.maturity) if parameter == "vol" else problem.maturity
            derivative = american_sensitivity(
                contract, states, parameter, _GREEK_TOLERANCE * accuracy / per_unit
            )
            if derivative is None:
                return _general_sensitivity(problem, states, tol)(parameter)
            return per_unit * derivative

        estimate = Estimate(Derivatives.of_one_factor(value, delta, gamma, theta), error, sensitivity)
        yield Attempt(value, error, lambda: estimate, None, error.max() <= accuracy)


def _as_americans(problem: BlackScholesProblem) -> Americans:
    payoff = problem.option.payoff
    maturity = problem.maturity
    rates = problem.rate.integral(maturity), problem.dividend_yield.integral(maturity)
    return Americans(payoff.side, payoff.strike, *rates, problem.constant_vol * math.sqrt(maturity))


class UniformMesh(Tuned):
    """An American call or put with dividends or gentle curves, under a constant volatility."""

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether there is one exercise boundary, one dividend a date, and none today."""
        schedule = problem.schedule
        payoff = problem.payoff
        return (
            bool(schedule.dividends or problem.curves)
            and isinstance(payoff, Call | Put)
            and payoff.strike > 0
            and schedule.american_from == 0
            and not (problem.barrier or callable(problem.model.vol))
            and all(date > 0 and len(paid) == 1 for date, paid in schedule.dividends.items())
            and all(map(is_gentle, problem.curves))
            and float(problem.dividend_yield.integral(problem.maturity)) >= 0
        )

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price if it meets the tolerance, and otherwise give way to a graded mesh."""
        if tol < FINEST * problem.scale or not states.min() > 0:
            return
        value, delta, gamma, error, exercised = self.march(problem, states, tol)
        if not error.max() <= tol:
            return
        theta = np.where(exercised, 0.0, problem.theta(states, 0.0, value, delta, gamma))
        # The sensitivity equation needs a march that records where it exercised.
        general = cache(lambda: _general_sensitivity(problem, states, tol))
        derivatives = Derivatives.of_one_factor(value, delta, gamma, theta)
        yield Attempt.of(Estimate(derivatives, error, lambda parameter: general()(parameter)))

    def march(self, problem: BlackScholesProblem, spots: Array, tol: float) -> Array:
        """Return value, delta, gamma, the error, and 1 where exercise is optimal today, stacked."""
        curves = problem.rate, problem.dividend_yield
        return price_vanillas(as_vanillas(problem), curves, spots[None], np.array([tol]))[:, 0]


def as_vanillas(problem: BlackScholesProblem) -> Vanillas:
    """Return an American call or put as a batch of one."""
    events = problem.schedule.event_dates
    breaks = problem.rate.breaks + problem.dividend_yield.breaks
    paid = problem.schedule.dividends
    dates = sorted([*events, *restarts(events, breaks)], reverse=True)
    drops = [(paid[t][0].cash, paid[t][0].fraction) if t in paid else (0.0, 0.0) for t in dates[:-1]]
    rates = [0.0 if each in problem.curves else each(0.0) for each in (problem.rate, problem.dividend_yield)]
    terms = problem.option.payoff.side, problem.scale, True, problem.constant_vol, rates, dates, drops
    return Vanillas(*(np.array([term], dtype=float) for term in terms))


ENGINES = (
    UniformMesh(),
    OnlyBeforeDividends(),
    SmallVolatility(),
    FrontFixing(),
)


def _general_sensitivity(problem: BlackScholesProblem, states: Array, tol: float) -> Sensitivity:
    # Only vega and rho need the general engine, which is slow to import.
    from ..interval.domain import TruncatedDomain
    from ..interval.policy_sensitivities import PolicySensitivity

    return PolicySensitivity(TruncatedDomain(problem, states, tol), states, tol)
