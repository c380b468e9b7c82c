"""A mesh of lines, triangles or quadrilaterals, as plain arrays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..util import checks, limits
from ..util.arrays import Array, Function
from .cell_mesh import STRAIGHT, CellMesh, Curves, edge_keys, find_edges
from .maps import CellMaps
from .refinement import curved_only, refine
from .validation import check_cells, check_lines, describe_points, facets_of, first_true
from .writing import write_mesh


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A mesh whose coordinates are spots (and, under Heston, the variance).

    The cells must cover one connected region exactly once, and meet vertex to vertex. Their order and
    orientation are free. Vertices that no cell uses are dropped.

    Parameters
    ----------
    points : array_like
        The vertices, of shape (n, 1) for lines or (n, 2) for two factors.
    cells : array_like
        The vertex numbers of each line, triangle or convex quadrilateral, counted from 0.
    boundaries : mapping
        For each named part of the boundary, the vertex numbers of its facets: shape (k, 1) or (k, 2).
    curves : pair of array_like, optional
        The vertex numbers of the sides that are curved, and the point half way along each, both of shape
        (k, 2). Such a side is the parabola through its three points.
    """

    points: Array
    cells: Array
    boundaries: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    curves: Curves = field(default=STRAIGHT, kw_only=True)

    def __post_init__(self) -> None:
        points = checks.array("each coordinate of the mesh", self.points)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or points.shape[1] not in (1, 2):
            raise InputError(f"points of a mesh must have shape (n, 1) or (n, 2), not {points.shape}")
        count, dimension = points.shape
        cells = _vertex_numbers("cells", self.cells, (2,) if dimension == 1 else (3, 4), count)
        checks.instance("boundaries", self.boundaries, Mapping, "{'barrier': [[0, 1], [1, 2]]}")
        boundaries = {
            str(name): _vertex_numbers(f"boundary {name!r}", facets, (dimension,), count)
            for name, facets in self.boundaries.items()
        }

        used = np.bincount(cells.ravel(), minlength=count) > 0
        if dimension == 1:
            check_lines(points, cells)
        else:
            check_cells(points, cells)
        _check_boundaries(points, cells, boundaries)

        curves = _checked_curves(self.curves, points, cells)

        number = np.cumsum(used) - 1
        object.__setattr__(self, "curves", Curves(_frozen(number[curves.sides]), _frozen(curves.midpoints)))
        object.__setattr__(self, "points", _frozen(points[used]))
        object.__setattr__(self, "cells", _frozen(number[cells]))
        object.__setattr__(self, "boundaries", {name: _frozen(number[b]) for name, b in boundaries.items()})

    def __repr__(self) -> str:
        kind = {2: "lines", 3: "triangles", 4: "quadrilaterals"}[self.cells.shape[1]]
        extent = " × ".join(f"[{axis.min():g}, {axis.max():g}]" for axis in self.points.T)
        curved = f" with {len(self.curves.sides):,} curved sides" if len(self.curves.sides) else ""
        return f"<Mesh of {len(self.cells):,} {kind}{curved} in {extent}, boundaries {list(self.boundaries)}>"

    def refined(self, times: int = 1) -> "Mesh":
        """Return the mesh with each line halved, or each other cell divided in four, so many times.

        Named boundaries and curves are kept. The result may have up to 2,000,000 cells.
        """
        times = checks.integer("times", times, at_least=0, at_most=64)
        if (count := len(self.cells) * 2 ** (self.points.shape[1] * times)) > limits.MAX_CELLS:
            raise InputError(
                f"times is {times}, which makes {count:,} cells, and the limit is {limits.MAX_CELLS:,}; "
                "refine fewer times"
            )
        mesh = self
        for _ in range(times):
            mesh = mesh._refined_once()
        return mesh

    def _refined_once(self) -> "Mesh":
        if self.points.shape[1] == 2:
            finer = refine(cell_mesh(self))
            return Mesh(finer.points, finer.cells, boundaries=finer.boundaries, curves=finer.curves)
        middles = len(self.points) + np.arange(len(self.cells))
        halves = np.column_stack([self.cells[:, 0], middles, middles, self.cells[:, 1]]).reshape(-1, 2)
        points = np.vstack([self.points, self.points[self.cells].mean(axis=1)])
        return Mesh(points, halves, boundaries=self.boundaries)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the mesh as ``.msh``, ``.vtu`` or ``.vtk``, with its boundaries and curves.

        `read_mesh` reads each of these back.
        """
        write_mesh(path, cell_mesh(self))


@dataclass(frozen=True, eq=False, repr=False)
class DrawnMesh(Mesh):
    """A mesh that was made in the `coordinates` of a solve, and whose points were then mapped to states.

    Its sides are straight, or parabolas, in those coordinates, so it is refined there. `logarithms` lists
    the factors whose coordinate is their logarithm.
    """

    coordinates: str = field(kw_only=True)
    logarithms: Sequence[int] = field(kw_only=True)

    def __post_init__(self) -> None:
        """Skip the checks, which take sides to be straight in the states and so might refuse sound cells."""

    @classmethod
    def of(cls, positions: CellMesh, coordinates: str, logarithms: Sequence[int]) -> "DrawnMesh":
        """Turn a mesh of positions into one of states."""
        states = positions.mapped(partial(_on_columns, np.exp, logarithms))
        return cls(
            states.points,
            states.cells,
            boundaries=states.boundaries,
            curves=states.curves,
            coordinates=coordinates,
            logarithms=logarithms,
        )

    def _refined_once(self) -> Mesh:
        positions = cell_mesh(self).mapped(partial(_on_columns, np.log, self.logarithms))
        return self.of(refine(positions), self.coordinates, self.logarithms)


def _on_columns(function: Function, columns: Sequence[int], points: Array) -> Array:
    result = points.astype(float)
    result[:, columns] = function(points[:, columns])
    return result


def cell_mesh(mesh: Mesh) -> CellMesh:
    """Return a mesh's arrays. The points stay states."""
    return CellMesh(mesh.points, mesh.cells, mesh.boundaries, mesh.curves)


def _checked_curves(given: object, points: Array, cells: Array) -> Curves:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"curves must be a pair (sides, midpoints), not {given!r:.80}")
    midpoints = checks.array("each midpoint of the curves", given[1])
    if not midpoints.size and not np.size(given[0]):
        return STRAIGHT
    sides = _vertex_numbers("curves", given[0], (2,), len(points))
    if midpoints.shape != sides.shape or points.shape[1] != 2:
        raise InputError(
            f"curves need a mesh in two dimensions, and a midpoint (x, y) for each of their {len(sides)} "
            f"sides; the midpoints have shape {midpoints.shape}"
        )
    if (k := first_true(find_edges(facets_of(cells), sides) < 0)) is not None:
        ends = describe_points(*points[sides[k]])
        raise InputError(f"the curve between {ends} is no side of any cell; leave it out")
    first = find_edges(sides, sides)
    differ = (np.abs(midpoints - midpoints[first]) > 1e-9 * np.ptp(points, axis=0)).any(axis=1)
    if (k := first_true(differ)) is not None:
        ends = describe_points(*points[sides[k]])
        raise InputError(f"the side {ends} has two different midpoints; give it one")
    kept = np.unique(first)
    curves = curved_only(points, Curves(sides[kept], midpoints[kept]))
    if (k := first_true(CellMaps(CellMesh(points, cells, {}, curves)).orientations() == 0)) is not None:
        corners = describe_points(*points[cells[k]])
        raise InputError(
            f"the cell {corners} of the mesh folds over, since a side is curved too strongly; "
            "use smaller cells there (in Gmsh, try Mesh.HighOrderOptimize = 1)"
        )
    return curves


def _vertex_numbers(name: str, given: ArrayLike, widths: tuple[int, ...], count: int) -> Array:
    numbers = checks.array(f"{name} of the mesh", given)
    if not numbers.size:
        raise InputError(f"{name} of the mesh is empty")
    numbers = numbers.reshape(-1, 1) if widths == (1,) else numbers
    if numbers.ndim != 2 or numbers.shape[1] not in widths:
        shapes = " or ".join(f"(k, {width})" for width in widths)
        raise InputError(f"{name} of the mesh must have shape {shapes}, not {numbers.shape}")
    if (wrong := (numbers < 0) | (numbers >= count) | (numbers % 1 != 0)).any():
        raise InputError(
            f"{name} of the mesh must hold vertex numbers from 0 to {count - 1}, not {numbers[wrong][0]:g}"
        )
    return numbers.astype(np.int64)


def _check_boundaries(points: Array, cells: Array, boundaries: Mapping[str, Array]) -> None:
    if not boundaries:
        return
    known = np.sort(edge_keys(facets_of(cells)))
    for name, facets in boundaries.items():
        keys = edge_keys(facets)
        if (stray := known[np.searchsorted(known[:-1], keys)] != keys).any():
            raise InputError(
                f"boundary {name!r} has a part at {describe_points(*points[facets[stray][0]])} that is no "
                "side of any cell; mesh it together with the cells"
            )


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
