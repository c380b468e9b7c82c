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

# All are empirical.
_LARGEST_DEVIATION = 4.0
"""The largest σ√T that this engine takes."""
_NEAR = 20.0
"""A spot within this factor of the strike is always put on the mesh."""
_FARTHEST = 1e30
"""A spot beyond this factor is never put on it."""
_FAR_DEVIATIONS = 9.0
"""The price is taken to be linear this many standard deviations from the kinks and the barriers."""


class DatesEngine(Engine):
    """A call, a put or a digital under a constant volatility, with exercise or a barrier on dates."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the contract has such dates, and no barrier that is watched between them."""
        if type(problem) is not BlackScholesProblem or callable(problem.model.vol):
            return False
        schedule = problem.schedule
        barrier = problem.barrier
        if not (schedule.exercise_dates or schedule.barrier_dates) or schedule.window:
            return False
        # The march looks for exercise only in the money, which is enough unless the price may be negative.
        may_be_negative = getattr(problem.payoff, "cash", 0.0) < 0 or (
            barrier is not None and barrier.rebate < 0
        )
        return (
            type(problem.payoff) in ((Call, Put) if schedule.american else PAYOFFS.values())
            and not (may_be_negative and problem.option.exercise)
            and 0 < deviation(problem) <= _LARGEST_DEVIATION
        )

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the levels. If they miss the tolerance, the general engines try next."""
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
    """Tell at which spots the price is linear over the whole range of their paths."""
    drops_to_zero = after_dividends(problem, spots) == 0
    far = drops_to_zero | (spots < problem.scale / _NEAR) | (spots > problem.scale * _NEAR)
    if not far.any():
        return far
    starts, ends = zip(*problem.scales.detail_intervals(_FAR_DEVIATIONS), strict=True)
    x = problem.on_axis(spots)
    return far & ((x < min(starts)) | (x > max(ends)) | drops_to_zero)


def _on_forward(problem: BlackScholesProblem, spots: Array) -> Estimate:
    sensitivity = by_differences(problem, lambda shifted: price_deterministic(shifted, spots).value)
    return Estimate(price_deterministic(problem, spots), np.zeros(len(spots)), sensitivity)
