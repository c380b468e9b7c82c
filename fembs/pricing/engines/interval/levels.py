"""The nested discretisations of an American contract. Level n has 2ⁿ times the cells and steps of level 0."""

import itertools
import math

import numpy as np

from ....pde.one_factor import OneFactorProblem
from ....util.arrays import Array
from .domain import TruncatedDomain
from .obstacle import Lane
from .steps import bdf2_steps, knot_quadrature

MAX_WORK = 4e8
"""Cells times steps, beyond which no finer level is tried: some ten seconds."""

# The others are empirical, and describe level 0.
_DENSITY = 2.0
_STEPS = 20
"""The steps over the option's life, if it has no dates."""
_FEWEST_STEPS = 3
"""The fewest steps between two dates."""
_COST_OF_CHANGING_OPERATOR = 2
"""The relative cost of a step if the coefficients depend on time."""


class Levels:
    """The meshes and the steps of a domain. A march's solves may err by `solve_tol` in total.

    Attributes
    ----------
    cells, steps : ndarray
        At level 0: the cells between fixed nodes, and the steps between event dates from expiry back.
    """

    def __init__(self, domain: TruncatedDomain, solve_tol: float) -> None:
        self._domain = domain
        self._solve_tol = solve_tol
        self._equations = domain.equations()
        self._finest: tuple[int, Array] = -1, np.empty(0)
        self.cells = domain.cells(_DENSITY)
        self._grids: list[Array] = []
        problem = domain.problem
        resolution = domain.resolution
        if resolution is None or problem.steady:
            self.steps = self._steps_between(np.array(problem.schedule.event_dates))[::-1]
            return
        # An exercise region comes or goes where a rate changes sign.
        sign_changes = [
            t for curve in problem.curves for t in curve.sign_changes if t > problem.schedule.american_from
        ]
        self._dates = np.array(problem.with_breaks(resolution.dates, sign_changes))
        # Many breaks force short steps, so the mesh is refined to keep the two errors in balance.
        self.cells <<= max(int(math.log(_FEWEST_STEPS * len(self._dates) / _STEPS, 4)), 0)
        panels = np.ceil(self._steps_between(self._dates) / _FEWEST_STEPS).astype(int)
        self._grid = resolution.time_grid(self._dates, panels, power=2)
        places = np.searchsorted(self._grid, problem.schedule.event_dates)
        self._grids = [self._grid[first : last + 1] for first, last in itertools.pairwise(places)][::-1]
        self.steps = _FEWEST_STEPS * np.diff(places)[::-1]

    def _steps_between(self, dates: Array) -> Array:
        shares = np.diff(self._domain.scales.clock(dates))
        steps = _STEPS * np.sqrt(shares) * np.maximum(1, self._domain.drift_widths(shares) / 2)
        return np.ceil(np.maximum(steps, _FEWEST_STEPS))

    def lane(self, level: int, shifted: OneFactorProblem | None = None) -> Lane:
        """Return what a march of a level needs, under the problem's own model or a nearby one."""
        equations = self._equations if shifted is None else self._domain.equations(shifted.model)
        if level > self._finest[0]:
            # The meshes are nested, so one fine mesh gives the nodes of the next few levels.
            self._finest = level + 3, self._domain.nodes(self.cells << (level + 3))
        nodes = self._finest[1][:: 1 << (self._finest[0] - level)].copy()
        count = _FEWEST_STEPS << level
        parts = self._knot_sets(level)
        steps = [bdf2_steps(grid, self._dates, count, parts) for grid in self._grids]
        return Lane(equations, nodes, self._solve_tol, steps)

    def _knot_sets(self, level: int) -> int:
        """Return how many cubics in time interpolate the operator on each interval of the grid.

        Few are needed, unless a coefficient has a jump or a kink inside an interval.
        """
        resolution = self._domain.resolution
        return max(2 + level // 2, 2**level // 4 if resolution and resolution.rough else 0)

    def step_counts(self, level: int) -> list[int]:
        """Return the steps of each interval between event dates, from expiry back."""
        return [int(steps) << level for steps in self.steps]

    def work(self, level: int) -> float:
        """Return the cost of a level, in cells times steps."""
        cost = _COST_OF_CHANGING_OPERATOR if self._grids else 1
        return float(cost * self.cells.sum() * self.steps.sum() * 4**level)

    def quadrature_error(self, level: int) -> float:
        """Return the error of the price from interpolating the coefficients between the level's knots."""
        resolution = self._domain.resolution
        if not (self._grids and resolution):
            return 0.0
        return resolution.quadrature_error(*knot_quadrature(self._grid, self._knot_sets(level)))
