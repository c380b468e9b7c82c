"""A damped Gauss-Newton method for least squares with a robust loss, by iterative reweighting.

SciPy's `least_squares` cannot be used, since it would apply the loss to the penalty as well.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..util.arrays import Array

# The constants are empirical.
OUTLIER = 3e-4
"""The error δ beyond which the loss grows linearly, so that a bad quote spares its neighbours."""
_LEAST_GAIN = 3e-3
"""The iteration stops when it expects the objective to fall by less than this share."""
_NEGLIGIBLE_ERROR = 1e-6
_LONGEST_STEP, _SHORT_STEP = 1.0, 0.15
"""A Jacobian costs several solves, so it is kept after a short step that gained what was expected."""
_FIRST_DAMPING, _DAMPING_AFTER_FAILURE, _LEAST_DAMPING = 1e-6, 1e-9, 1e-13
"""As shares of the largest diagonal entry of the normal equations."""


class Problem(Protocol):
    """Minimise Σ wᵢ ρ(eᵢ(θ)) + θᵀPθ, for the pseudo-Huber loss ρ(e) = 2δ² (√(1 + e²/δ²) − 1)."""

    weights: Array
    penalty: Array

    def errors(self, unknowns: Array) -> Array:
        """Return e(θ)."""

    def jacobian(self, unknowns: Array) -> Array:
        """Return ∂e/∂θ."""


def minimise(problem: Problem, guess: Array, most_solves: int) -> Array:
    """Return the best unknowns that so many evaluations of the errors find.

    Each step solves (JᵀWJ + P + λI) s = −(JᵀWe + Pθ), with the weights W = wρ′(e)/2e. The damping λ rises
    when a step fails, and falls when it gains what was expected, as in the Levenberg-Marquardt method.
    """
    unknowns = guess
    errors = problem.errors(guess)
    objective = _objective(problem, unknowns, errors)
    negligible = problem.weights.sum() * _NEGLIGIBLE_ERROR**2
    damping = _FIRST_DAMPING
    jacobian, is_fresh = problem.jacobian(unknowns), True
    for _ in range(most_solves):
        weighted = jacobian.T * (problem.weights / np.hypot(1, errors / OUTLIER))
        matrix = weighted @ jacobian + problem.penalty
        gradient = weighted @ errors + problem.penalty @ unknowns
        if -gradient @ _step(matrix, gradient, _LEAST_DAMPING) <= _LEAST_GAIN * objective + negligible:
            break
        while np.abs(step := _step(matrix, gradient, damping)).max() > _LONGEST_STEP:
            damping *= 4
        expected = -step @ (2 * gradient + matrix @ step)
        tried = problem.errors(unknowns + step)
        gain = objective - _objective(problem, unknowns + step, tried)
        if gain > 0.5 * expected:
            damping = max(damping / 30, _LEAST_DAMPING)
        elif is_fresh and not gain > 0.1 * expected:
            damping = max(8 * damping, _DAMPING_AFTER_FAILURE)
        if gain > 0:
            unknowns = unknowns + step
            errors = tried
            objective -= gain
            is_fresh = False
        if not is_fresh and not (gain > 0.5 * expected and np.abs(step).max() < _SHORT_STEP):
            jacobian, is_fresh = problem.jacobian(unknowns), True
    return unknowns


def _objective(problem: Problem, unknowns: Array, errors: Array) -> float:
    losses = 2 * errors**2 / (1 + np.hypot(1, errors / OUTLIER))
    return float(problem.weights @ losses + unknowns @ problem.penalty @ unknowns)


def _step(matrix: Array, gradient: Array, damping: float) -> Array:
    damped = matrix + damping * matrix.diagonal().max() * np.eye(len(matrix))
    return -cho_solve(cho_factor(damped, check_finite=False), gradient, check_finite=False)
