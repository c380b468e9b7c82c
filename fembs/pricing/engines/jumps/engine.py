"""The engine for the Black-Scholes model with jumps."""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ....contracts.payoffs import StrikePayoff
from ....models.jumps.problem import JumpProblem
from ....pde.derivatives import Derivatives
from ....pde.far_field import BeforeWatch, FarField
from ....pde.posing import pose
from ....pde.problem import Problem
from ....stepping import events
from ....stepping.profiles import Profile
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate, either
from ...sensitivities import by_differences
from .domain import WIDEST_GROUP, JumpDomain, exponent_for
from .levels import american_attempts, linear_attempts

_FAST_DRIFT = 0.5
"""A moving frame is used if a kink drifts by more than this many of its widths. It is empirical."""


class JumpEngine(Engine):
    """Dense matrices of high degree between events, or quadratic elements with American exercise."""

    further_terms = frozenset(["jumps"])

    def supports(self, problem: Problem) -> bool:
        """Tell whether there are jumps, and time for them."""
        return isinstance(problem, JumpProblem) and problem.maturity > 0

    def attempts(
        self, problem: JumpProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the levels, unless a barrier is hit already."""
        if problem.is_hit(states, 0.0).any():
            return
        if not problem.law.variance:
            plain = pose(problem.option, dataclasses.replace(problem.model, jumps=None), states)
            yield Attempt.of(delegate(plain, states, tol))
        elif (far := _far_from_kinks(problem, states, tol)).any():
            yield Attempt.of(
                either(far, _far_field(problem, states[far], tol), delegate(problem, states[~far], tol))
            )
        elif np.ptp(x := np.log(states)) > WIDEST_GROUP:
            low = x < (x.min() + x.max()) / 2
            yield Attempt.of(
                either(low, delegate(problem, states[low], tol), delegate(problem, states[~low], tol))
            )
        elif speed := _frame_speed(problem):
            yield Attempt.of(_in_moving_frame(problem, states, tol, speed, delegate))
        else:
            attempts = american_attempts if problem.schedule.american else linear_attempts
            yield from attempts(JumpDomain(problem, states, tol), tol)


def _far_from_kinks(problem: JumpProblem, spots: Array, tol: float) -> Array:
    """Tell from which spots the paths do not get to a kink or a barrier."""
    if not isinstance(problem.payoff, StrikePayoff):
        return spots == 0
    scales = problem.scales
    deviations = math.sqrt(2 * exponent_for(problem, tol))
    lowest, highest = np.log(scales.outermost_levels)
    low = min(lowest, *(focus.low for focus in scales.foci))
    high = max(highest, *(focus.high for focus in scales.foci))
    distance = max(abs(scales.travel(x, side * deviations) - x) for x in (low, high) for side in (-1, 1))
    return (spots < math.exp(low - distance)) | (spots > math.exp(high + distance))


def _far_field(problem: JumpProblem, spots: Array, tol: float) -> Estimate:
    def today(problem: JumpProblem) -> Derivatives:
        barrier = problem.barrier
        fields: list[FarField] = [problem.far_field]
        if barrier:
            fields += [problem.far_field.of_rebate] if barrier.knock == "in" else []
            fields[-1] = BeforeWatch(problem, fields[-1])
        profiles = [Profile(partial(each.value, t=0.0), partial(each.derivatives, t=0.0)) for each in fields]
        for event in events.at_date(problem, 0.0):
            profiles = event.before(profiles)
        return profiles[-1].derivatives(spots)

    sensitivity = by_differences(problem, lambda shifted: today(shifted).value)
    return Estimate(today(problem), np.where(spots > 0, tol / 50, 0.0), sensitivity)


def _frame_speed(problem: JumpProblem) -> float:
    """Return the speed of a frame in which the payoff's kinks stand still, if that helps and is possible."""
    option = problem.option
    scales = problem.scales
    if option.exercise or option.barrier or problem.sampled or problem.schedule.dividends:
        return 0.0
    if scales.deviation > 1:
        return 0.0
    pure_jump = scales.diffusive < scales.deviation / 10
    speed = float(problem.carry(0.0)) + scales.jump_drift / problem.maturity
    least = 1e-9 if pure_jump else _FAST_DRIFT
    return speed if abs(speed) * problem.maturity > least * scales.deviation else 0.0


def _in_moving_frame(
    problem: JumpProblem, spots: Array, tol: float, speed: float, delegate: Delegate
) -> Estimate:
    """Price a European option at the spot S e^(bT), under a yield that is higher by b = `speed`.

    That leaves the forward, and so the price, as it is.
    """
    model = problem.model
    growth = math.exp(speed * problem.maturity)
    moving = problem.with_model(
        dataclasses.replace(model, dividend_yield=float(problem.dividend_yield(0.0)) + speed)
    )
    result = delegate(moving, growth * spots, tol)
    derivatives = result.derivatives.composed(np.full((len(spots), 1), growth))
    theta = derivatives.theta - speed * spots * derivatives.gradient[:, 0]
    return result._replace(derivatives=derivatives._replace(theta=theta))
