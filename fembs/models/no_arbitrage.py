"""The no-arbitrage ranges of two-factor prices and Greeks. Projecting onto them can only reduce an error."""

import numpy as np

from ..contracts.payoffs import Call, CashCall, CashPut, Put, StrikePayoff
from ..contracts.two_asset_payoffs import BestOf, IndexPayoff, WorstOf
from ..pde.derivatives import Derivatives
from ..pde.two_factor import TwoFactorProblem
from ..util.arrays import Array


def within_bounds(
    problem: TwoFactorProblem, derivatives: Derivatives, yield_discounts: Array, *, proportional: bool = True
) -> Derivatives:
    """Project a built-in payoff's value, deltas and gammas on their no-arbitrage ranges.

    `yield_discounts` holds each asset's largest e^(−qt) over the times t of exercise, which bounds its delta.
    The Greeks are projected only if `proportional`, which means that each spot at expiry is today's spot
    times a random factor that does not depend on it.
    """
    payoff = problem.payoff
    barrier = problem.barrier
    if not isinstance(payoff, IndexPayoff) or not isinstance(payoff.payoff, StrikePayoff):
        return derivatives
    inner = payoff.payoff
    value, gradient, hessian, theta = (field.copy() for field in derivatives)
    if _is_nonnegative(payoff, inner) and not (barrier and barrier.rebate < 0):
        value = np.maximum(value, 0.0)
    if barrier or not proportional or not isinstance(inner, Call | Put):
        return Derivatives(value, gradient, hessian, theta)
    # With proportional spots, the price inherits the payoff's bounds on the slope and its convexity.
    weights = np.array((1.0, 1.0) if isinstance(payoff, BestOf | WorstOf) else payoff.shares(1.0, 1.0))
    for asset, limit in enumerate(inner.side * (weights * yield_discounts)[: problem.assets]):
        gradient[:, asset] = np.clip(gradient[:, asset], min(limit, 0.0), max(limit, 0.0))
    convex = not isinstance(payoff, BestOf | WorstOf) or payoff.best == (inner.side > 0)
    if convex:
        assets = np.arange(problem.assets)
        hessian[:, assets, assets] = np.maximum(hessian[:, assets, assets], 0.0)
    return Derivatives(value, gradient, hessian, theta)


def _is_nonnegative(payoff: IndexPayoff, inner: StrikePayoff) -> bool:
    if isinstance(inner, CashCall | CashPut):
        return inner.cash >= 0
    # An asset digital pays the index, and a spread or a basket may be negative.
    never_negative = min(payoff.shares(1.0, 1.0)) >= 0
    return isinstance(inner, Call | Put) or never_negative or (inner.side > 0 and inner.strike >= 0)
