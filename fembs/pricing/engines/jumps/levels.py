"""Finer and finer prices of a problem with jumps, with their errors. The constants are empirical."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from ....errors import ConvergenceError, InputError
from ....models.jumps.form import JumpForm
from ....models.jumps.problem import JumpProblem
from ....stepping.profiles import Profile
from ....util.arrays import Array
from ...convergence import slow_convergence_error
from ...refinement import Attempt, Estimate
from ...sensitivities import by_differences
from .american import AmericanMarch, Splitting, split_at_band, through_coarse_cells
from .domain import JumpDomain
from .grid import Grid
from .linear import LinearMarch
from .smoothed_greeks import smoothed_greeks

Solve = Callable[[JumpProblem], Profile]
"""Gives today's prices on one level, under the problem's own model or a nearby one."""

_MOST_UNKNOWNS = 2_000
"""The limit on the side of a dense matrix."""
_MOST_BANDED_UNKNOWNS = 20_000
_MOST_OPERATIONS = 1.5e11
"""The work beyond which no finer level is tried: some ten seconds."""
_ROUNDING = 2e-12
# The density of the grading on level 0, and with American exercise also the steps.
_DENSITY = 0.55
_AMERICAN_DENSITY = 0.27
_AMERICAN_STEPS = 14.0
_COARSE_POINTS = 7
"""The most Gauss points in a cell of the coarser mesh through which jumps act."""
# That mesh is at most this many levels coarser: for jumps of nearly one size, and for others.
_LEAST_COARSENING = 3
_MOST_COARSENING = 5
_NEGLIGIBLE_SPEED = 1e-3
"""Kinks that drift more slowly than this, in log S a year, leave no oscillations."""
_RARE_JUMPS = 0.05
"""With fewer expected jumps in a step, the jump term is extrapolated in time and not iterated on."""
# The error estimate falls by at most these factors from one level to the next.
_SMOOTH_REDUCTION = 300.0
_ROUGH_REDUCTION = 3.0
_BOUNDARY_SAFETY = 2.5
"""A factor on the error of a spot at the exercise boundary."""


def _too_large(unknowns: int) -> InputError:
    return InputError(
        f"this contract needs {unknowns:,} unknowns even on the coarsest mesh, since its drift or its many "
        "kinks are large beside its volatility; use solve() with a mesh of your own"
    )


def _finish(
    domain: JumpDomain, solve: Solve, profile: Profile, shift: Array | float, error: Array
) -> Estimate:
    spots = domain.probes[0]
    derivatives = profile.derivatives(spots)
    if domain.transport > _NEGLIGIBLE_SPEED and not domain.problem.schedule.dividends.get(0.0):
        derivatives = smoothed_greeks(domain, profile, derivatives)
    sensitivity = by_differences(domain.problem, lambda shifted: solve(shifted).value(spots))
    return Estimate(derivatives._replace(value=derivatives.value + shift), error, sensitivity)


def _largest(change: Array, values: Array) -> Array:
    """Return the largest change about each spot, beyond rounding."""
    return np.maximum(np.abs(change) - _ROUNDING * np.abs(values), 0).max(axis=0)


def _linear_levels(domain: JumpDomain, first: int) -> Iterator[Solve]:
    """Raise the degree first, which suits smooth problems; then shrink the cells, which suits the rest."""
    problem = domain.problem
    schedule = domain.problem.schedule
    # Each such date makes a kink, which is smoothed only until the next date and so needs finer cells.
    kinks = len(schedule.exercise_dates) or (len(schedule.dividends) if problem.barrier else 0)
    density = _DENSITY * max(1.0, math.sqrt(kinks) / 2)
    lengths = np.diff(problem.stops if problem.sampled else schedule.event_dates)
    for level in itertools.count(first):
        degree = min(4 + 2 * level, 10)
        depth = 10.0 ** -min(1.5 + level, 7.5)
        grading, anchors, cells = domain.plan(level, density * 1.5 ** max(level - 3 + domain.rough, 0), depth)
        size = degree * int(cells.sum())
        steps = (3.0 + level) * 1.3 ** max(level - 2, 0)
        factorisations = 20 + len(np.unique(np.round(lengths / problem.maturity, 10)))
        if not problem.steady:
            factorisations = 27 * math.ceil(steps) * (len(schedule.event_dates) + len(lengths) // 4)
        if size > _MOST_UNKNOWNS or (factorisations * size**3 > _MOST_OPERATIONS and level > first + 1):
            if level == first:
                raise _too_large(size)
            return
        viscosity = domain.transport * domain.width * depth / 20 * (schedule.window is not None)
        grid = Grid(problem, grading.nodes(anchors, cells), degree, viscosity)
        yield lambda problem, grid=grid, steps=steps: LinearMarch(problem, grid, steps).today()  # type: ignore[misc]


def linear_attempts(domain: JumpDomain, tol: float) -> Iterator[Attempt]:
    """Yield the levels of a contract without American exercise.

    The error estimate is the change from the level before. That measures the coarser level's error, so it is
    cautious for the finer.
    """
    problem = domain.problem
    probes = domain.probes
    first = int(np.clip((math.log10(problem.scale / tol) - 5.2) / 1.5, 0, 2))
    previous = None
    differences: list[Array] = []
    for solve in _linear_levels(domain, first):
        profile = solve(problem)
        values = profile.value(probes.ravel()).reshape(probes.shape)
        error = np.full(probes.shape[1], np.inf)
        cautious_error = None
        if previous is not None:
            differences = [*differences, _largest(values - previous, values)]
            cautious_error = partial(slow_convergence_error, differences, tol, problem.scale)
            max_reduction = _ROUGH_REDUCTION if domain.rough else _SMOOTH_REDUCTION
            error = np.maximum(differences[-1], differences[-2:][0] / max_reduction)
            error = np.maximum(error, cautious_error()) if domain.rough or domain.singular else error
            error = error + domain.truncation + _ROUNDING * np.minimum(np.abs(values[0]), problem.scale)
        yield Attempt(values[0], error, partial(_finish, domain, solve, profile, 0.0, error), cautious_error)
        previous = values


def _american_levels(domain: JumpDomain, first: int, tol: float) -> Iterator[Solve]:
    """Halve the cells and the steps."""
    problem = domain.problem
    law = domain.problem.law
    scales = domain.problem.scales
    grading, anchors, cells = domain.plan(2, _AMERICAN_DENSITY, 1e-3)
    steps = _AMERICAN_STEPS * max(1.0, scales.drift / scales.deviation / 2)
    shares = np.diff(problem.dates) / problem.maturity
    all_steps = np.maximum(np.ceil(steps * np.sqrt(shares)), 2).sum()

    # The term of rare jumps is extrapolated from the last two steps, which is of second order like BDF2.
    rare = (
        law.finite_activity and law.local_part.intensity * problem.maturity < _RARE_JUMPS * steps * 2**first
    )
    solve_tol = math.inf if rare else tol / 20

    @cache
    def coarse_form(level: int, count: int) -> JumpForm:
        return JumpForm(law, grading.nodes(anchors, cells << level), count)

    def coarsening(level: int) -> tuple[int, int]:
        """Return the level of the mesh through which jumps act, and the Gauss points in each of its cells.

        Its cells are about as wide as the standard deviation of a jump.
        """
        y, rates = law.rule
        jump_deviation = math.sqrt(np.cov(y, aweights=rates, ddof=0))
        least = math.sqrt(np.average(y**2, weights=rates)) / 3
        # Jumps of nearly one size only move the solution, so their cells have to keep closer to the grid's.
        lag = _MOST_COARSENING if jump_deviation > least else _LEAST_COARSENING
        coarse = min(max(round(math.log2(domain.width / max(jump_deviation, least))), level - lag, 0), level)
        return coarse, min(_COARSE_POINTS, 2 ** (level - coarse + 1) + 1)

    for level in itertools.count(first):
        size = 2 * int(cells.sum()) << level
        coarse, count = coarsening(level) if law.finite_activity else (level, 2)
        dense = count * int(cells.sum()) << coarse
        sweeps = 1 if rare else 5
        operations = 10 * sweeps * (dense**2 + 100 * size) * all_steps * 2**level
        too_large = dense > 1.5 * _MOST_UNKNOWNS or size > _MOST_BANDED_UNKNOWNS
        if too_large or (operations > _MOST_OPERATIONS and level > first + 2):
            if level == first:
                raise _too_large(size)
            return
        viscosity = domain.transport * domain.width * 4.0**-level / 20
        grid = Grid(problem, grading.nodes(anchors, cells << level), 2, viscosity)
        jumps = (
            through_coarse_cells(grid, coarse_form(coarse, count))
            if law.finite_activity
            else split_at_band(grid, law, problem.maturity / (steps * 2**level))
        )

        def solve(
            problem: JumpProblem, grid: Grid = grid, jumps: Splitting = jumps, level: int = level
        ) -> Profile:
            return AmericanMarch(problem, grid, jumps, steps, level, solve_tol).today()

        yield solve


def _extrapolation_error(values: list[Array], differences: list[Array]) -> Array:
    """Return the error of the last Richardson extrapolation, from three levels or more.

    Two extrapolations may agree by chance, since convergence at an exercise boundary is irregular. So the
    error has a floor: a fraction of the plain differences or, if that is less, of the change between the two
    extrapolations before.
    """
    changes = [
        _largest((4 * fine - 5 * middle + coarse) / 2, fine)
        for coarse, middle, fine in zip(values, values[1:], values[2:], strict=False)
    ]
    least = np.maximum(differences[-1] / 5, differences[-2] / 20)
    if len(changes) > 1:
        least = np.minimum(least, np.maximum(changes[-2] / 4, differences[-1] / 100))
    return np.maximum(changes[-1], least)


def american_attempts(domain: JumpDomain, tol: float) -> Iterator[Attempt]:
    """Yield the levels of a contract with American exercise, extrapolated for an error of second order."""
    problem = domain.problem
    probes = domain.probes
    first = int(np.clip(math.log(1e-3 * problem.scale * min(domain.width, 1) / tol, 8) - 0.5, 1, 3))
    first = min(first, 3 - domain.singular)
    values: list[Array] = []
    differences: list[Array] = []
    payoff = problem.payoff(probes)
    failure = None
    for solve in _american_levels(domain, first, tol):
        try:
            profile = solve(problem)
        except ConvergenceError as diverged:
            # The iteration converges faster with shorter steps, so go on to the next level.
            failure = None if values else diverged
            values = []
            differences = []
            continue
        failure = None
        values.append(profile.value(probes.ravel()).reshape(probes.shape))
        change = values[-1] - values[-2:][0]
        error = np.full(probes.shape[1], np.inf)
        cautious_error = None
        if len(values) > 1:
            differences = [*differences, _largest(change, values[-1])]
            cautious_error = partial(slow_convergence_error, differences, tol, problem.scale)
        if len(values) > 2 and cautious_error is not None:
            error = _extrapolation_error(values, differences)
            # At the exercise boundary, the error changes irregularly with the position of the nearest node.
            error *= np.where(np.abs(values[-1] - payoff).min(axis=0) < error, _BOUNDARY_SAFETY, 1)
            if domain.rough or (domain.singular and problem.barrier):
                error = np.maximum(2 * error, cautious_error())
            error = error + domain.truncation + tol / 20
        shift = np.where(values[-1][0] != payoff[0], change[0] / 3, 0.0)
        yield Attempt(
            values[-1][0] + shift,
            error,
            partial(_finish, domain, solve, profile, shift, error),
            cautious_error,
        )
    if failure is not None and not values:
        raise failure
