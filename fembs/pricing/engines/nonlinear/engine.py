"""The engine for a volatility that depends on gamma."""

from collections.abc import Iterator

from ....contracts.payoffs import Call, Put
from ....errors import InputError
from ....models.nonlinear.convexity import gamma_sign
from ....models.nonlinear.problem import NONLINEAR_VOL, NonlinearProblem
from ....pde.problem import Problem
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate
from .extrapolation import monotone_attempts
from .levels import Levels

_SHIFT = 0.5
"""`linear_vol` is linear in the shift of a law's volatility, so a shift of any size gives its derivative."""


class NonlinearEngine(Engine):
    """A monotone scheme, or the linear engines if gamma keeps one sign and the volatility one value."""

    further_terms = frozenset([NONLINEAR_VOL])

    def supports(self, problem: Problem) -> bool:
        """Tell whether the volatility depends on gamma, and there is time left."""
        return isinstance(problem, NonlinearProblem) and problem.maturity > 0

    def attempts(
        self, problem: NonlinearProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price, unless some spot has hit a barrier already."""
        if problem.is_hit(states, 0.0).any():
            return
        vol = problem.nonlinear_vol
        # The sign of a call's or a put's gamma is usually known before a domain has been found.
        sign = gamma_sign(problem, (0.0, problem.scale)) if isinstance(problem.payoff, Call | Put) else 0
        if vol.linear_vol(sign) is None:
            problem.check_solvable()
            levels = Levels(problem, states, tol)
            sign = levels.law.sign
            if vol.linear_vol(sign) is None:
                yield from monotone_attempts(problem, levels, states, tol)
                return
        yield Attempt.of(_as_linear(problem, sign, states, tol, delegate))


def _as_linear(
    problem: NonlinearProblem, sign: int, spots: Array, tol: float, delegate: Delegate
) -> Estimate:
    law = problem.nonlinear_vol
    vol = law.linear_vol(sign)
    assert vol is not None
    linear = delegate(problem.linear(vol), spots, tol)
    moved = law.shifted(_SHIFT).linear_vol(sign)

    def sensitivity(parameter: str) -> Array:
        if parameter != "vol":
            return linear.sensitivity(parameter)
        if moved is None:
            raise InputError("vega needs a vol above 0 here, since a shift makes the equation nonlinear")
        return (moved - vol) / _SHIFT * linear.sensitivity(parameter)

    return linear._replace(sensitivity=sensitivity)
