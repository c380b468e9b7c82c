"""Quadratic Lagrange elements whose masses are lumped by Simpson's rule.

The unknowns are then the values at nodes and midpoints, and early exercise is a bound on each of them.
"""

import dataclasses
from functools import cached_property, partial

import numpy as np

from ....fem.elements.line_lagrange import ElementLineLagrange
from ....fem.quadrature import lobatto
from ....pde.derivatives import Derivatives
from ....stepping import kernels
from ....stepping.interval_layer import exercise_obstacle
from ....stepping.profiles import Profile
from ....util.arrays import Array
from .cells import CompiledLayer, UnitCell, unit_cell

_SIMPSON = lobatto(3)


def quadratic_cell() -> UnitCell:
    """Return the element's unit cell."""
    return unit_cell(ElementLineLagrange, 2)


def with_midpoints(nodes: Array) -> Array:
    """Put the midpoints between the nodes, along the last axis."""
    points = np.empty((*nodes.shape[:-1], 2 * nodes.shape[-1] - 1))
    points[..., ::2] = nodes
    points[..., 1::2] = (nodes[..., 1:] + nodes[..., :-1]) / 2
    return points


def by_cell(values: Array) -> Array:
    """Repeat the values at inner nodes, as `Cells` keeps them."""
    cells = np.empty((len(values) // 2, 3))
    cells[:, 0] = values[:-1:2]
    cells[:, 1] = values[1::2]
    cells[:, 2] = values[2::2]
    return cells.ravel()


def _gathered(entries: Array) -> Array:
    """Sum each cell's three entries, on the last axis, into the nodes and midpoints."""
    total = np.zeros((*entries.shape[:-2], 2 * entries.shape[-2] + 1))
    total[..., :-1:2] = entries[..., 0]
    total[..., 1::2] = entries[..., 1]
    total[..., 2::2] += entries[..., 2]
    return total


def lumped_bands(matrices: Array, widths: Array) -> Array:
    """Return the five diagonals, by rows, of M⁻¹A, for each set of cell matrices along the first axis."""
    size = 2 * matrices.shape[1] + 1
    bands = np.zeros((len(matrices), size, 5))
    for row in range(3):
        bands[:, row : size - 2 + row : 2, 2 - row : 5 - row] += matrices[:, :, row]
    return bands / _gathered(widths * _SIMPSON[1])[..., None]


@dataclasses.dataclass(frozen=True)
class LumpedLayer(CompiledLayer):
    """A layer of these elements."""

    @cached_property
    def points(self) -> Array:
        """The nodes and the midpoints."""
        return with_midpoints(self.space.nodes)

    @cached_property
    def obstacle(self) -> Array:
        """What exercise pays at the points."""
        if self.waiting:
            return np.full(len(self.points), -np.inf)
        return exercise_obstacle(self.equation.problem, self.equation.coordinates.spot(self.points))

    @cached_property
    def direction(self) -> slice:
        """The order of the points that puts the exercise region first, as the projected sweep prefers."""
        pays = np.isfinite(self.obstacle)
        return slice(None, None, -1 if pays[-2] and not pays[1] else 1)

    @cached_property
    def order(self) -> slice | Array:
        """The point of each row of the sweep. A free end is repeated, to take the kernel's Dirichlet row."""
        if not any(self.free_ends):
            return self.direction
        return np.pad(np.arange(len(self.points)), tuple(map(int, self.free_ends)), "edge")[self.direction]

    @cached_property
    def rows(self) -> slice | Array:
        """The row of the sweep that solves for each point."""
        if not any(self.free_ends):
            return self.direction
        count = len(self.points)
        rows = np.arange(count + sum(self.free_ends))[self.direction]
        return rows[self.free_ends[0] :][:count]

    def values(self, profile: Profile) -> Array:
        """Return the lumped projection of a profile: its own values, except in cells with a kink."""
        return _gathered(self.moments(profile, _SIMPSON)) / _gathered(self.space.widths * _SIMPSON[1])

    def bands(self, times: Array) -> Array:
        """Return the diagonals of M⁻¹A, in `order`, at each time or, if it is constant, just once."""
        widths = self.space.widths
        bands = lumped_bands(self.operators(times, discounting=False), widths)
        # The discounting is lumped like the mass.
        discount = self.equation.problem.discount_in_time(times[:, None] if len(times) else 0.0)
        if discount is None:
            weights = widths * _SIMPSON[1]
            discount = _gathered(self.terms(times, _SIMPSON[0])[2] * weights) / _gathered(weights)
        bands[:, :, 2] += discount
        return np.ascontiguousarray(bands[:, self.order][..., self.direction])

    def profile(self, u: Array, t: float, rate: Array | None = None) -> Profile:
        """Return the price. Today's has the payoff's Greeks where exercised, and recovered ones elsewhere."""
        plain = super().profile(u, t, rate)
        if t > 0:
            return plain
        return Profile(plain.value, partial(self._recovered_derivatives, u, plain))

    def _recovered_derivatives(self, u: Array, plain: Profile, spots: Array) -> Derivatives:
        problem = self.equation.problem
        low, high = self.equation.domain
        values = np.append(u.reshape(-1, 3)[:, :2], u[-1])
        touching = (values <= self.obstacle + 1e-13 * np.abs(values)) & (problem.schedule.american_from == 0)
        result = plain.derivatives(spots)
        within = np.minimum(np.maximum(spots, low), high)
        # A quadratic's gamma is only of first order; a quartic through held points does better.
        x = self.equation.coordinates.position(within)
        u_x, u_xx, flag = kernels.series.held_derivatives(self.points, values, touching, x)
        smooth = self.equation.to_derivatives(
            x, 0.0, Derivatives.of_one_factor(result.value, u_x, u_xx, 0 * x)
        )
        held = (flag == 0) & (spots == within)
        result = result.replaced(held, problem.with_theta(within, 0.0, smooth).take(held))
        exercised = (flag == 1) & (spots == within)
        if not exercised.any():
            return result
        return result.replaced(exercised, problem.payoff_derivatives(spots[exercised]))
