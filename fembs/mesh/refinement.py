"""Refining a mesh of either shape, with its curves kept."""

import numpy as np

from ..util.arrays import Array
from .cell_mesh import CellMesh, Curves, distinct_edges, is_off_line, sides_of
from .maps import CellMaps
from .point_location import CellFinder
from .quadrilaterals import refine_quadrilaterals
from .triangulation import refine_triangles

_STRAIGHT = 1e-9
"""A side is straight if it sags by less than this fraction of its length."""


def refine(mesh: CellMesh, marked: Array | None = None) -> CellMesh:
    """Divide the marked cells, or all, in four, and their neighbours as far as they must to conform.

    A curved cell is divided on the reference cell, so that its parts cover it exactly.
    """
    straight = CellMesh(mesh.points, mesh.cells, mesh.boundaries)
    refine_straight = refine_triangles if mesh.cells.shape[1] == 3 else refine_quadrilaterals
    finer = refine_straight(straight, marked)
    if not len(mesh.curves.sides):
        return finer
    edges = distinct_edges(sides_of(finer.cells))[0]
    x = np.vstack([finer.points, finer.points[edges].mean(axis=1)])
    parents, local = CellFinder(CellMaps(straight))(x)
    moved = x + CellMaps(mesh).bulges(local[:, None], parents)[:, 0]
    points, midpoints = np.split(moved, [len(finer.points)])
    points[: len(mesh.points)] = mesh.points
    # Rounding must not move a vertex off a straight side, which may be a bound or a barrier.
    points = np.where(np.abs(points - finer.points) > 1e-13 * np.ptp(points, axis=0), points, finer.points)
    return CellMesh(points, finer.cells, finer.boundaries, curved_only(points, Curves(edges, midpoints)))


def curved_only(points: Array, curves: Curves) -> Curves:
    """Leave out the sides that are straight. Each variable is scaled by the mesh's extent in it."""
    start, end = points[curves.sides.T]
    extent = np.ptp(points, axis=0)
    curved = is_off_line((end - start) / extent, (curves.midpoints - start) / extent, _STRAIGHT)
    return Curves(curves.sides[curved], curves.midpoints[curved])
