"""Refining the solution of Dupire's equation, and widening its domain, until a tolerance is met."""

import math

import numpy as np

from ..models.black_scholes.problem import BlackScholesProblem
from ..pde.scales import NARROWEST
from ..pricing.refinement import UNREACHED_SAFETY
from ..util.arrays import Array
from .dupire_grid import DupireGrid
from .dupire_march import DupireMarch

# The constants are empirical.
_LEVELS = (4, 1, 1), (6, 1, 2), (8, 1, 3), (11, 1, 5), (11, 2, 9), (11, 4, 16)
"""The degree, and the parts into which each cell and each step of the first level is divided."""
_WIDENINGS, _WIDENING, _FARTHEST = 6, 1.6, 60.0
_TRUNCATION_SHARE = 1 / 10
_LEAST_REDUCTION = 3.0
"""Changes that fall by less than this factor a level are given a safety factor."""
_LOOSEST, _ROUNDING = 1e-5, 1e-13


def refined_time_values(problem: BlackScholesProblem, x: Array, maturities: Array, tol: float) -> Array:
    """Return the time values and their errors, stacked. The problem is a call struck at the spot."""
    aim = min(tol, _LOOSEST)
    centre = math.log(problem.scale)
    deviations = min(math.sqrt(-2 * math.log(_TRUNCATION_SHARE * aim)) + 0.5, 9.0)
    reach = np.abs(np.array(problem.scales.path_range(centre, centre, deviations)) - centre)
    # The call price has its weight further up, by the variance.
    reach += [NARROWEST, NARROWEST + problem.scales.deviation**2]
    for remaining in range(_WIDENINGS, -1, -1):
        reach = np.minimum(reach, _FARTHEST)
        grid = DupireGrid(problem, -reach[0], reach[1], np.unique(maturities), aim)
        values, errors, truncation = _refine(grid, x, maturities, tol, aim, may_widen=remaining > 0)
        too_near = truncation > np.maximum(_TRUNCATION_SHARE * aim, errors.max() / 10)
        if (errors <= tol).all() or not (too_near & (reach < _FARTHEST)).any():
            break
        reach[too_near] *= _WIDENING
    return np.array([values, errors])


def _refine(
    grid: DupireGrid, x: Array, maturities: Array, tol: float, aim: float, *, may_widen: bool
) -> tuple[Array, Array, Array]:
    """Return the values, their errors, and the bounds on the error from each end of the domain."""
    coarse = None
    change = np.full(len(grid.maturities), np.inf)
    which = np.searchsorted(grid.maturities, maturities)
    for level in _LEVELS:
        march = DupireMarch(grid, *level)
        errors = np.full(len(x), np.inf)
        if coarse is not None:
            # Over the whole mesh, two levels cannot agree by chance.
            earlier, change = change, np.abs(march.calls - coarse.calls_at(march.points)).max(axis=1)
            safety = np.where(change > earlier / _LEAST_REDUCTION, UNREACHED_SAFETY, 1.0)
            errors = (safety * change + march.missed + march.truncation.sum() + _ROUNDING)[which]
            if grid.resolution.rough:
                # Convergence is then uneven, so one small change proves nothing.
                errors = np.maximum(errors, earlier[which])
            too_narrow = march.truncation.max() > max(
                _TRUNCATION_SHARE * aim, UNREACHED_SAFETY * change.max()
            )
            if (errors <= tol).all() or (may_widen and too_narrow and march.truncation.sum() > tol / 2):
                break
        coarse = march
    return march.time_values(x, which), errors, march.truncation
