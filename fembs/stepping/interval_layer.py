"""A layer on an interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..pde.coordinates import LOG
from ..pde.one_factor import OneFactorProblem
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.problem import warn_of_attainable_bound
from ..pde.sampling import JUMP_MARGIN
from ..pde.system import Discretisation
from ..util.arrays import Array, Matrix
from .boundary import BoundaryCondition, Dirichlet, Neumann, Rows, conditions_for, has_data
from .exercise_region import exercise_intervals
from .layer import Layer
from .profiles import Profile

_ACROSS_A_JUMP = JUMP_MARGIN * np.array([[-1], [0], [1]])
_TOUCHING = 1e-10
"""A value within this fraction of the obstacle counts as on it. It is empirical."""


@dataclass(frozen=True)
class IntervalLayer(Layer):
    """One unknown function of one factor. A continuously monitored barrier is an end of its domain."""

    equation: OneFactorEquation

    @property
    def barriers(self) -> dict[str, float]:
        """The levels of those ends of this layer that are barriers, by the end's name."""
        barrier = self.equation.problem.barrier
        if barrier is None or not self.role.watching:
            return {}
        return {end: getattr(barrier, end) for end in ("lower", "upper") if getattr(barrier, end) is not None}

    def default_condition(self, end: str) -> BoundaryCondition | None:
        """Return the condition at an end that is not a barrier, or None if that end needs none."""
        problem, side = self.equation.problem, int(end == "upper")
        level = self.equation.domain[side]
        if self.equation.free_ends[side]:
            if self.space.has_own_forms and side in self.equation.attainable_ends:
                warn_of_attainable_bound()
            return None
        if level == problem.bounds[0, side] and problem.axis is not LOG:
            raise problem.needs_condition(level)
        # Where the drift carries the solution to this end, Dirichlet data would make a boundary layer.
        return Neumann() if problem.is_inflow(np.array([[level]]), 0)[0] else Dirichlet()

    def boundary_rows(self) -> list[tuple[Array, Rows]]:
        """Return the equations of the ends, with the user's conditions at those that are not barriers."""
        chosen = conditions_for(self.boundary)
        edges = []
        for end, edge in self.space.edges.items():
            condition = self._at_barrier(end) or chosen[end] or self.default_condition(end)
            if condition is not None:
                edges.append((edge.rows, condition.rows(self.space, self.equation, edge, self.far_field)))
        return edges

    def _at_barrier(self, end: str) -> Dirichlet | None:
        if (level := self.barriers.get(end)) is None:
            return None
        return Dirichlet(0.0 if self.waiting else lambda t: value_at_barrier(self.equation.problem, level, t))

    @property
    def has_own_data(self) -> bool:
        """Whether the user gave boundary data."""
        return has_data(self.boundary)

    def on_barriers(self, plain: Discretisation) -> tuple[Array, Matrix]:
        """Return the rows of the ends that are barriers, and the plain layer's values there."""
        edges = [self.space.edges[end] for end in self.barriers]
        points = np.concatenate([edge.points for edge in edges])
        return np.concatenate([edge.rows for edge in edges]), plain.evaluate(points)

    def outside(self, states: Array) -> Array:
        """Tell which spots are outside the domain."""
        low, high = self.equation.domain
        return (states < low) | (states > high)

    def within(self, states: Array) -> Array:
        """Clip a user's spots to the domain, or raise `InputError` if one is outside beyond rounding."""
        low, high = self.equation.domain
        if (outside := (states < low - 1e-12 * abs(low)) | (states > high + 1e-12 * abs(high))).any():
            raise InputError(
                f"spot {states[outside][0]:g} is outside the domain [{low:g}, {high:g}] of this solution; "
                "solve on a wider domain, or use price(), which serves any spot"
            )
        return np.clip(states, low, high)

    def project(self, profile: Profile, t: float) -> Array:
        """Return the coefficients that represent a profile."""
        equation, tau = self.equation, self.equation.problem.maturity - t
        return self.space.project(
            lambda x: equation.to_unknown(x, tau, profile.value(equation.state(x))),
            equation.positions_inside(profile.kinks),
        )

    @cached_property
    def probes(self) -> Array:
        """Spots that are close enough together to bracket every exercise boundary."""
        nodes = self.space.nodes
        per_cell = 2 * self.space.degree
        x = np.interp(np.arange((len(nodes) - 1) * per_cell + 1) / per_cell, np.arange(len(nodes)), nodes)
        return np.clip(self.equation.coordinates.spot(x), *self.equation.domain)

    @cached_property
    def exercise_values(self) -> Array:
        """What exercise pays at each node, with −∞ where it can never be better than holding."""
        nodal = self.space.nodal()
        if nodal.offsets is not None:
            return _tangent_obstacle(self.equation, nodal.points, nodal.offsets)
        return exercise_obstacle(self.equation.problem, self.equation.state(nodal.points))

    def touching_slack(self, payoff: Array) -> Array:
        """Return a rounding error, since the complementarity problem is solved exactly."""
        return _TOUCHING * np.abs(payoff)

    def exercise_intervals(self, held: Profile, t: float) -> Array:
        """Return the intervals of spots in which exercise is optimal, as rows (low, high)."""
        return exercise_intervals(self.equation, self.space, self.probes, held, t)

    def exercised(self, held: Profile, states: Array, t: float) -> Array:
        """Tell which spots lie in the `exercise_intervals`."""
        return np.searchsorted(self.exercise_intervals(held, t).ravel(), states, side="right") % 2 == 1


def value_at_barrier(problem: OneFactorProblem, level: float, t: float) -> float:
    """Return the limit of a knock-out's value: the rebate, or the payoff if exercise can come first."""
    assert problem.barrier is not None
    rebate = problem.barrier.rebate
    if t < problem.schedule.american_from:
        return rebate
    step = 1e-15 * max(abs(level), problem.axis.spot_derivative(level))
    just_inside = level + step if level == problem.barrier.lower else level - step
    return max(rebate, float(problem.payoff(just_inside)))


def _tangent_obstacle(equation: OneFactorEquation, x: Array, offsets: Array) -> Array:
    """Return the lower bound on u + δ u_x at positions x, in money, where δ is `offsets`.

    It is g + δ g_x for the payoff g, whose slope is one-sided in the direction of δ. Hermite elements bound
    these combinations, which are their B-spline coefficients.
    """
    problem, coordinates, spots = equation.problem, equation.coordinates, equation.state(x)
    spots = spots + 4 * JUMP_MARGIN * np.sign(offsets) * problem.axis.spot_derivative(spots)
    slopes = problem.payoff.slope(spots) * coordinates.spot_derivative(
        spots
    ) - coordinates.alpha * problem.payoff(spots)
    rises = offsets * slopes
    # A smooth function cannot follow both tangents at a kink, and would be lifted above it.
    for kink in equation.positions_inside(problem.payoff.kinks):
        rises[(np.abs(x - kink) <= 1e-6 * np.abs(offsets)) & (rises > 0)] = 0.0
    return exercise_obstacle(problem, spots) + rises


def exercise_obstacle(problem: OneFactorProblem, spots: Array) -> Array:
    """Return what exercise pays at the spots, with −∞ where it can never be better than holding."""
    # A spot that touches a jump of the payoff also crosses it, so the better side counts.
    widths = problem.axis.spot_derivative(spots)
    low, high = problem.bounds[0]
    below, payoff, above = problem.payoff(np.minimum(np.maximum(spots + _ACROSS_A_JUMP * widths, low), high))
    payoff = np.where(np.abs(above - below) > 1e-9 * widths, np.maximum(below, above), payoff)
    never_negative = payoff.min() >= 0 and (problem.barrier is None or problem.barrier.rebate >= 0)
    return np.where(payoff > 0, payoff, -np.inf) if never_negative else payoff
