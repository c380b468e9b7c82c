"""A nonlinear price to a tolerance: halve the cells and the steps, and extrapolate twice.

The steps leave an error of first order, and the cells one of second order. Each level converges to the
viscosity solution, and so does a fixed combination of levels whose weights add up to 1.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ....errors import ConvergenceError
from ....models.nonlinear.problem import NonlinearProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...convergence import slow_convergence_error
from ...refinement import Attempt, Estimate
from ...sensitivities import by_differences
from .levels import Levels

MAX_WORK = 2e8
"""Cells times steps, beyond which no finer level is tried: some ten seconds."""
_WEIGHTS = 1 / 3, -2.0, 8 / 3
"""The weights of three levels that cancel the errors of first and of second order."""
_FEWEST_LEVELS = 5
"""They give three extrapolations, and so two differences."""

# The others are empirical.
_COST_OF_A_FUNCTION = 3.0
"""The relative cost of a step if the variance has more than two values."""
_SAFETY = 1.5
_MAX_REDUCTION = 6.0
"""The error estimate falls by at most this factor from one level to the next."""
_SECOND_ORDER_SHARE = 0.05
"""It is also at least this fraction of the correction of second order."""
_ROUNDING = 1e-13


def monotone_attempts(
    problem: NonlinearProblem, levels: Levels, spots: Array, tol: float
) -> Iterator[Attempt]:
    """Yield the extrapolated price of each level that has an error estimate."""
    truncation = levels.domain.truncation if levels.widen() else np.inf
    probes = levels.probes
    most_work = MAX_WORK
    if not levels.law.least_slope or levels.law.vol.linear_vol(1) is None:
        most_work /= _COST_OF_A_FUNCTION
    found: list[Derivatives] = []
    values: list[Array] = []
    extrapolated: list[Array] = []
    differences: list[Array] = []

    def largest(change: Array) -> Array:
        return np.maximum(np.abs(change) - _ROUNDING * np.abs(values[-1]), 0).max(axis=0)

    for level in itertools.count():
        try:
            at_probes = levels.derivatives(level, probes.ravel())
        except ConvergenceError:
            if level < _FEWEST_LEVELS:
                raise
            # The coarser levels stand, with their errors.
            return
        found.append(at_probes.take(slice(len(spots))))
        values.append(at_probes.value.reshape(probes.shape))
        if len(values) >= len(_WEIGHTS):
            extrapolated.append(np.tensordot(_WEIGHTS, values[-3:], axes=1))
        if len(extrapolated) >= 2:
            differences.append(largest(extrapolated[-1] - extrapolated[-2]))
        last = levels.work(level + 1) > most_work
        if len(values) >= _FEWEST_LEVELS or (last and extrapolated):
            error = np.full(len(spots), np.inf)
            if len(differences) >= 2:
                second_order = largest(extrapolated[-1] - (2 * values[-1] - values[-2]))
                error = _error(differences, second_order, tol, problem.scale) + truncation
            finish = partial(_estimate, problem, levels, spots, level, found[-3:], error)
            yield Attempt(extrapolated[-1][0], error, finish, partial(np.copy, error))
            if last:
                return


def _error(differences: Sequence[Array], second_order: Array, tol: float, scale: float) -> Array:
    """Estimate the error from the differences of the extrapolated values.

    Convergence is irregular where the volatility switches and at an exercise boundary, so two levels may
    agree by chance. The estimate therefore has two floors, from the difference before and from the last
    correction.
    """
    error = np.maximum(_SAFETY * differences[-1], differences[-2] / _MAX_REDUCTION)
    error = np.maximum(error, _SECOND_ORDER_SHARE * second_order)
    return np.maximum(error, slow_convergence_error(differences, tol, scale))


def _estimate(
    problem: NonlinearProblem,
    levels: Levels,
    spots: Array,
    level: int,
    found: list[Derivatives],
    error: Array,
) -> Estimate:
    def reprice(shifted: NonlinearProblem) -> Array:
        values = [levels.derivatives(each, spots, shifted).value for each in range(level - 2, level + 1)]
        return np.tensordot(_WEIGHTS, values, axes=1)

    derivatives = Derivatives.combined(list(zip(_WEIGHTS, found, strict=True)))
    # Where the levels differ on whether to exercise, gamma and theta jump, so take the finest level's.
    disagree = np.count_nonzero([each.theta for each in found], axis=0) < len(found)
    derivatives = derivatives.replaced(disagree, found[-1].take(disagree))._replace(value=derivatives.value)
    return Estimate(derivatives, error, by_differences(problem, reprice))
