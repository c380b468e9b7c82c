"""European options whose value depends on the forward and on σ√T alone."""

import math

import numpy as np

from ....contracts.option import Option
from ....contracts.payoffs import StrikePayoff
from ....models.black_scholes.model import BlackScholes
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...refinement import Estimate, refine
from .european import Europeans, price_europeans


def depends_on_forward(problem: BlackScholesProblem) -> bool:
    """Tell whether drift, discounting and dividends can all be folded into the forward."""
    return not (problem.pays_cash or problem.barrier or problem.option.exercise or problem.has_local_vol)


def price_by_forward(problem: BlackScholesProblem, spots: Array, tol: float) -> Estimate:
    """Price with the forward as the state. The equation then has no drift, however small σ is."""
    payoff = problem.payoff
    maturity = problem.maturity
    vol = problem.constant_vol
    growth = problem.kept_share(0.0) * math.exp(problem.log_growth(0.0, maturity))
    discount = problem.discount(0.0, maturity)
    if isinstance(payoff, StrikePayoff):
        deviation = vol * math.sqrt(maturity)
        contract = Europeans(payoff.side, *payoff.line, payoff.strike or 1e-200, growth, discount, deviation)
        (value, delta, gamma), error = price_europeans(contract, spots, tol)
    else:
        # Only a payoff of the user's needs the general engine, which is slow to import.
        from ..interval.domain import TruncatedDomain
        from ..interval.spectral import spectral_attempts

        model = BlackScholes(rate=0.0, vol=vol)
        forwards = spots * growth
        driftless = BlackScholesProblem(
            Option(payoff, maturity), model, spots[:0], np.array([problem.scale * growth])
        )
        domain = TruncatedDomain(driftless, forwards, tol / discount)
        estimate = refine(spectral_attempts(domain, forwards, tol / discount), tol / discount)
        value, delta, gamma = (
            np.array(estimate.derivatives.greeks(1)[:3]) * discount * growth ** np.arange(3)[:, None]
        )
        error = estimate.error * discount
    theta = problem.theta_after_dividends(spots, 0.0, value, delta, gamma)

    def sensitivity(parameter: str) -> Array:
        # The value depends on the forward and on σ²T alone, and obeys the heat equation in them.
        value, delta, gamma, _ = price_by_forward(problem, spots, tol / 1000).derivatives.greeks(1)
        if parameter == "vol":
            return vol * maturity * spots * (spots * gamma)
        return maturity * (spots * delta - value)

    return Estimate(Derivatives.of_one_factor(value, delta, gamma, theta), error, sensitivity)
