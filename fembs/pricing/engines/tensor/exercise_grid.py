"""Early exercise on a tensor grid: the interface to a model's grids, and the time steps."""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ....mesh.grading import Focus
from ....models.constant_carry import ConstantCarryProblem
from ....pde.derivatives import Derivatives
from ....stepping import kernels
from ....util.arrays import Array, Function
from .interpolation import values_at
from .lumped_axis import LumpedAxis

Axes = tuple[LumpedAxis, LumpedAxis]

# All are empirical.
_SHARPER = 0.12
"""The factor on the width of the grading at a state near the exercise boundary."""
_CLOSER = 0.25
"""The factor on the distance of that state's probes."""
_LEAST_DIFFUSION = 0.1
"""At v = 0 the implicit matrix takes this fraction of the diffusion at the next point."""


class SplitOperator(NamedTuple):
    """L = X₂ ⊗ diag(a) + X₁ ⊗ I + I ⊗ Y + D ⊗ C, by the five diagonals of its factors.

    Attributes
    ----------
    along_x, along_y : ndarray
        X₂, X₁ and D, and Y and C, as (factor, row, 5).
    scales : ndarray
        a.
    """

    along_x: Array
    along_y: Array
    scales: Array


class ExerciseGrid(ABC):
    """Grids about some states, in variables (x, y) that suit the model.

    Attributes
    ----------
    size : float
        The amount of money at stake, to which errors are in proportion.
    probes : ndarray
        (x, y) for each state and for some near it, as (probe, state, 2).
    peclet : float
        A Péclet number: the distance by which a kink drifts, over the width to which it spreads.
    """

    problem: ConstantCarryProblem
    states: Array
    size: float
    probes: Array
    peclet: float
    _sharp: Array | None = None

    def sharpened(self, near: Array) -> "ExerciseGrid":
        """Return grids with smaller cells and closer probes at some states, if those are close together."""
        offsets = self.probes - self.probes[0]
        sharp = self.probes[0, near]
        if (np.ptp(sharp, axis=0) > 2 * np.abs(offsets[:, near]).max(axis=(0, 1))).any():
            return self
        grid = copy.copy(self)
        grid._sharp = sharp
        grid.probes = self.probes[0] + offsets * np.where(near, _CLOSER, 1.0)[:, None]
        return grid

    def _sharp_foci(self, factor: int, width: float, variable: Function = np.asarray) -> list[Focus]:
        """Return any focus on those states, given the width of the usual one in the graded variable."""
        if self._sharp is None:
            return []
        places = variable(self._sharp[:, factor])
        return [Focus(places.min(), places.max(), _SHARPER * width)]

    @abstractmethod
    def axis(self, factor: int, density: float, tail_exponent: float) -> LumpedAxis:
        """Return an axis with cells in proportion to `density`.

        Paths leave it with a probability of about e^(−`tail_exponent`).
        """

    @abstractmethod
    def operator(self, problem: ConstantCarryProblem, axes: Axes) -> SplitOperator:
        """Return the operator of the problem, or of one with a slightly shifted model."""

    @abstractmethod
    def payoff(self, axes: Axes) -> tuple[Array, Array]:
        """Return the unknowns at maturity, and what exercise pays: −∞ where it is left out."""

    @abstractmethod
    def position(self, states: Array) -> Array:
        """Return (x, y)."""

    @abstractmethod
    def in_states(self, derivatives: Derivatives) -> Derivatives:
        """Turn the derivatives in (x, y) at `states` into those in the factors."""


class GridSolution(NamedTuple):
    """Today's u and ∂u/∂τ at the points of a grid, and which of them are exercised."""

    axes: Axes
    fields: Array
    exercised: Array

    def value(self, positions: Array) -> Array:
        """Return the values at positions of the shape (..., 2)."""
        return values_at(self.axes, self.fields[:1], positions)[0]

    def surrounded(self, positions: Array) -> Array:
        """Tell where the four points round a position are all exercised."""
        rows, columns = (self.axes[k].neighbours(positions[:, k]) for k in (0, 1))
        return np.asarray(self.exercised[rows[:, :, None], columns[:, None]].all(axis=(1, 2)))


def step_counts(problem: ConstantCarryProblem, steps: float) -> list[int]:
    """Divide about `steps` steps among the intervals between the contract's dates, in calendar order."""
    shares = np.diff(problem.dates) / problem.maturity
    # Only the first interval smooths the kink of the earliest exercise date, so it needs enough steps.
    shares[0] = max(shares[0], 0.25)
    return [max(math.ceil(steps * math.sqrt(share)), 2) for share in shares]


def _step_shares(count: int) -> Array:
    """Return the lengths of steps over an interval of 1.

    They are short at first, to resolve the kink. They are short at last too, since the splitting takes the
    exercise multiplier from the step before.
    """
    middles = (np.arange(count) + 0.5) / count
    lengths = np.sqrt(middles * (1 - middles))
    return lengths / lengths.sum()


def march(grid: ExerciseGrid, problem: ConstantCarryProblem, axes: Axes, counts: list[int]) -> GridSolution:
    """Solve with `counts` steps in the intervals between the dates."""
    along_x, along_y, scales = grid.operator(problem, axes)
    values, payoff = grid.payoff(axes)
    scales = np.array([scales, scales])
    schedule = problem.schedule
    # The solve in y passes short waves in x to a column without diffusion, where they would grow.
    scales[1, 0] = scales[0, 0] or _LEAST_DIFFUSION * scales[0, 1]
    for (begin, end), count in reversed(list(zip(itertools.pairwise(problem.dates), counts, strict=True))):
        if end < problem.maturity and schedule.may_exercise(end):
            values = np.maximum(values, payoff)
        obstacle = payoff if begin >= schedule.american_from else np.empty((0, 0))
        steps = (end - begin) * _step_shares(count)
        fields = kernels.alternating.march_alternating(along_x, along_y, scales, steps, obstacle, values)
        values = fields[0]
    return GridSolution(axes, fields[:2], fields[2] > 0)
