"""Engines that reduce a problem under any model to simpler ones, or to a known value."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ...contracts.option import Barrier
from ...contracts.payoffs import CashCall, Payoff
from ...pde.derivatives import Derivatives
from ...pde.posing import pose
from ...pde.problem import Problem
from ...stepping import events
from ...util.arrays import Array
from ..refinement import Attempt, Delegate, Engine, Estimate, either, without_sensitivity


class _Reduction(Engine):
    further_terms = frozenset(["jumps", "a nonlinear vol", "escrowed dividends"])


class BarrierAlreadyHit(_Reduction):
    """States on or past a barrier get the rebate, or the plain option."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether there is a barrier."""
        return problem.barrier is not None

    def attempts(self, problem: Problem, states: Array, tol: float, delegate: Delegate) -> Iterator[Attempt]:
        """Yield the price if some state is hit."""
        barrier = problem.barrier
        assert barrier is not None
        hit = problem.is_hit(states, 0.0)
        if not hit.any():
            return
        if barrier.knock == "in":
            after = delegate(problem.with_terms(barrier=None), states[hit], tol)
        else:
            after = without_sensitivity(Derivatives.constant(barrier.rebate, states[hit]))
        yield Attempt.of(either(hit, after, delegate(problem, states[~hit], tol)))


class Expired(_Reduction):
    """At maturity 0 the price is the payoff, after the events of that date."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether no time is left."""
        return problem.maturity == 0

    def attempts(self, problem: Problem, states: Array, tol: float, delegate: Delegate) -> Iterator[Attempt]:
        """Yield the payoff."""
        profiles = events.at_maturity(problem)
        for event in events.at_date(problem, 0.0):
            profiles = event.before(profiles)
        yield Attempt.of(without_sensitivity(profiles[-1].derivatives(states)))


class KnockInByParity(Engine):
    """A knock-in that is never exercised early is the plain option less the knock-out, plus any rebate.

    With two factors that is much cheaper than the coupled equations.
    """

    further_terms = frozenset(["jumps"])

    def supports(self, problem: Problem) -> bool:
        """Tell whether this is a knock-in with two factors."""
        return problem.factors == 2 and problem.barrier is not None and problem.barrier.knock == "in"

    def attempts(self, problem: Problem, states: Array, tol: float, delegate: Delegate) -> Iterator[Attempt]:
        """Yield the price of a European option, or of any at a spot that stays at 0 and is never hit."""
        barrier = problem.barrier
        assert barrier is not None
        if problem.option.exercise is None:
            yield Attempt.of(_by_parity(problem, barrier, states, tol, delegate))
        elif barrier.lower is None and (absorbed := (states[:, 0] == 0) & problem.lognormal[0]).any():
            never_hit = delegate(problem.with_terms(exercise=None), states[absorbed], tol)
            # The domain is found from the states, so the others get a problem of their own.
            others = pose(problem.option, problem.model, states[~absorbed])
            yield Attempt.of(either(absorbed, never_hit, delegate(others, others.states, tol)))


def _by_parity(problem: Problem, barrier: Barrier, states: Array, tol: float, delegate: Delegate) -> Estimate:
    """Return the plain option less the knock-out, plus the rebate. The terms share the tolerance."""
    out = dataclasses.replace(barrier, knock="out", rebate=0.0)
    terms = [
        (1, problem.with_terms(barrier=None), 0.2),
        (-1, problem.with_terms(barrier=out), 0.6 if barrier.rebate else 0.8),
    ]
    if barrier.rebate:
        no_touch = CashCall(0.0, barrier.rebate) if problem.lognormal[0] else Payoff(lambda x: barrier.rebate)
        terms.append((1, problem.with_terms(barrier=out, payoff=no_touch), 0.2))
    parts = [(sign, delegate(each, states, share * tol)) for sign, each, share in terms]
    return Estimate(
        Derivatives.combined([(sign, part.derivatives) for sign, part in parts]),
        np.sum([part.error for _, part in parts], axis=0),
        lambda parameter: np.sum([sign * part.sensitivity(parameter) for sign, part in parts], axis=0),
    )
