"""The engines that are asked first under `BlackScholes`. They compile nothing, and import little."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ....models.black_scholes.escrow import EscrowedProblem
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.problem import Problem
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate
from ...sensitivities import by_differences
from .deterministic import has_no_diffusion, price_deterministic
from .forward import depends_on_forward, price_by_forward

_NO_DIFFUSION = 1e-14
"""A smaller σ√T changes a price only by rounding."""


class Tuned(Engine):
    """An engine for `BlackScholes` itself. A subclass that changes the model gets none of them."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the problem is of that model, and the engine suits it.

        An engine is asked about escrowed dividends only if they are among its `further_terms`.
        """
        if type(problem) is BlackScholesProblem or type(problem) is EscrowedProblem:
            return self.suits(problem)
        return False

    @abstractmethod
    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether the engine applies, given that no earlier one does."""


class Deterministic(Tuned):
    """Without volatility or without time, the spot keeps to its forward path."""

    further_terms = EscrowedProblem.further_terms

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether σ√T is 0 to rounding, or σ is a function that is 0 near the strike."""
        if problem.maturity == 0:
            return True
        if callable(problem.model.vol):
            return not problem.surfaces[0].panels.series.any()
        return problem.constant_vol * math.sqrt(problem.maturity) < _NO_DIFFUSION

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the exact limit, unless a local volatility is positive somewhere on the spots' paths."""
        if callable(problem.model.vol) and problem.maturity:
            if not has_no_diffusion(problem, states):
                return
            problem = problem.with_model(dataclasses.replace(problem.model, vol=0.0))
        yield Attempt.of(deterministic_estimate(problem, states, tol, delegate))


def deterministic_estimate(
    problem: BlackScholesProblem, spots: Array, tol: float, delegate: Delegate
) -> Estimate:
    """Return the price of a spot that keeps to its forward path."""
    sensitivity = by_differences(
        problem, lambda shifted: delegate(shifted, spots, tol / 1e4).derivatives.value, tol
    )
    return Estimate(price_deterministic(problem, spots), np.zeros_like(spots), sensitivity)


class ForwardFrame(Tuned):
    """A European option that depends on the forward and on σ√T alone."""

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether drift, discounting and dividends can all be folded into the forward."""
        return depends_on_forward(problem)

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price."""
        yield Attempt.of(price_by_forward(problem, states, tol))


ENGINES = (Deterministic(), ForwardFrame())
