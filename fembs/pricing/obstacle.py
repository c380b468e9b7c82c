"""The compiled march for any American contract: quadratic elements on a fixed mesh, and BDF2.

The masses are lumped by Simpson's rule, which makes the constraint a bound on each unknown. Contracts with
the same calendar structure march together, one in each vector lane.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..fem.elements.line_lagrange import ElementLineLagrange
from ..fem.quadrature import lobatto
from ..grids import locate, stencil_matrix
from ..problem.equation import Equation
from ..stepping import events
from ..stepping.contract import exercise_floor
from ..stepping.events import Profile
from ..stepping.schemes.bdf2 import bdf2_weights
from .cells import CellLayer, barrier_sides, lay, live_range, unit_cell

_SIMPSON = lobatto(3)
_NO_BLENDS = np.empty((0, 5))


def _gathered(by_cell: Array) -> Array:
    """Sum each cell's three entries, on the last axis, into the nodes and midpoints."""
    total = np.zeros((*by_cell.shape[:-2], 2 * by_cell.shape[-2] + 1))
    total[..., :-1:2], total[..., 1::2] = by_cell[..., 0], by_cell[..., 1]
    total[..., 2::2] += by_cell[..., 2]
    return total


def _by_cell(values: Array) -> Array:
    return np.column_stack([values[:-1:2], values[1::2], values[2::2]]).ravel()


@dataclasses.dataclass(frozen=True)
class LumpedLayer(CellLayer):
    """A layer of quadratic Lagrange elements, whose unknowns are the values at nodes and midpoints."""

    @cached_property
    def points(self) -> Array:
        """The nodes and the midpoints, in log S."""
        nodes = self.space.nodes
        return np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)

    @cached_property
    def masses(self) -> Array:
        """The diagonal of M."""
        return _gathered(self.space.widths * _SIMPSON[1])

    @cached_property
    def floor(self) -> Array:
        """What exercise pays at the points."""
        if self.waiting:
            return np.full(len(self.points), -np.inf)
        return exercise_floor(self.equation.problem, np.exp(self.points))

    @cached_property
    def direction(self) -> slice:
        """The order of the points that puts the exercise region first, as the sweep likes it."""
        paying = np.isfinite(self.floor)
        return slice(None, None, -1 if paying[-2] and not paying[1] else 1)

    @cached_property
    def _constant_bands(self) -> Array:
        return self._bands(np.empty(0))

    def bands(self, taus: Array) -> Array:
        """Return the five diagonals, by rows and in `direction`, of M⁻¹A at each τ, or once if constant."""
        return self._constant_bands if self.equation.steady else self._bands(taus)

    def _bands(self, taus: Array) -> Array:
        matrices = self.operators(taus)
        # What a row sums to is the discounting, which is lumped like the mass.
        rate = matrices.sum(axis=-1)[:, :1, 1, None, None] / self.masses[1]
        matrices += rate * (self.space.widths[:, :, None] * np.diag(_SIMPSON[1]) - self.space.masses())
        bands = np.zeros((len(matrices), len(self.points), 5))
        for row in range(3):
            bands[:, row : len(self.points) - 2 + row : 2, 2 - row : 5 - row] += matrices[:, :, row]
        return np.ascontiguousarray((bands / self.masses[:, None])[:, self.direction, self.direction])

    def sharpened(self, u: Array, t: float) -> Profile:
        """Return the profile with the payoff itself where exercised, and smooth Greeks elsewhere."""
        problem, points, plain = self.equation.problem, self.points, super().profile(u, t)
        values = np.append(u.reshape(-1, 3)[:, :2], u[-1])
        touching = (values <= self.floor + 1e-13 * np.abs(values)) & (t >= problem.american_from)
        exercised = touching[:-1] & touching[1:]
        runs = np.cumsum(np.diff(exercised, prepend=exercised[0]))

        def held(spots: Array, greeks: bool) -> Array:
            rows = plain.at(spots, greeks)
            inside = np.flatnonzero((spots >= self.equation.domain[0]) & (spots <= self.equation.domain[1]))
            x = np.log(spots[inside])
            theirs = runs[locate(points, x)]
            # A quadratic's gamma is only of first order; a quartic through held points does better.
            for run in np.unique(theirs) if greeks else ():
                first, last = np.flatnonzero(runs == run)[[0, -1]]
                own = slice(first + touching[first], last + 2 - touching[last + 1])
                if own.stop - own.start >= 5:
                    chosen, at = inside[theirs == run], x[theirs == run]
                    u_x, u_xx = (stencil_matrix(points[own], at, order, 5) @ values[own] for order in (1, 2))
                    rows[1:3, chosen] = self.equation.to_greeks(at, 0.0, rows[0, chosen], u_x, u_xx)[1:]
                    rows[3, chosen] = problem.theta(spots[chosen], t, *rows[:3, chosen])
            return rows

        def is_exercised(spots: Array) -> Array:
            low, high = self.equation.domain
            return (
                exercised[locate(points, np.log(np.maximum(spots, low)))] & (spots >= low) & (spots <= high)
            )

        return Profile(events.piecewise(is_exercised, events.paying(problem.payoff), Profile(held)))

    def profile(self, u: Array, t: float) -> Profile:
        """Return the price that the coefficients stand for."""
        return self.sharpened(u, t) if t == 0 else super().profile(u, t)


class Lane(NamedTuple):
    """One contract's share of a march: its equations, its nodes, and the accuracy of each step's solve."""

    equations: Sequence[Equation]
    nodes: Array
    slack: float


def _blends(steps: int) -> tuple[Array, Array]:
    """Return knots on [0, 1] for a changing operator, and its cubic interpolation at the steps."""
    knots = np.linspace(0, 1, 4 + steps // 12)
    weights = stencil_matrix(knots, (np.arange(1, steps + 1) / steps) ** 2, 0, 4)
    return np.clip(knots, 1e-9, 1 - 1e-9), np.column_stack(
        [weights.indices[::4], weights.data.reshape(-1, 4)]
    )


def _inputs(
    layer: Any, profile: Profile, dates: tuple[float, float], steps: int, knots: Array
) -> list[Array]:
    """Return one layer's operators, steps, floor and first values, as the kernel takes them."""
    problem, length = layer.equation.problem, dates[1] - dates[0]
    start, counts = problem.maturity - dates[1], np.arange(1, steps + 1)
    # Steps are uniform in √τ, which is how the exercise boundary moves after expiry or an event.
    ratios = np.append(0.0, (2 * counts[1:] - 1) / (2 * counts[1:] - 3))
    ends = layer.end_values(start + length * (counts / steps) ** 2, dates[0])
    table = np.column_stack(
        [*bdf2_weights(length * (2 * counts - 1) / steps**2, ratios), ends[:, layer.direction]]
    )
    floor = layer.floor if dates[0] >= problem.american_from else np.full_like(layer.floor, -np.inf)
    values = _gathered(layer.moments(profile, _SIMPSON)) / layer.masses
    return [
        layer.bands(start + length * knots),
        table,
        floor[layer.direction].copy(),
        values[layer.direction].copy(),
    ]


def _run(
    inputs: list[list[Array]], blends: Array, slacks: list[float], watched: Array
) -> list[tuple[Array, Array]]:
    """March each contract's inputs, in lanes if there are several; return its values and traces."""
    from ..stepping.kernels.lanes import WIDTH
    from ..stepping.kernels.projected import march_lanes, march_one

    each = [
        [*own, np.array([slack]), np.empty((len(own[1]), len(watched)))]
        for own, slack in zip(inputs, slacks, strict=True)
    ]
    if len(each) == 1:
        operators, table, floor, u, slack, traces = each[0]
        march_one(operators, blends, table, floor, u, slack, watched, traces)
        return [(u, traces)]
    padded = each + each[-1:] * (WIDTH - len(each))
    operators, table, floor, u, slack, traces = (
        np.stack(arrays, axis=-1) for arrays in zip(*padded, strict=True)
    )
    march_lanes(operators, blends, table, floor, u, slack, watched, traces)
    return [(u[:, lane], traces[:, :, lane]) for lane in range(len(each))]


def march_together(lanes: Sequence[Lane], step_counts: Sequence[int]) -> list[Profile]:
    """Return today's prices of contracts with equally many cells and dates; a knock-in must come alone.

    `step_counts` has the steps of each interval between dates, from expiry back.
    """
    cell = unit_cell(ElementLineLagrange, 2)
    contracts: list[Any] = [lay(lane.equations, cell, lane.nodes, LumpedLayer) for lane in lanes]
    intervals = [list(itertools.pairwise(contract.problem.dates))[::-1] for contract in contracts]
    states = [np.empty(0)] * len(lanes)
    slacks = [lane.slack / sum(step_counts) for lane in lanes]
    first = contracts[0].layers[0]
    waiting, watched = contracts[0].layers[1:], np.empty(0, dtype=np.intp)
    if waiting:
        watched = np.arange(len(first.points))[first.direction][
            2 * np.array(live_range(waiting[0].equation, lanes[0].nodes))
        ]
    for steps, *dates in zip(step_counts, *intervals, strict=True):
        knots, blends = (np.empty(0), _NO_BLENDS) if first.equation.steady else _blends(steps)
        profiles = [
            c.profiles(u, own[1], with_kinks=True) for c, u, own in zip(contracts, states, dates, strict=True)
        ]
        inputs = [
            _inputs(c.layers[0], p[0], own, steps, knots)
            for c, p, own in zip(contracts, profiles, dates, strict=True)
        ]
        results = _run(inputs, blends, slacks, watched)
        states = [_by_cell(u[c.layers[0].direction]) for c, (u, _) in zip(contracts, results, strict=True)]
        if waiting:
            second = _inputs(waiting[0], profiles[0][1], dates[0], steps, knots)
            for end in barrier_sides(waiting[0].equation):
                second[1][:, 2 + end] = results[0][1][:, end]
            states[0] = np.append(states[0], _by_cell(_run([second], blends, slacks, watched[:0])[0][0]))
    return [contract.profiles(u, 0.0)[-1] for contract, u in zip(contracts, states, strict=True)]
