"""The engine for Bermudans and for barriers on dates."""

from collections.abc import Iterator

import numpy as np

from ....contracts.payoffs import PAYOFFS, Call, Put
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.problem import Problem
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate, either
from ...sensitivities import by_differences
from ..black_scholes.deterministic import price_deterministic
from .american import american_attempts
from .bermudan import bermudan_attempts
from .quoting import after_dividends, deviation

_LARGEST_DEVIATION = 4.0
_NEAR, _FARTHEST = 20.0, 1e30
"""Spots within the first factor of the scale always get a mesh, and those beyond the second never do."""
_FAR_DEVIATIONS = 9.0


class DatesEngine(Engine):
    """A call, a put or a digital under a constant volatility, with exercise or a barrier on dates."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the contract has such dates, and no barrier that is watched between them."""
        if type(problem) is not BlackScholesProblem or callable(problem.model.vol):
            return False
        schedule, barrier = problem.schedule, problem.barrier
        if not (schedule.exercise_dates or schedule.barrier_dates) or schedule.window:
            return False
        # The march looks for exercise only in the money, which is enough unless the holder may owe.
        owes = getattr(problem.payoff, "cash", 0.0) < 0 or (barrier is not None and barrier.rebate < 0)
        return (
            type(problem.payoff) in ((Call, Put) if schedule.american else PAYOFFS.values())
            and not (owes and problem.option.exercise)
            and 0 < deviation(problem) <= _LARGEST_DEVIATION
        )

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield better and better prices, and leave the general engines to try if they fall short."""
        if (far := _far_from_all_detail(problem, states)).any():
            yield Attempt.of(
                either(far, _on_forward(problem, states[far]), delegate(problem, states[~far], tol))
            )
            return
        starts = after_dividends(problem, states) / problem.scale
        if not 1 / _FARTHEST < starts.min() <= starts.max() < _FARTHEST:
            return
        attempts = american_attempts if problem.schedule.american else bermudan_attempts
        yield from attempts(problem, states, tol, delegate)


def _far_from_all_detail(problem: BlackScholesProblem, spots: Array) -> Array:
    """Tell at which spots the price is linear, for as far as the spot can go."""
    wiped_out = after_dividends(problem, spots) == 0
    far = wiped_out | (spots < problem.scale / _NEAR) | (spots > problem.scale * _NEAR)
    if not far.any():
        return far
    starts, ends = zip(*problem.scales.detail_intervals(_FAR_DEVIATIONS), strict=True)
    x = problem.on_axis(spots)
    return far & ((x < min(starts)) | (x > max(ends)) | wiped_out)


def _on_forward(problem: BlackScholesProblem, spots: Array) -> Estimate:
    sensitivity = by_differences(problem, lambda shifted: price_deterministic(shifted, spots).value)
    return Estimate(price_deterministic(problem, spots), np.zeros(len(spots)), sensitivity)
