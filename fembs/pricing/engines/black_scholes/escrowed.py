"""The engines that price escrowed dividends in X = S − D(t), which follows the spot model without cash."""

from collections.abc import Iterator

import numpy as np

from ....models.black_scholes.escrow import EscrowedProblem
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Estimate
from .engines import UniformMesh, as_vanillas
from .first_engines import Tuned
from .moving_strike import price_escrowed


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


class EscrowedAmerican(UniformMesh):
    """An American call or put, which is one on X with a moving strike."""

    further_terms = EscrowedProblem.further_terms

    def suits(self, problem: BlackScholesProblem) -> bool:
        """Tell whether there is an escrow, and the contract suits the uniform mesh."""
        return isinstance(problem, EscrowedProblem) and super().suits(problem)

    def march(self, problem: BlackScholesProblem, spots: Array, tol: float) -> Array:
        """Return value, delta, gamma, the error, and 1 where exercise is optimal today, stacked."""
        curves = problem.rate, problem.dividend_yield
        return price_escrowed(as_vanillas(problem), curves, spots[None], np.array([tol]))[:, 0]


ENGINES = (EscrowedEuropean(), EscrowedAmerican())
