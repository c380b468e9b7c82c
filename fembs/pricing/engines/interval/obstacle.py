"""The compiled march for any American contract: lumped quadratic elements on a fixed mesh, and BDF2.

Contracts with the same calendar structure march together, one in each vector lane.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....pde.one_factor_equation import OneFactorEquation
from ....stepping import kernels
from ....stepping.contract import Contract
from ....stepping.kernels import WIDTH
from ....stepping.profiles import Profile
from ....util.arrays import Array
from .cells import CompiledLayer, barrier_sides, contract_on_nodes, end_nodes
from .lumped import LumpedLayer, by_cell, quadratic_cell
from .policy import Policy
from .steps import BDF2Steps, graded_bdf2_steps, in_batches

T = TypeVar("T")

_MAX_ROWS = 400_000
"""The limit on knots times points for the operators that are held in memory at once."""


class Lane(NamedTuple):
    """One contract in a march: its equations, its nodes, and the total error allowed to its steps' solves.

    A contract whose coefficients depend on time marches alone, and brings its own `steps` for each interval.
    """

    equations: Sequence[OneFactorEquation]
    nodes: Array
    solve_tol: float
    steps: Sequence[BDF2Steps] = ()


def _padded_to_lanes(items: Sequence[T]) -> list[T]:
    """Repeat the last item until the lanes are full; a single one marches alone."""
    return [*items] + [items[-1]] * (WIDTH - len(items) if len(items) > 1 else 0)


def _march_columns(arrays: Sequence[Array], blends: Array, watched: Array) -> Array:
    """March the contracts that lie along the last axis of `arrays`, and return their traces.

    `arrays` are the operators, the steps, the obstacle, u and the solves' tolerance, as for
    `projected.march_one`. u is updated in place. The traces are its values at the rows `watched` after each
    step.
    """
    steps, _, count = arrays[1].shape
    traces = np.empty((steps, len(watched), count))
    kernel = kernels.projected.march_one if count == 1 else kernels.projected.march_lanes
    columns = 0 if count == 1 else slice(None)
    operators, table, obstacle, u, solve_tol, own_traces = (
        array[..., columns] for array in (*arrays, traces)
    )
    kernel(operators, blends, table, obstacle, u, solve_tol, watched, own_traces)
    return traces


class _LayerState(NamedTuple):
    """One layer of one contract, on its way back to the event date `start`.

    `u` holds its values after the last step and after the one before, in the order of the sweep.
    """

    layer: LumpedLayer
    start: float
    u: Array
    solve_tol: float

    def inputs(self, steps: BDF2Steps) -> list[Array]:
        """Return the operators, steps, obstacle, values and tolerance, as the kernel takes them."""
        layer = self.layer
        table = np.column_stack(
            [steps.weights, steps.memories, layer.end_values(steps.times, self.start)[:, layer.direction]]
        )
        american = self.start >= layer.equation.problem.schedule.american_from
        obstacle = layer.obstacle[layer.order].copy() if american else np.full(self.u.shape[1], -np.inf)
        return [layer.bands(steps.knots), table, obstacle, self.u, np.array([self.solve_tol])]

    def coefficients(self) -> Array:
        """Return the latest values by cell."""
        return by_cell(self.u[0][self.layer.rows])


def _layer_state(layer: LumpedLayer, profile: Profile, start: float, solve_tol: float) -> _LayerState:
    return _LayerState(layer, start, np.tile(layer.values(profile)[layer.order], (2, 1)), solve_tol)


def _run(inputs: list[list[Array]], blends: Array, watched: Array) -> Array:
    """March each contract's inputs, updating its values; return the first one's traces."""
    if len(inputs) == 1:
        return _march_columns([array[..., None] for array in inputs[0]], blends, watched)[:, :, 0]
    arrays = [np.stack(alike, axis=-1) for alike in zip(*_padded_to_lanes(inputs), strict=True)]
    traces = _march_columns(arrays, blends, watched)
    for lane, own in enumerate(inputs):
        own[3][:] = arrays[3][..., lane]
    return traces[:, :, 0]


def _gathered(
    contract: Contract[CompiledLayer], layer_states: Sequence[_LayerState], numbers: list[int]
) -> Array:
    """Return the coefficients of all the layers, with zeros for one that is not in force."""
    own = dict(zip(numbers, layer_states, strict=True))
    layers = enumerate(contract.layers)
    return np.concatenate(
        [own[k].coefficients() if k in own else np.zeros(each.space.size) for k, each in layers]
    )


def march_together(
    lanes: Sequence[Lane], step_counts: Sequence[int], policy: Policy | None = None
) -> list[Profile]:
    """Return today's prices of contracts with equally many cells and dates.

    A contract with inner barriers has to come alone. `step_counts` has the steps of each interval between
    event dates, from expiry back. With a `policy`, there is one contract, which records its decisions to
    exercise or follows those recorded.
    """
    cell = quadratic_cell()
    contracts: list[Any] = [
        contract_on_nodes(lane.equations, cell, lane.nodes, LumpedLayer) for lane in lanes
    ]
    intervals = [
        list(itertools.pairwise(contract.problem.schedule.event_dates))[::-1] for contract in contracts
    ]
    states = [np.empty(0)] * len(lanes)
    solve_tols = [lane.solve_tol / sum(step_counts) for lane in lanes]
    for index, (count, *dates) in enumerate(zip(step_counts, *intervals, strict=True)):
        numbers = contracts[0].in_force(dates[0][0])
        first, *waiting = (contracts[0].layers[k] for k in numbers)
        watched = np.empty(0, dtype=np.intp)
        if waiting:
            ends = 2 * np.array(end_nodes(waiting[0].equation, lanes[0].nodes))
            watched = np.arange(len(first.points) + sum(first.free_ends))[first.rows][ends]
        layer_states = []
        for contract, u, (start, end), solve_tol in zip(contracts, states, dates, solve_tols, strict=True):
            profiles = contract.profiles(u, end, with_kinks=True, decided=policy is not None)
            pairs = zip(numbers, profiles, strict=True)
            layer_states.append(
                [_layer_state(contract.layers[k], each, start, solve_tol) for k, each in pairs]
            )
        if lanes[0].steps:
            batches = [[some] for some in in_batches(lanes[0].steps[index], _MAX_ROWS // len(first.points))]
        else:
            batches = [[graded_bdf2_steps(start, end, count) for start, end in dates]]
        for steps in batches:
            inputs = [layers[0].inputs(own) for layers, own in zip(layer_states, steps, strict=True)]
            if policy is None:
                traces = _run(inputs, steps[0].blends, watched)
            else:
                traces = policy.march(first, steps[0], inputs[0], watched)
            if waiting:
                second = layer_states[0][1].inputs(steps[0])
                for side in barrier_sides(waiting[0]):
                    second[1][:, 2 + side] = traces[:, side]
                _run([second], steps[0].blends, watched[:0])
        states = [_gathered(*each, numbers) for each in zip(contracts, layer_states, strict=True)]
    return [
        contract.profiles(u, 0.0, decided=policy is not None)[-1]
        for contract, u in zip(contracts, states, strict=True)
    ]
