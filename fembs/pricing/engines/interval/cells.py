"""Cell matrices, projections and evaluation for the compiled marches, which need no global matrices."""

import dataclasses
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from skfem import BilinearForm

from ....fem import forms
from ....fem.interval.reference import ReferenceCell, own_reference_cell
from ....pde.derivatives import Derivatives
from ....pde.one_factor_equation import OneFactorEquation
from ....pde.sampling import JUMP_MARGIN
from ....stepping import kernels
from ....stepping.contract import Contract
from ....stepping.interval_layer import IntervalLayer, value_at_barrier
from ....stepping.layer import roles_of
from ....stepping.profiles import Profile
from ....util.arrays import Array

_INSET = 1e-10
"""Coefficients are sampled this far inside a cell, so that it sees its own side of a jump."""
END_WEIGHT = 1 / 6
"""The mass of a collocated end, as a share of its cell. It is Simpson's weight, to suit lumped masses."""


class UnitCell:
    """The forms on a cell of width 1, from which those on any cell follow by scaling.

    Local functions run from left to right: vertex, interior, vertex. A coefficient enters through
    its values at `samples`, by way of its interpolant and that interpolant's slope. Where the diffusion a
    jumps by [a] at a node, integrating a u″ v by parts leaves the term [a] u′ v, with u′ the mean of
    both sides.
    """

    def __init__(self, cell: ReferenceCell) -> None:
        self.degree = cell.degree
        self.count = cell.count
        order = [0, *range(2, cell.count), 1]
        self.series = np.ascontiguousarray(cell.series[:, order])
        self.samples, to_values, to_slopes = cell.coefficient_fit

        def matrices(form: BilinearForm, **coefficients: float | Array) -> Array:
            each = cell.cell_matrices(form, np.array([0.0, 1.0]), **coefficients)
            return each.take(order, -1).take(order, -2).reshape(-1, cell.count**2)

        values = to_values[:, None]
        slopes = to_slopes[:, None]
        self.mass = matrices(forms.mass)
        ends = np.array([0.0, 1.0])
        at_ends = cell.tabulate(ends)[:, order, None] * cell.tabulate(ends, 1)[:, None, order]
        self.end_slopes = cell.tabulate(ends, 1)[:, order]
        # Rows for a/h, for b and for c h at each sample, and for [a]/2h at each end.
        self.operator = np.vstack(
            [
                matrices(forms.log_operator, diffusion=values, drift=-slopes, rate=0.0),
                matrices(forms.log_operator, diffusion=0.0, drift=values, rate=0.0),
                matrices(forms.log_operator, diffusion=0.0, drift=0.0, rate=values),
                at_ends.reshape(2, -1),
            ]
        )


@cache
def unit_cell(family: type, degree: int) -> UnitCell:
    """Tabulate one of our elements."""
    return UnitCell(own_reference_cell(family, degree))


class Cells:
    """An element on nodes along an axis. Coefficients are kept by cell, so inner vertices appear twice."""

    def __init__(self, cell: UnitCell, nodes: Array) -> None:
        self.cell = cell
        self.nodes = nodes
        self.degree = cell.degree
        self.widths = (nodes[1:] - nodes[:-1])[:, None]
        self.size = len(self.widths) * cell.count

    def masses(self) -> Array:
        """Return the cell matrices of M."""
        return (self.widths * self.cell.mass).reshape(-1, self.cell.count, self.cell.count)


@dataclasses.dataclass(frozen=True)
class CompiledLayer(IntervalLayer):
    """A layer that is evaluated and integrated by compiled loops."""

    space: Cells  # type: ignore[assignment]

    def _series_at(self, u: Array, x: Array) -> Array:
        cell = self.space.cell
        series = u.reshape(-1, cell.count) @ cell.series.T
        return kernels.series.piecewise_derivatives(self.space.nodes, series, x)

    def interpolate(self, u: Array, x: Array) -> Array:
        """Return u at positions x."""
        return self._series_at(u, x)[0]

    def differentiate(self, u: Array, x: Array) -> Derivatives:
        """Return u and its derivatives at positions x."""
        value, u_x, u_xx = self._series_at(u, x)
        return Derivatives.of_one_factor(value, u_x, u_xx, np.zeros(len(x)))

    def moments(self, profile: Profile, rule: tuple[Array, Array]) -> Array:
        """Return ∫ V v dx on each cell, by a quadrature rule on every piece between nodes and kinks."""
        nodes = self.space.nodes
        cell = self.space.cell
        ends = np.sort(np.concatenate([nodes, self.equation.positions_inside(profile.kinks)]))
        lengths = (ends[1:] - ends[:-1])[:, None]
        x = ends[:-1, None] + lengths * rule[0]
        # Points on a piece's ends are moved just inside, so that it sees its own side of a jump.
        spots = self.equation.coordinates.spot(x if rule[0][0] else x + JUMP_MARGIN * np.sign(0.5 - rule[0]))
        weighted = profile.value(spots.ravel()).reshape(x.shape) * (lengths * rule[1])
        return kernels.series.legendre_moments(nodes, x, weighted, cell.count) @ cell.series

    @property
    def free_ends(self) -> tuple[bool, bool]:
        """Whether each end takes no condition."""
        lower, upper = self.equation.free_ends
        return lower and "lower" not in self.barriers, upper and "upper" not in self.barriers

    @property
    def collocated(self) -> list[int]:
        """The attainable ends, as 0 or −1. There the equation is collocated in place of the vertex's row."""
        return [-end for end in (0, 1) if self.free_ends[end] and end in self.equation.attainable_ends]

    def terms(self, times: Array, shares: Array) -> tuple[Any, Any, Any]:
        """Return a, b and c in u_τ = a u_xx + b u_x − c u, at the fractions `shares` of each cell.

        The first axis is that of the calendar times, and has the length 1 if the coefficients are constant.
        """
        equation = self.equation
        widths = self.space.widths
        when = np.zeros((1, 1, 1)) if equation.steady else times.reshape(-1, 1, 1)
        if not equation.problem.surfaces:
            # The coefficients do not depend on the state.
            return equation.problem.terms_in(equation.coordinates, self.space.nodes, when)

        inset = np.minimum(_INSET, widths / 1000)
        x = self.space.nodes[:-1, None] + inset + (widths - 2 * inset) * shares
        return equation.problem.terms_in(equation.coordinates, x, when)

    def operators(self, times: Array, *, discounting: bool = True) -> Array:
        """Return the operator's cell matrices at each calendar time or, if it is constant, just once."""
        cell = self.space.cell
        widths = self.space.widths
        diffusion, drift, discount = self.terms(times, cell.samples)
        count = len(cell.samples)
        length = 1 if self.equation.steady else times.size
        weights = np.zeros((length, len(widths), len(cell.operator)))
        weights[..., :count] = diffusion / widths
        weights[..., count : 2 * count] = drift
        if discounting:
            weights[..., 2 * count : -2] = discount * widths
        if self.equation.problem.surfaces:
            half_jumps = (diffusion[:, 1:, 0] - diffusion[:, :-1, -1]) / 2
            weights[:, 1:, -2] = half_jumps / widths[1:, 0]
            weights[:, :-1, -1] = half_jumps / widths[:-1, 0]
        matrices = weights.reshape(-1, len(cell.operator)) @ cell.operator
        matrices = matrices.reshape(length, -1, cell.count, cell.count)
        for end in self.collocated if self.equation.problem.surfaces else ():
            when = np.zeros(1) if self.equation.steady else times.ravel()
            _, drift, discount = self.equation.problem.terms_in(
                self.equation.coordinates, self.space.nodes[[end]], when
            )
            matrices[:, end, end] = -drift[:, None] * cell.end_slopes[end] * END_WEIGHT
            matrices[:, end, end, end] += discounting * discount * widths[end, 0] * END_WEIGHT
        return matrices

    def end_values(self, times: Array, start: float) -> Array:
        """Return the two boundary values at calendar times of the interval that begins at the date `start`.

        At a knock-in's barriers they are left to the caller.
        """
        values = self.far_field.between_dates(np.array(self.equation.domain), times, start)
        for end, level in self.barriers.items() if not self.waiting else ():
            values[:, int(end == "upper")] = value_at_barrier(self.equation.problem, level, start)
        return values


def contract_on_nodes(
    equations: Sequence[OneFactorEquation],
    cell: UnitCell,
    nodes: Array,
    kind: type[CompiledLayer] = CompiledLayer,
) -> Contract[CompiledLayer]:
    """Put a contract on nodes. A layer that ends at inner barriers takes only the nodes between them."""
    layers: list[CompiledLayer] = []
    for equation, role in zip(equations, roles_of(equations[0].problem), strict=True):
        low, high = end_nodes(equation, nodes) if layers else (0, len(nodes))
        layers.append(kind(equation, Cells(cell, nodes[low : high + 1]), role))
    return Contract(layers)


def end_nodes(equation: OneFactorEquation, nodes: Array) -> list[int]:
    """Return the numbers of the nodes at which a layer ends."""
    return [int(np.abs(nodes - end).argmin()) for end in equation.bounds]


def barrier_sides(layer: IntervalLayer) -> list[int]:
    """Return which ends of a layer are barriers: 0 for the lower and 1 for the upper."""
    return [int(end == "upper") for end in layer.barriers]
