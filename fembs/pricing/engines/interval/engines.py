"""The engines for any model with one factor."""

from abc import abstractmethod
from collections.abc import Iterator

from ....pde.one_factor import OneFactorProblem
from ....pde.problem import Problem
from ....util.arrays import Array
from ...refinement import UNREACHED_SAFETY, Attempt, Delegate, Engine, Estimate, refine
from .domain import TruncatedDomain
from .extrapolation import obstacle_attempts
from .spectral import spectral_attempts

_DENSITIES = 1, 4, 16
"""The factors by which the model's functions are sampled more densely, on successive tries."""
_QUADRATURE_SHARE = 0.25
"""The fraction of the tolerance that is left to the steps' quadrature of those functions. It is empirical."""


class _IntervalEngine(Engine):
    # The problem has them in its coefficients.
    further_terms = frozenset(["escrowed dividends"])

    @abstractmethod
    def levels(self, domain: TruncatedDomain, spots: Array, tol: float) -> Iterator[Attempt]:
        """Yield the prices of finer and finer discretisations of a domain."""

    def attempts(
        self, problem: OneFactorProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the levels, and sample the model's functions more densely if the steps miss some detail."""
        if not problem.sampled:
            yield from self.levels(TruncatedDomain(problem, states, tol), states, tol)
            return
        allowed = (1 - _QUADRATURE_SHARE) * tol
        for density in _DENSITIES:
            result = refine(
                self.levels(TruncatedDomain(problem, states, tol, density), states, allowed), allowed
            )
            error = result.error.max()
            missed = result.quadrature_error
            safety = 1 if error + missed <= tol else UNREACHED_SAFETY
            yield Attempt.of(Estimate(result.derivatives, result.error + safety * missed, result.sensitivity))
            if missed <= _QUADRATURE_SHARE * tol or not (error <= tol or error < missed):
                return


class SpectralEngine(_IntervalEngine):
    """Elements of high degree and Radau steps, for any contract without American exercise."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the problem is linear between its events."""
        return problem.factors == 1 and not problem.schedule.american

    def levels(self, domain: TruncatedDomain, spots: Array, tol: float) -> Iterator[Attempt]:
        """Yield each level."""
        return spectral_attempts(domain, spots, tol)


class ObstacleEngine(_IntervalEngine):
    """Quadratic elements and BDF2 steps above an obstacle, for any contract."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether there is one factor."""
        return problem.factors == 1

    def levels(self, domain: TruncatedDomain, spots: Array, tol: float) -> Iterator[Attempt]:
        """Yield each level."""
        return obstacle_attempts(domain, spots, tol)
