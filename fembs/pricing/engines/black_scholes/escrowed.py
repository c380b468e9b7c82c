"""The engines that price escrowed dividends in X = S − D(t), which follows the spot model without cash."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....models.black_scholes.escrow import EscrowedProblem
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.curves import FunctionCurve
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Estimate
from .dividends import Vanillas, price_vanillas
from .engines import UniformMesh, restart_dates
from .first_engines import Tuned

_LEAST_STRIKE = 0.05
"""The share of the strike that the escrow has to leave, for the uniform mesh to suit. It is empirical."""
_LOWER_END = 0.1
"""The share of the tolerance for a put's value at the lower end of the domain."""


class EscrowedEuropean(Tuned):
    """Without exercise or barriers only the spot at maturity matters, and that is X."""

    further_terms = EscrowedProblem.further_terms

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether the option is that plain."""
        return not (problem.barrier or problem.option.exercise)

    def attempts(
        self, problem: EscrowedProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price at X, with the escrow's part in theta and in rho."""
        plain = delegate(problem.without_cash(), problem.lognormal_part(states, 0.0), tol)
        value, delta, gamma, _ = plain.derivatives.greeks(1)
        theta = problem.theta_after_dividends(states, 0.0, value, delta, gamma)

        def sensitivity(parameter: str) -> Array:
            return plain.sensitivity(parameter) - (parameter == "rate") * delta * problem.escrow_rho(0.0)

        yield Attempt.of(
            Estimate(Derivatives.of_one_factor(value, delta, gamma, theta), plain.error, sensitivity)
        )


class _Integral(FunctionCurve):
    """A rate that is given by its integral, which may jump. `price_vanillas` needs nothing else of it."""

    def __init__(self, integral: Callable[[Array], Array]) -> None:
        self._integral = integral

    def integral(self, t: float | Array) -> Array:
        return self._integral(np.asarray(t))


class EscrowedAmerican(UniformMesh):
    """An American call or put, which is one on X with the moving strike k(t) = K − D(t).

    Exercise pays (k(t)/k(0)) ω (Y − k(0)), where Y = X k(0)/k(t). So this is the option on Y with a fixed
    strike, in which a rise of k is a proportional dividend. With J(t) the sum of the jumps of log k so far,
    ∫ r dt is lower by log(k(t)/k(0)), and ∫ q dt by J(t).
    """

    further_terms = EscrowedProblem.further_terms

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether the contract suits the uniform mesh, and the escrow stays well below the strike."""
        if not (isinstance(problem, EscrowedProblem) and super().suits(problem)):
            return False
        times = np.concatenate([problem.schedule.event_dates, *(each.times for each in problem.curves)])
        largest = max(problem.escrow(times).max(), problem.escrow(times, before=True).max())
        return bool(largest < (1 - _LEAST_STRIKE) * problem.scale)

    def march(self, problem: BlackScholesProblem, spots: Array, tol: float) -> Array:
        """Return what `price_vanillas` does, for the option on Y."""
        assert isinstance(problem, EscrowedProblem)
        side = problem.option.payoff.side
        escrow = float(problem.escrow(0.0))
        dates = restart_dates(problem)
        strike = problem.scale - escrow
        times = np.array(dates[::-1])
        rises = (problem.scale - problem.escrow(times)) / (problem.scale - problem.escrow(times, before=True))
        jumps = np.append(0.0, np.log(rises).cumsum())
        # The march has one exercise value on a date. A call's is best before the dividend, and a put's after.
        before = side > 0

        def interest(t: Array) -> Array:
            return problem.rate.integral(t) - np.log(
                (problem.scale - problem.escrow(t, before=before)) / strike
            )

        def yields(t: Array) -> Array:
            return (
                problem.dividend_yield.integral(t)
                - jumps[times.searchsorted(t, "left" if before else "right")]
            )

        kept = [_kept(problem, t) for t in dates[:-1]] / rises[:0:-1]
        drops = np.column_stack([np.zeros(len(kept)), 1 - kept])
        terms = side, strike, True, problem.constant_vol, (0.0, 0.0), dates, drops
        starts = spots - escrow
        margin = 0.0 if before else _LOWER_END * tol
        if not before:
            starts = np.append(starts, _lower_probe(problem, starts.min(), escrow, margin))
        found = price_vanillas(
            Vanillas(*(np.array([term], dtype=float) for term in terms)),
            (_Integral(interest), _Integral(yields)),
            starts[None],
            np.array([tol - margin]),
        )[:, 0, : len(spots)]
        found[3] += margin
        return found


def _kept(problem: EscrowedProblem, date: float) -> float:
    return math.prod(1 - dividend.fraction for dividend in problem.schedule.dividends.get(date, ()))


def _lower_probe(problem: EscrowedProblem, lowest: float, escrow: float, allowed: float) -> Sequence[float]:
    """Return a further spot to price, if a put needs a wider domain than `price_vanillas` would choose.

    `price_vanillas` assumes that the value at the lower end is wrong by at most the spot there. Here that
    value also lacks the gain from waiting for the dividends, which is up to the escrow.
    """
    deviations = math.sqrt(2 * math.log(max(escrow / allowed, 1.0)))
    far_enough = lowest * math.exp(-deviations * problem.constant_vol * math.sqrt(problem.maturity))
    return [far_enough] if far_enough < _LOWER_END * escrow else []


ENGINES = (EscrowedEuropean(), EscrowedAmerican())
