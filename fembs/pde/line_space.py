"""Nodes on a line, and the part that all one-dimensional spaces share."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import skfem

from ..errors import InputError
from ..mesh.grading import Grading, apportion
from ..mesh.mesh import Mesh
from ..util import checks, limits
from ..util.arrays import Array
from .coordinates import LOG
from .one_factor_equation import OneFactorEquation
from .system import Space

SpaceT = TypeVar("SpaceT", bound="LineSpace")

_MAX_DEFAULT_CELLS = 20_000
_DETAIL_DEVIATIONS = 7.0
"""The solution is taken to be linear further than so many standard deviations from its detail. Empirical."""


@dataclass(frozen=True, kw_only=True, repr=False)
class LineSpace(Space):
    """A space on an interval.

    Parameters
    ----------
    cells : int, optional
        The number of intervals. The default grows with the width of the problem.
    mesh : {"graded", "uniform"}, array_like, Mesh or skfem.MeshLine
        "graded" puts a node on every kink and small cells where the solution has detail. "uniform" has
        equal cells in the chosen coordinates. An array gives the nodes as increasing spots, and sets the
        domain. So do the vertices of a mesh of lines, in any order.
    """

    cells: int | None = None
    mesh: Any = "graded"
    resolution: ClassVar[float] = 8.0
    """Cells per unit of `Grading.measure`, by default."""

    def __post_init__(self) -> None:
        if self.cells is not None:
            checks.integer("cells", self.cells, at_least=1, at_most=limits.MAX_CELLS)
        if isinstance(self.mesh, str):
            checks.choice("mesh", self.mesh, {"graded": None, "uniform": None})
            return
        given = _spots_of(self.mesh) if isinstance(self.mesh, Mesh | skfem.Mesh) else self.mesh
        spots = checks.array("mesh", given)
        if spots.ndim != 1 or not 2 <= len(spots) <= limits.MAX_CELLS + 1:
            raise InputError(
                f"mesh must list from 2 to {limits.MAX_CELLS + 1:,} spots, but has shape {spots.shape}"
            )
        if (backwards := np.flatnonzero(np.diff(spots) <= 0)).size:
            first, second = spots[backwards[0] : backwards[0] + 2]
            raise InputError(f"mesh must be strictly increasing, but {second:g} follows {first:g}; sort it")
        if self.cells not in (None, len(spots) - 1):
            raise InputError(f"cells is {self.cells}, but the mesh has {len(spots) - 1}; leave cells out")
        object.__setattr__(self, "mesh", tuple(spots.tolist()))

    @property
    def extent(self) -> tuple[float, float] | None:
        """The domain that a given mesh fixes."""
        return None if isinstance(self.mesh, str) else (self.mesh[0], self.mesh[-1])

    @property
    def unknowns_per_cell(self) -> int:
        """How many unknowns each further cell brings."""
        return 1

    def cell_count(self, equation: OneFactorEquation) -> int:
        """Return the number of cells, without making them."""
        if not isinstance(self.mesh, str):
            return len(self.mesh) - 1
        if self.cells is not None:
            return self.cells
        measure = np.ptp(Grading(equation.problem.scales.foci).measure(_anchors(equation)))
        if self.mesh == "uniform":
            # Equal cells must all be about as small as the graded ones at the strike.
            spot = equation.problem.landmark
            dx_ds = equation.coordinates.position_derivatives(spot)[0]
            x_per_axis_unit = equation.problem.axis.spot_derivative(spot) * dx_ds
            uniform = np.ptp(equation.bounds) / (2 * x_per_axis_unit * equation.problem.scales.deviation)
            measure = max(measure, uniform)
        return min(math.ceil(self.resolution * max(measure, 2)), _MAX_DEFAULT_CELLS)

    def nodes(self, equation: OneFactorEquation) -> Array:
        """Return the nodes as positions x."""
        cells = self.cell_count(equation)
        if self.mesh == "uniform":
            return np.linspace(*equation.bounds, cells + 1)
        if self.mesh != "graded":
            # A barrier cuts a given mesh.
            low, high = equation.bounds
            return np.concatenate([[low], equation.positions_inside(self.mesh), [high]])
        nodes = self.graded_nodes(equation, cells)
        nodes[[0, -1]] = equation.bounds
        return nodes

    def graded_nodes(self, equation: OneFactorEquation, cells: int) -> Array:
        """Return the positions x of the graded mesh."""
        anchors = _anchors(equation)
        grading = Grading(equation.problem.scales.foci)
        if cells < len(anchors) - 1:
            anchors = anchors[[0, -1]]
        counts = apportion(cells, np.diff(grading.measure(anchors)))
        spots = equation.problem.axis.spot(grading.nodes(anchors, counts))
        nodes = equation.coordinates.position(spots)
        if len(anchors) > 2:
            # The changes of variable have moved the nodes off the kinks by rounding.
            for kink in equation.positions_inside(equation.problem.mesh_kinks):
                nodes[np.abs(nodes - kink).argmin()] = kink
        return nodes

    def with_nodes(self: SpaceT, spots: Array) -> SpaceT:
        """Return the same method on a mesh of the given spots."""
        return dataclasses.replace(self, cells=None, mesh=spots)


def _spots_of(mesh: Mesh | skfem.Mesh) -> Array:
    points, cells = (mesh.points, mesh.cells) if isinstance(mesh, Mesh) else (mesh.p.T, mesh.t.T)
    if points.shape[1] != 1:
        shapes = "triangles" if cells.shape[1] == 3 else "cells of several dimensions"
        raise InputError(f"mesh is made of {shapes}, but this space is on a line; use a mesh of lines")
    spots = np.sort(points[np.unique(cells), 0])
    if len(spots) != len(cells) + 1:
        raise InputError(
            f"mesh has {len(cells):,} cells on {len(spots):,} vertices, so it is not one interval; "
            "join its cells"
        )
    return spots


def _anchors(equation: OneFactorEquation) -> Array:
    """Return the positions on the problem's axis that must be nodes: the ends and the kinks."""
    low, high = equation.domain
    kinks = equation.coordinates.spot(equation.positions_inside(equation.problem.mesh_kinks))
    if low == 0 and equation.problem.axis is LOG:
        # The first cell is stretched down to S = 0, where the solution is linear.
        scales = equation.problem.scales
        start = min(start for start, _ in scales.detail_intervals(_DETAIL_DEVIATIONS))
        if start == -math.inf:
            start = scales.path_range(math.inf, -math.inf, _DETAIL_DEVIATIONS)[0]
        low = min(math.exp(start), high / 2, *kinks / 2)
    return equation.problem.axis.position(np.array([low, *kinks, high]))
