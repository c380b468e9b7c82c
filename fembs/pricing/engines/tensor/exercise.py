"""Early exercise to a tolerance, by refining whichever of x, y and time has the largest error."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....models.constant_carry import ConstantCarryProblem
from ....util.arrays import Array
from ...refinement import Attempt, Estimate
from ...sensitivities import by_differences
from .exercise_grid import Axes, ExerciseGrid, GridSolution, march, step_counts
from .interpolation import derivatives_at
from .lumped_axis import LumpedAxis

_TIME = 2
"""The number of the direction of time. Those of x and y are 0 and 1."""

# The others are empirical.
_CELL_RATIO = 1.5
"""The factor by which one refinement multiplies the cells along an axis."""
_FEWEST_STEPS = 10
_SAFETY = 1.2, 1.2, 0.7
"""The error in each direction, as a multiple of the last difference."""
_MAX_REDUCTION = 4.0, 4.0, 8.0
"""Two levels may agree by chance, so the error is at least the difference before, divided by this."""
_UNPROVEN_SAFETY = 3.0
"""A further factor on a difference that has none before it."""
_WIDER = 2.5
"""The exercise boundary is looked for at this multiple of the probes' distance."""
_MAX_SIDE = 4000
_MAX_UNKNOWNS = 2_000_000
_MAX_WORK = 1e9
"""Unknowns times steps, beyond which no finer level is tried: about ten seconds."""
_ROUNDING = 1e-11
_COARSEST_FOR_DIFFERENCES = 3, 2, 3
"""The coarsest level for vega and rho. They need the exercise boundary, even at a loose tolerance."""


class _Level(NamedTuple):
    """How often each direction has been refined."""

    x: int
    y: int
    time: int

    def moved(self, direction: int, by: int) -> "_Level":
        return _Level(*(index + by * (k == direction) for k, index in enumerate(self)))


class _Levels:
    """The solutions of one problem on its grids."""

    def __init__(self, grid: ExerciseGrid, tol: float) -> None:
        self.grid = grid
        self.problem = grid.problem
        self._tail_exponent = math.log(min(max(grid.size / tol, 1e3), 1e12)) + 1
        self.shared_error = grid.size * (math.exp(-self._tail_exponent) / 4 + _ROUNDING)
        self._counts = step_counts(self.problem, _FEWEST_STEPS * max(1, grid.peclet / 3))
        self._axes: dict[tuple[int, int], LumpedAxis] = {}
        self.exercisable_today = self.problem.schedule.may_exercise(0.0)

    def axes(self, level: _Level) -> Axes:
        for factor, index in enumerate(level[:_TIME]):
            if (factor, index) not in self._axes:
                self._axes[factor, index] = self.grid.axis(factor, _CELL_RATIO**index, self._tail_exponent)
        return self._axes[0, level.x], self._axes[1, level.y]

    def affordable(self, level: _Level) -> bool:
        sides = [len(axis.points) for axis in self.axes(level)]
        work = math.prod(sides) * sum(self._counts) * 2**level.time
        return max(sides) <= _MAX_SIDE and math.prod(sides) <= _MAX_UNKNOWNS and work <= _MAX_WORK

    def solve(self, level: _Level, shifted: ConstantCarryProblem | None = None) -> GridSolution:
        counts = [count * 2**level.time for count in self._counts]
        return march(self.grid, shifted or self.problem, self.axes(level), counts)


def _error(direction: int, differences: list[Array]) -> Array:
    last = _SAFETY[direction] * differences[-1]
    if len(differences) == 1:
        return _UNPROVEN_SAFETY * last
    return np.maximum(last, differences[-2] / _MAX_REDUCTION[direction])


def _near_boundary(grid: ExerciseGrid, solution: GridSolution) -> Array:
    """Tell which states are near today's exercise boundary, where the error is that of the cells there."""
    wide = grid.probes[0] + _WIDER * (grid.probes - grid.probes[0])
    exercised = solution.surrounded(wide.reshape(-1, 2)).reshape(wide.shape[:2])
    return np.asarray(exercised.any(axis=0) & ~exercised.all(axis=0))


def exercise_attempts(grid: ExerciseGrid, tol: float) -> Iterator[Attempt]:
    """Yield finer and finer prices.

    The errors of the three directions may have opposite signs, so they are measured and reduced apart.
    Levels are compared at and near each state, since an error may vanish at one point by chance.
    """
    levels = _Levels(grid, tol)
    level = _Level(1, 1, 1)
    if not levels.affordable(level):
        return
    solution = levels.solve(level)
    if (near := _near_boundary(grid, solution)).any() and (sharp := grid.sharpened(near)) is not grid:
        grid = sharp
        levels = _Levels(sharp, tol)
        solution = levels.solve(level)
    values = solution.value(grid.probes)

    def difference(other: GridSolution) -> Array:
        return np.abs(other.value(grid.probes) - values).max(axis=0)

    differences = [[difference(levels.solve(level.moved(direction, -1)))] for direction in range(3)]
    time_error_level = level
    while True:
        errors = np.array([_error(direction, each) for direction, each in enumerate(differences)])
        error = errors.sum(axis=0) + levels.shared_error
        if not np.isfinite(error).all():
            return
        if error.max() <= tol and time_error_level != level:
            # The error of the splitting grows as the cells shrink, so it is measured on the last grid.
            differences[_TIME][-1] = difference(levels.solve(level.moved(_TIME, -1)))
            time_error_level = level
            continue
        finish = partial(_finished, levels, level, solution, error)
        yield Attempt(values[0], error, finish, conclusive=grid.problem.schedule.american)
        direction = int(errors[:, error.argmax()].argmax())
        level = level.moved(direction, 1)
        if not levels.affordable(level):
            return
        solution = levels.solve(level)
        previous = values
        values = solution.value(grid.probes)
        differences[direction].append(np.abs(values - previous).max(axis=0))
        time_error_level = level if direction == _TIME else time_error_level


def _finished(levels: _Levels, level: _Level, solution: GridSolution, error: Array) -> Estimate:
    grid = levels.grid
    problem = levels.problem
    states = levels.grid.states
    derivatives = grid.in_states(derivatives_at(solution.axes, solution.fields, grid.probes[0]))
    exercised = np.zeros(len(states), dtype=bool)
    if problem.schedule.american_from == 0:
        derivatives = derivatives._replace(theta=np.minimum(derivatives.theta, 0.0))
    if levels.exercisable_today:
        payoff = problem.payoff_derivatives(states)
        exercised = (payoff.value > 0) & (
            solution.surrounded(grid.probes[0]) | (derivatives.value <= payoff.value)
        )
        derivatives = derivatives.replaced(exercised, payoff.take(exercised))
        # Where waiting costs nothing, as with a put at r = 0, the value only seems to touch the payoff.
        exercised &= problem.with_theta(states, 0.0, payoff).theta > _ROUNDING * grid.size

    level = _Level(*map(max, level, _COARSEST_FOR_DIFFERENCES))

    def reprice(shifted: ConstantCarryProblem) -> Array:
        # Today's decision is kept: changing it would put the discretisation's error into a difference.
        held = levels.solve(level, shifted).value(grid.position(shifted.starting_from(states)))
        return np.where(exercised, derivatives.value, held)

    return Estimate(derivatives, error, by_differences(problem, reprice))
