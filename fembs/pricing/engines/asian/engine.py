"""Refining the time value of an Asian option to a tolerance."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....mesh.stencils import locate
from ....pde.averaging import AveragingProblem
from ....pde.problem import Problem
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate
from ...sensitivities import by_differences
from .continuous import march_continuously, step_times
from .dates import march_over_dates
from .quoting import Moneyness
from .space import TimeValueSpace, graded_nodes


class Level(NamedTuple):
    """One level of refinement.

    `density` and `layers` go to `graded_nodes`. A continuous average also has the `stages` of Radau IIA, and
    the `parts` of `step_times`.
    """

    degree: int
    density: float
    layers: int
    stages: int
    parts: int


# All are empirical.
_LEVELS = (
    Level(6, 1.1, 1, 4, 1),
    Level(7, 1.3, 2, 4, 2),
    Level(8, 1.6, 2, 5, 2),
    Level(10, 1.8, 3, 5, 4),
    Level(11, 2.5, 3, 5, 7),
    Level(12, 4.0, 4, 5, 12),
    Level(12, 7.0, 4, 5, 24),
)
_SAFETY_FACTOR = 3.0
_MAX_REDUCTION = 300.0
"""Two levels can agree by chance, so the error estimate falls by at most this factor from one to the next."""
_MAX_UNKNOWNS = 2500
_MAX_WORK = 8e6
"""The work of a level is its unknowns times its fixings, or times `_STEP_COST` for each step."""
_STEP_COST = 10
_NOISE = 2e-14
"""The rounding error of a march, as a share of the largest w."""
_SAME_SCALE = 1.1
"""A shifted problem keeps the mesh unless its standard deviation is larger by more than this factor."""
_PROBES = np.linspace(0, 1, 17)
"""The points of a cell at which two levels are compared."""
_CERTAIN = 1e-15
"""Below this standard deviation, the time value is lost in the rounding of the forward."""


class _TimeValue:
    """The function w on one level."""

    def __init__(self, problem: AveragingProblem, level: Level) -> None:
        self.space = TimeValueSpace(graded_nodes(problem, level.density, level.layers), level.degree)
        self._level = level
        self._deviation = problem.average_deviation
        fixings = problem.schedule.fixings
        self._times = step_times(problem, level.parts) if fixings is None else None
        events = len(fixings or ()) if self._times is None else _STEP_COST * len(self._times)
        self.work = self.space.size * events

    def march(self, problem: AveragingProblem) -> Array:
        """Return its coefficients, for the problem or for one with slightly different parameters."""
        if self._times is None:
            return march_over_dates(problem, self.space)
        return march_continuously(problem, self.space, self._times, self._level.stages)

    def reprice(self, spots: Array, problem: AveragingProblem) -> Array:
        """Return the prices at some spots under slightly different parameters."""
        # If the vol is tiny, even the smallest shift changes the length scale, so the mesh has to change too.
        own = (
            _TimeValue(problem, self._level)
            if problem.average_deviation > _SAME_SCALE * self._deviation
            else self
        )
        moneyness = Moneyness(problem, spots)
        return moneyness.value(own.space.evaluate(own.march(problem), moneyness.x))


class AsianEngine(Engine):
    """One solve for all spots, on levels that refine the degree, the cells and the steps together."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the option is an Asian."""
        return isinstance(problem, AveragingProblem)

    def attempts(
        self, problem: AveragingProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield each level but the first, with its distance from the one before as its error."""
        moneyness = Moneyness(problem, states)
        if problem.average_deviation < _CERTAIN or not moneyness.unit.any():
            yield Attempt.of(_without_time_value(problem, states, moneyness, tol, delegate))
            return
        previous = None
        last_difference = np.zeros(len(states))
        for number, level in enumerate(_LEVELS):
            time_value = _TimeValue(problem, level)
            if number > 1 and (time_value.space.size > _MAX_UNKNOWNS or time_value.work > _MAX_WORK):
                return
            space = time_value.space
            w = time_value.march(problem)
            if previous is not None:
                difference = _local_difference(*previous, space, w, moneyness.x)
                noise = _NOISE * np.abs(w).max()
                in_w = np.maximum(_SAFETY_FACTOR * difference, last_difference / _MAX_REDUCTION) + noise
                inside = np.abs(moneyness.x) < space.nodes[-1]
                error = inside * (moneyness.unit * in_w + moneyness.rounding)
                derivatives = moneyness.derivatives(*(space.evaluate(w, moneyness.x, k) for k in range(3)))
                error += problem.variance_curve.error * _vega_bound(problem, moneyness) * inside
                sensitivity = by_differences(problem, partial(time_value.reprice, states), tol)
                yield Attempt.of(Estimate(derivatives, error, sensitivity))
                if in_w.max() < 2 * noise:
                    return
                last_difference = difference
            previous = space, w


def _local_difference(
    coarse: TimeValueSpace, coarse_w: Array, fine: TimeValueSpace, w: Array, x: Array
) -> Array:
    """Return the largest difference over the coarse cell of each x. At x alone it may be 0 by chance."""
    probes = coarse.nodes[:-1, None] + coarse.widths[:, None] * _PROBES
    differences = np.abs(fine.evaluate(w, probes) - coarse.evaluate(coarse_w, probes)).max(axis=1)
    return differences[locate(coarse.nodes, np.clip(x, coarse.nodes[0], coarse.nodes[-1]))]


def _vega_bound(problem: AveragingProblem, moneyness: Moneyness) -> Array:
    """Bound the derivative in the variance by its value at the money, φ(0)/2s for the deviation s."""
    return moneyness.unit * np.exp(-np.abs(moneyness.x) / 2) * 0.2 / problem.average_deviation


def _without_time_value(
    problem: AveragingProblem, spots: Array, moneyness: Moneyness, tol: float, delegate: Delegate
) -> Estimate:
    """Return the discounted payoff at the forward, which is exact if the outcome is certain."""
    zeros = np.zeros(len(spots))
    sensitivity = by_differences(problem, lambda shifted: delegate(shifted, spots, tol).derivatives.value)
    error = moneyness.rounding * (moneyness.value(zeros) > 0)
    return Estimate(moneyness.derivatives(zeros, zeros, zeros), error, sensitivity)
