"""Newton's method for implicit steps with nonlinear terms."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ConvergenceError
from ..util.arrays import Array, Function, Matrix

if TYPE_CHECKING:
    from .stepper import Stepper

Linearisation = Callable[[Array], tuple[Array, Matrix | None, Array]]
"""Maps an iterate to the next one, the Jacobian of the terms that it used, and the matrix's `row_sizes`."""

# These constants are all empirical.
_TOLERANCE = 1e-14
"""The residual at which the iteration ends, relative to the size of each row times that of u."""
_STALLED = 1e-11
"""A change of the solution below this fraction of its size is taken for rounding error."""
_MAX_ITERATIONS = 200
_UNDAMPED_ITERATIONS = 8
_MIN_DAMPING = 1 / 64


def newton(terms: Function, solve_linearised: Linearisation, u: Array, tau: float) -> Array:
    """Iterate until the residual vanishes. It is the terms at the new iterate less their linearisation.

    A term that is piecewise linear makes this policy iteration, which ends with the exact solution. Without
    an M-matrix the iterates may cycle, so steps that have stopped shrinking are damped.
    """
    last_change, damping = math.inf, 1.0
    before = terms(u)
    for iteration in range(_MAX_ITERATIONS):
        new, jacobian, sizes = solve_linearised(u)
        step = new - u
        after = terms(new)
        size = np.abs(new).max()
        residual = after - before if jacobian is None else after - before - jacobian @ step
        change = np.abs(step).max()
        if change <= _STALLED * size or (np.abs(residual) <= _TOLERANCE * size * sizes).all():
            return new
        if not math.isfinite(change):
            break
        if iteration >= _UNDAMPED_ITERATIONS:
            damping = max(damping / 2, _MIN_DAMPING) if change >= last_change else min(1.5 * damping, 1.0)
        u = new - (1 - damping) * step
        last_change = change
        before = after if damping == 1 else terms(u)
    raise ConvergenceError(
        f"Newton's method did not converge {tau:g} years before expiry; take more steps, or a monotone "
        "method: space 'fd' with scheme 'implicit-euler'"
    )


def row_sizes(matrix: Matrix) -> Array:
    """Return the sum of the magnitudes in each row, none of which is empty."""
    return np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])


def solve_by_newton(stepper: "Stepper", tau: float, weight: complex, right: Array, u: Array) -> Array:
    """Solve a step by Newton's method. Any part of the terms that is not in their Jacobian is lagged."""
    system = stepper.system
    inside = stepper.inside(tau)
    linear = stepper.matrix(tau, weight)

    def terms(u: Array) -> Array:
        return weight * system.further_terms(inside, u)

    def solve_linearised(u: Array) -> tuple[Array, Matrix | None, Array]:
        remainder, jacobian = terms(u), system.jacobian(inside, u)
        if jacobian is None:
            matrix, solver = linear, stepper.kept_solver(tau, weight)
        else:
            jacobian = weight * jacobian
            matrix = linear + jacobian
            solver = stepper.solver(matrix)
            remainder -= jacobian @ u
        return stepper.solve_with(solver, tau, right - remainder, u), jacobian, row_sizes(matrix)

    return newton(terms, solve_linearised, u, tau)
