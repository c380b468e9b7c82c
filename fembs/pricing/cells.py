"""A contract on cells, without global matrices: what the compiled marches start from and end in."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..fem.reference import ReferenceCell
from ..fem.weak_form import weak_form
from ..problem.equation import Equation
from ..stepping.contract import Contract, Layer, value_at_barrier
from ..stepping.events import Profile


class Cells(NamedTuple):
    """An element on nodes in log S. Coefficients are kept by cell: left vertex, interior, right vertex."""

    cell: ReferenceCell
    nodes: Array

    @property
    def degree(self) -> int:
        """The element's degree."""
        return self.cell.degree

    @property
    def size(self) -> int:
        """The number of coefficients, with each inner vertex counted twice."""
        return (len(self.nodes) - 1) * self.cell.count

    @property
    def order(self) -> list[int]:
        """The element's local functions, from left to right."""
        return [0, *range(2, self.cell.count), 1]

    def matrices(self, form: Any, **coefficients: Any) -> Array:
        """Return the cell matrices of a form."""
        order = self.order
        return self.cell.cell_matrices(form, self.nodes, **coefficients).take(order, -1).take(order, -2)


@dataclasses.dataclass(frozen=True)
class CellLayer(Layer):
    """A layer that is evaluated and integrated by compiled loops."""

    space: Any

    def derivatives(self, u: Array, x: Array, count: int) -> Array:
        """Return the first `count` of u, u_x and u_xx."""
        from ..stepping.kernels.series import piecewise_jets

        cell = self.space.cell
        series = u.reshape(-1, cell.count) @ cell.series.T[self.space.order]
        return piecewise_jets(self.space.nodes, series, x)[:count]

    def moments(self, profile: Profile, rule: tuple[Array, Array]) -> Array:
        """Return ∫ V v dx on each cell, by a quadrature rule on every piece between nodes and kinks."""
        from ..stepping.kernels.series import legendre_moments

        nodes, cell = self.space.nodes, self.space.cell
        ends = np.sort(np.concatenate([nodes, self.equation.positions_inside(profile.kinks)]))
        lengths = (ends[1:] - ends[:-1])[:, None]
        x = (ends[:-1, None] + lengths * rule[0]).ravel()
        weighted = profile.value(np.exp(x)) * (lengths * rule[1]).ravel()
        return legendre_moments(nodes, x, weighted, cell.count) @ cell.series[:, self.space.order]

    def operators(self, taus: Array) -> Array:
        """Return the operator's cell matrices at each τ or, if it is constant, just once."""
        steady = self.equation.steady
        when = 0.0 if steady else taus.reshape(-1, 1, 1)
        form, coefficients = weak_form(self.equation, self.space.cell, self.space.nodes, when)
        matrices = self.space.matrices(form, **coefficients)
        return matrices[None] if steady else matrices

    def end_values(self, taus: Array, start: float) -> Array:
        """Return the two boundary values at each τ of the interval that begins at the date `start`.

        At a knock-in's barriers they are left to the caller.
        """
        problem, barrier = self.equation.problem, self.equation.problem.barrier
        times = problem.maturity - taus
        if self.waiting:
            assert barrier is not None
            return np.outer(barrier.rebate * problem.discount(times, problem.maturity), [1, 1])
        values = self.equation.far_field.between_dates(np.array(self.equation.domain), times, start)
        for end, level in enumerate(
            (barrier.lower, barrier.upper) if barrier and barrier.knock == "out" else ()
        ):
            if level is not None:
                values[:, end] = value_at_barrier(problem, level, start)
        return values


def lay(
    equations: Sequence[Equation], cell: ReferenceCell, nodes: Array, kind: type[CellLayer] = CellLayer
) -> Contract:
    """Put a contract on nodes. A knock-in's second layer takes those between its barriers."""
    layers = [kind(equations[0], Cells(cell, nodes))]
    if len(equations) > 1:
        low, high = live_range(equations[1], nodes)
        layers.append(kind(equations[1], Cells(cell, nodes[low : high + 1]), waiting=True))
    return Contract(layers)


def live_range(waiting: Equation, nodes: Array) -> list[int]:
    """Return the numbers of the nodes at which a knock-in's second layer ends."""
    return [int(np.abs(nodes - end).argmin()) for end in waiting.bounds]


def barrier_sides(waiting: Equation) -> list[int]:
    """Return which ends of a knock-in's second layer are barriers: 0 for the lower and 1 for the upper."""
    barrier = waiting.problem.barrier
    assert barrier is not None
    return [end for end, level in enumerate((barrier.lower, barrier.upper)) if level is not None]
