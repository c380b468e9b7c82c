"""Contracts that are linear between their events: dense matrices on a few cells of high degree."""

import itertools
import math
from collections import Counter
from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ....models.jumps.problem import JumpProblem
from ....stepping.profiles import Profile
from ....stepping.schemes.radau import radau_tableau
from ....stepping.schemes.single_pole import POLE, single_pole_tableau
from ....util.arrays import Array, Function
from .grid import ENDS, Grid
from .march import March

# All are empirical.
_KEPT_PROPAGATORS = 8
"""A propagator is the matrix exp(−M⁻¹A Δτ) of an interval. This many are cached."""
_UNKNOWNS_PER_STEP = 12
"""Forming one is worthwhile if the steps that it replaces, times this number, exceed the unknowns."""
_STAGES = 3
_SAME_LENGTH = 1.234e12
"""Intervals share a propagator if their lengths agree to the maturity divided by this number."""
_SMOOTHING = 1e-7
"""Theta is smoothed over this fraction of the first interval, to damp the smallest cells' rounding errors."""


def _solver(matrix: Array) -> Function:
    sizes = np.abs(matrix.diagonal())
    factors = lu_factor(matrix / sizes[:, None], overwrite_a=True, check_finite=False)
    return lambda right: lu_solve(factors, (right.T / sizes).T, check_finite=False)


class LinearMarch(March):
    """A march with about `steps` steps between two dates.

    A knock-in is solved as its difference from the plain option, which obeys the equation of a knock-out.
    """

    def __init__(self, problem: JumpProblem, grid: Grid, steps: float) -> None:
        super().__init__(problem, grid)
        self._steps = steps
        self._masses = grid.cell_masses()
        self._mass = self._with_ends(grid.dense(self._masses), 1.0)
        schedule = problem.schedule
        self._repeats = Counter(self._key(*dates) for dates in itertools.pairwise(schedule.event_dates))
        self._propagators: dict[tuple[int, bool], Array] = {}

    @staticmethod
    def _with_ends(matrix: Array, diagonal: float | Array) -> Array:
        matrix[ENDS] = 0
        matrix[ENDS, ENDS] = diagonal
        return matrix

    def _key(self, start: float, end: float) -> int:
        return round((end - start) / self.problem.maturity * _SAME_LENGTH)

    def _matrices(self, t: float, watching: bool) -> tuple[Array, Array]:
        """Return M and A. Beyond a barrier that is being watched, the unknowns keep their values."""
        grid = self.grid
        mass = self._mass
        operator = grid.dense(grid.cell_operators(self.problem, t)) + grid.jump_matrix
        operator[ENDS] = 0
        operator[:2, :2], operator[-2:, -2:] = grid.line_operators(self.problem, t)
        if watching:
            operator[self.beyond] = 0
            mass = np.where(self.beyond[:, None], np.eye(grid.size), mass)
        return mass, operator

    @cached_property
    def _solve_mass(self) -> Function:
        return _solver(self._mass)

    def project(self, profiles: list[Profile], start: float) -> Array:
        """Return the L2 projections. Beyond a watched barrier, they take the value after a hit."""
        moments = np.array([self.grid.moments(each) for each in profiles])
        u = self._solve_mass(moments.T).T
        if self.problem.schedule.watches_after(start):
            right = np.where(self.beyond, u[0] if self.knocks_in else self.rebate, moments[-1])
            u[-1] = _solver(np.where(self.beyond[:, None], np.eye(self.grid.size), self._mass))(right)
        return u

    @cached_property
    def _cut_off(self) -> Array:
        """The matrix that sets a function to 0 beyond the barriers, and projects the result."""
        live = ~self.beyond[self.grid.dofs].all(axis=1)
        moments = self.grid.dense(self._masses * live[:, None, None])
        return self._solve_mass(self._with_ends(moments, ~self.beyond[ENDS]))

    def observe(self, u: Array) -> Array:
        """Return the unknowns just before the barrier is monitored, from those just after."""
        after_hit = u[0] if self.knocks_in else self.rebate
        u[-1] = after_hit + self._cut_off @ (u[-1] - after_hit)
        return u

    def march_back(self, u: Array, start: float, end: float) -> Array:
        """Return the unknowns at the date `start` from those at the next date."""
        watching = self.problem.schedule.watches_after(start)
        advance = self._exponential if self.problem.steady else self._radau
        if not (self.knocks_in and watching):
            return advance(u.T, start, end, watching).T
        plain = advance(u[:1].T, start, end, False).T
        return np.vstack([plain, plain + advance((u[1:] - u[:1]).T, start, end, True).T])

    def _step_count(self, length: float) -> float:
        """Return the steps of an interval: more, if a kink drifts across many of its own widths."""
        scales = self.problem.scales
        widths = scales.drift / scales.deviation * math.sqrt(length / self.problem.maturity)
        return self._steps * max(1.0, widths / 1.5)

    def _exponential(self, u: Array, start: float, end: float, watching: bool) -> Array:
        """Apply exp(−M⁻¹A Δτ) by the single-pole scheme, as a cached matrix if that is used often."""
        key = self._key(start, end), watching
        if key in self._propagators:
            return self._propagators[key] @ u
        mass, operator = self._matrices(start, watching)
        steps = math.ceil(self._step_count(end - start))
        solve = _solver(mass + POLE * (end - start) / steps * operator)
        shares = single_pole_tableau()[0]
        if steps * self._repeats[key[0]] * _UNKNOWNS_PER_STEP < self.grid.size:
            for _ in range(steps):
                first = stage = u
                for share in shares:
                    stage = solve(mass @ stage)
                    u = u + share * (stage - first)
            return u
        resolvent = solve(mass)
        step = shares[-1] * resolvent
        for share in shares[-2::-1]:
            step = _flushed(resolvent @ step + share * resolvent)
        if len(self._propagators) >= _KEPT_PROPAGATORS:
            self._propagators.popitem()
        self._propagators[key] = _flushed(np.linalg.matrix_power(step, steps))
        return self._propagators[key] @ u

    def _radau(self, u: Array, start: float, end: float, watching: bool) -> Array:
        """Take Radau IIA steps, which stop wherever a coefficient changes quickly."""
        tableau = radau_tableau(_STAGES)
        size = self.grid.size
        stops = [start, *(t for t in self.problem.stops if start < t < end), end]
        for later, earlier in itertools.pairwise(stops[::-1]):
            share = (later - earlier) / (end - start)
            steps = math.ceil(
                self._step_count(end - start) * (1.5 * share + 0.25 * (later == end)) + 0.25 * self._steps - 1
            )
            length = (later - earlier) / max(steps, 1)
            for step in range(max(steps, 1)):
                times = np.maximum(later - length * (step + tableau.nodes), earlier + 1e-9 * length)
                masses, operators = zip(*(self._matrices(t, watching) for t in times.tolist()), strict=True)
                coupled = np.kron(tableau.inverse / length, masses[0])
                for k, operator in enumerate(operators):
                    coupled[k * size : (k + 1) * size, k * size : (k + 1) * size] += operator
                u = u - _solver(coupled)(np.vstack([operator @ u for operator in operators]))[-size:]
        return u

    def rate(self, u: Array) -> Array:
        """Return today's ∂u/∂τ."""
        schedule = self.problem.schedule

        def of(values: Array, watching: bool) -> Array:
            mass, operator = self._matrices(1e-12 * schedule.event_dates[1], watching)
            return _solver(mass + _SMOOTHING * schedule.event_dates[1] * operator)(-operator @ values)

        if not self.knocks_in:
            return of(u[0], schedule.watches_after(0.0))[None]
        plain = of(u[0], False)
        return np.array([plain, plain + of(u[1] - u[0], schedule.watches_after(0.0))])


def _flushed(matrix: Array) -> Array:
    """Remove entries whose products would be subnormal numbers, which are very slow."""
    matrix[np.abs(matrix) < 1e-60] = 0
    return matrix
