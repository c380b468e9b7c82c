"""The compiled march for any American contract: lumped quadratic elements on a fixed mesh, and BDF2.

Contracts with the same calendar structure march together, one in each vector lane.
"""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..grids import stencil_matrix
from ..problem.equation import Equation
from ..stepping.events import Profile
from ..stepping.kernels import WIDTH
from ..stepping.schemes.bdf2 import bdf2_weights
from .cells import barrier_sides, lay, live_range
from .lumped import LumpedLayer, by_cell, quadratic_cell

NO_BLENDS = np.empty((0, 5))


class Lane(NamedTuple):
    """One contract's share of a march: its equations, its nodes, and the accuracy of each step's solve."""

    equations: Sequence[Equation]
    nodes: Array
    slack: float


def _blends(steps: int) -> tuple[Array, Array]:
    """Return knots on [0, 1] for a changing operator, and its cubic interpolation at the steps."""
    knots = np.linspace(0, 1, 4 + steps // 12)
    weights = stencil_matrix(knots, unit_steps(steps)[:, 2], 0, 4)
    return np.clip(knots, 1e-9, 1 - 1e-9), np.column_stack(
        [weights.indices[::4], weights.data.reshape(-1, 4)]
    )


@lru_cache(maxsize=256)
def unit_steps(steps: int, power: int = 2) -> Array:
    """Return the BDF2 weight, the memory and the end of each step over an interval of length 1.

    By default the steps are uniform in √τ, which is how the exercise boundary moves away from a kink.
    """
    ends = (np.arange(steps + 1) / steps) ** power
    lengths = np.diff(ends)
    return np.column_stack([*bdf2_weights(lengths, np.append(0.0, lengths[1:] / lengths[:-1])), ends[1:]])


def _inputs(
    layer: Any, profile: Profile, dates: tuple[float, float], steps: int, knots: Array
) -> list[Array]:
    """Return one layer's operators, steps, floor and first values, as the kernel takes them."""
    problem, length, order = layer.equation.problem, dates[1] - dates[0], layer.direction
    start, (weights, memories, shares) = problem.maturity - dates[1], unit_steps(steps).T
    table = np.column_stack(
        [length * weights, memories, layer.end_values(start + length * shares, dates[0])[:, order]]
    )
    floor = layer.floor if dates[0] >= problem.american_from else np.full_like(layer.floor, -np.inf)
    return [
        layer.bands(start + length * knots),
        table,
        floor[order].copy(),
        layer.values(profile)[order].copy(),
    ]


def filling_lanes(items: Sequence[Any]) -> list[Any]:
    """Repeat the last item until the lanes are full; a single one marches alone."""
    return [*items] + [items[-1]] * (WIDTH - len(items) if len(items) > 1 else 0)


def march_columns(arrays: Sequence[Array], blends: Array, watched: Array) -> Array:
    """March the contracts on the last axis of operators, steps, floor, u and slack; return the traces.

    u is updated in place. See `projected.march_one` for the arrays.
    """
    from ..stepping.kernels.projected import march_lanes, march_one

    steps, _, count = arrays[1].shape
    traces = np.empty((steps, len(watched), count))
    kernel, columns = (march_one, 0) if count == 1 else (march_lanes, slice(None))
    operators, table, floor, u, slack, own_traces = (array[..., columns] for array in (*arrays, traces))
    kernel(operators, blends, table, floor, u, slack, watched, own_traces)
    return traces


def _run(
    inputs: list[list[Array]], blends: Array, slacks: list[float], watched: Array
) -> list[tuple[Array, Array]]:
    """March each contract's inputs; return its values and traces."""
    each = filling_lanes([[*own, np.array([slack])] for own, slack in zip(inputs, slacks, strict=True)])
    arrays = [np.stack(alike, axis=-1) for alike in zip(*each, strict=True)]
    traces = march_columns(arrays, blends, watched)
    return [(arrays[3][:, lane], traces[:, :, lane]) for lane in range(len(inputs))]


def march_together(lanes: Sequence[Lane], step_counts: Sequence[int]) -> list[Profile]:
    """Return today's prices of contracts with equally many cells and dates; a knock-in must come alone.

    `step_counts` has the steps of each interval between dates, from expiry back.
    """
    cell = quadratic_cell()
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
        knots, blends = (np.empty(0), NO_BLENDS) if first.equation.steady else _blends(steps)
        profiles = [
            c.profiles(u, own[1], with_kinks=True) for c, u, own in zip(contracts, states, dates, strict=True)
        ]
        inputs = [
            _inputs(c.layers[0], p[0], own, steps, knots)
            for c, p, own in zip(contracts, profiles, dates, strict=True)
        ]
        results = _run(inputs, blends, slacks, watched)
        states = [by_cell(u[c.layers[0].direction]) for c, (u, _) in zip(contracts, results, strict=True)]
        if waiting:
            second = _inputs(waiting[0], profiles[0][1], dates[0], steps, knots)
            for end in barrier_sides(waiting[0].equation):
                second[1][:, 2 + end] = results[0][1][:, end]
            states[0] = np.append(states[0], by_cell(_run([second], blends, slacks, watched[:0])[0][0]))
    return [contract.profiles(u, 0.0)[-1] for contract, u in zip(contracts, states, strict=True)]
