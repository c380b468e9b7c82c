"""The engine for any model with two factors, on a domain that is found from the paths of the state."""

import math
from collections.abc import Iterator

import numpy as np

from ....mesh.grading import Focus, anchors_within, graded_axis
from ....pde.index_kinks import with_found_kinks
from ....pde.problem import Problem
from ....pde.two_factor import TwoFactorProblem
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine
from .domain import AROUND, Level, TwoFactorDomain
from .levels import triangle_attempts

# All are empirical.
_DENSITY = 0.6
"""The `density` of `graded_axis`."""
_SAMPLES = 2000
"""The points on each axis at which the coefficients are searched for jumps and kinks."""
_ROUGH = 1e-4
"""The relative fourth difference that counts as one."""
_MOST_BREAKS = 4
_WIDTH_AT_A_BREAK = 0.02
"""The width of the grading there, in standard deviations."""
_LONGEST_LOG_CELL = 2.0
"""A cell in log S has to be short enough for a polynomial to approximate S = eˣ."""


class PathDomain(TwoFactorDomain):
    """A grid in the states or their logarithms, graded towards the starts, kinks, barriers and bounds."""

    bounded_error = False

    def __init__(self, problem: TwoFactorProblem, states: Array) -> None:
        self._paths = problem.paths
        self._x = problem.position_of(states)
        self._limits = problem.bounds.copy()
        if problem.barrier and not problem.barrier_lines:
            self._limits[0] = problem.barrier.cut(*self._limits[0])
        self._limits = problem.position_of(self._limits.T).T
        super().__init__(problem, states)
        self.size *= self._paths.compounding
        self.rising = problem.correlation >= 0
        self.peclet = float((self._paths.drifts / self._paths.deviations).max())
        # A bound at which the diffusion vanishes, or a barrier's corner, may make the solution singular.
        self.singular |= bool((self._ends(10.0) == self._limits).any())
        if problem.barrier:
            sides = problem.bounds[1][np.isfinite(problem.bounds[1])]
            sides = sides[(sides != 0) | (problem.weight_power == 0)]
            corners = np.column_stack([np.full(len(sides), problem.barrier.levels[0]), sides])
            self.erratic = bool(problem.is_attainable(corners, 1).any())
        self._breaks = [self._foci_at_breaks(factor) for factor in (0, 1)]
        self.erratic |= any(self._breaks)

    def _foci_at_breaks(self, factor: int) -> list[Focus]:
        """Find the worst jumps and kinks on an axis through the centre, by fourth differences."""
        problem = self.problem
        low, high = self._paths.range(3.0)[factor]
        x = np.tile(problem.position_of(problem.centre), (_SAMPLES, 1))
        # The ends are left out, since a coefficient such as √v is singular on its bound anyway.
        x[:, factor] = low + (high - low) * np.linspace(0.01, 0.99, _SAMPLES)
        times = np.array([[0.1], [0.5], [0.9]]) * problem.maturity
        roughness = np.zeros(_SAMPLES - 4)
        for values in problem.coefficients(problem.state_at(x), times):
            lines = np.moveaxis(values, 1, -1).reshape(-1, _SAMPLES)
            sizes = np.maximum(np.abs(lines).max(axis=1, keepdims=True), 1e-300)
            roughness = np.maximum(roughness, np.abs(np.diff(lines / sizes, 4)).max(axis=0))
        foci: list[Focus] = []
        while roughness.max() > _ROUGH and len(foci) < _MOST_BREAKS:
            worst = int(roughness.argmax())
            at = float(x[worst + 2, factor])
            foci.append(Focus(at, at, _WIDTH_AT_A_BREAK * self._paths.deviations[factor]))
            roughness[max(worst - 20, 0) : worst + 20] = 0
        return foci

    def nearby(self) -> Array:
        """Return states about two standard deviations from the given ones."""
        return self.problem.state_at(self.around(2.0))

    def _ends(self, tail_exponent: float) -> Array:
        ends = self._paths.range(math.sqrt(2 * tail_exponent))
        if self.problem.barrier_lines:
            ends[0] = self.problem.beyond_barriers(*ends[0])
        elif self.problem.barrier:
            # The domain ends at a barrier even if paths do not get there.
            ends[0] = np.where(
                [level is None for level in (self.problem.barrier.lower, self.problem.barrier.upper)],
                ends[0],
                self._limits[0],
            )
        return np.clip(ends, self._limits[:, :1], self._limits[:, 1:])

    def axes(self, level: Level) -> tuple[Array, Array]:
        """Return nodes whose grading deepens with the degree, where the solution may be singular."""
        problem = self.problem
        axes = []
        shrink = level.grading_factor if self.singular else 1.0
        for factor, (low, high) in enumerate(self._ends(level.tail_exponent).tolist()):
            at_starts, *others = problem.foci(factor, low, high)
            foci = [at_starts, *(focus._replace(width=focus.width / shrink) for focus in others)]
            foci += self._breaks[factor]
            kinks = [
                math.log(k) if problem.lognormal[factor] else k
                for k in problem.kinks(factor)
                if k > problem.bounds[factor, 0]
            ]
            least_density = (
                1 / (_LONGEST_LOG_CELL * _DENSITY) if problem.lognormal[factor] else 1 / (high - low)
            )
            axes.append(
                graded_axis(
                    foci,
                    anchors_within(low, high, kinks),
                    density=_DENSITY * level.density,
                    least_density=least_density,
                )
            )
        return axes[0], axes[1]

    def around(self, distance: float) -> Array:
        """Return points up to `distance` standard deviations from each state, and within the limits."""
        x = self._x + distance * self._paths.deviations * AROUND[:, None]
        return np.clip(x, (self._x + self._limits[:, 0]) / 2, (self._x + self._limits[:, 1]) / 2)

    def position(self, y: Array) -> Array:
        """Return y, which holds the positions already."""
        return y

    def truncation(self, tail_exponent: float) -> float:
        """Return the largest payoff on the boundary, times the probability of getting there."""
        first, second = (np.linspace(low, high, 17) for low, high in self._ends(tail_exponent))
        states = self.problem.state_at(np.stack(np.meshgrid(first, second), axis=-1))
        largest = float(np.abs(self.problem.pays(states)).max())
        return largest * self._paths.compounding * math.exp(-tail_exponent)


class TriangleEngine(Engine):
    """Bernstein triangles of rising degree, for any model with two factors."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether there are two factors."""
        return problem.factors == 2

    def attempts(
        self, problem: TwoFactorProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield each level."""
        return triangle_attempts(PathDomain(with_found_kinks(problem, states), states), tol)
