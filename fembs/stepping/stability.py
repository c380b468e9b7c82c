"""The longest stable explicit step."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ..errors import ConvergenceError, InputError
from ..util.arrays import Array
from ..util.linalg import factorise, replace_rows
from .stepper import Stepper

_DENSE_UP_TO = 200
"""Up to so many unknowns all the eigenvalues are computed, and beyond only the largest. It is empirical."""


def sample_times(stepper: Stepper, start: float, end: float) -> list[float]:
    """Return the times at which to sample the operator in an interval. They avoid jumps at its ends."""
    fractions = [0.5] if stepper.system.steady else [1e-6, 0.25, 0.5, 0.75, 1 - 1e-6]
    return [start + (end - start) * fraction for fraction in fractions]


def explicit_step_limit(stepper: Stepper, tau: float) -> float:
    """Return the least 2 Re λ / |λ|² over the decaying modes λ of M⁻¹A, under the constraints."""
    key = stepper.system.steady or tau
    if key not in stepper.step_limits:
        stepper.step_limits[key] = _step_limit(stepper, tau)
    return stepper.step_limits[key]


def _step_limit(stepper: Stepper, tau: float) -> float:
    size = stepper.system.mass.shape[0]
    operator = replace_rows(stepper.operator(tau), stepper.system.constrained)
    try:
        solve = factorise(stepper.matrix(tau, 0.0))
    except ConvergenceError:
        raise InputError(
            "this space and boundary condition have a singular mass matrix, so theta must be at least 0.5"
        ) from None
    modes: Array
    if size <= _DENSE_UP_TO:
        modes = np.linalg.eigvals(solve(operator.toarray()))
    else:
        action = LinearOperator((size, size), matvec=lambda u: solve(operator @ u), dtype=float)
        start = np.random.default_rng(0).standard_normal(size)
        try:
            # The largest eigenvalues are clustered, so use a loose tolerance and enlarge them by as much.
            modes = 1.001 * eigs(action, k=2, ncv=40, tol=1e-3, v0=start, return_eigenvectors=False)
        except ArpackNoConvergence as error:
            raise ConvergenceError("the stability limit could not be found; use theta >= 0.5") from error
    modes = modes[modes.real > 1e-9 * np.abs(modes).max()]
    return float(np.min(2 * modes.real / np.abs(modes) ** 2, initial=np.inf))
