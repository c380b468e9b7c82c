"""Checks that cells tile one connected region: no flat cell, no overlap, no gap and no hanging vertex."""

import numpy as np
from scipy.sparse import coo_array

from ..errors import InputError
from ..util.arrays import Array
from .cell_mesh import edge_keys, sides_of

_ROUNDING = 1e-13
"""The relative rounding error that a coordinate may have. Empirical."""


def first_true(mask: Array) -> int | None:
    """Return the index of the first true entry, or None if there is none."""
    return int(mask.argmax()) if mask.any() else None


def describe_points(*points: Array) -> str:
    """Name vertices by their coordinates, which mean the same in every file format."""
    texts = (", ".join(f"{x:.10g}" for x in point) for point in points)
    return ", ".join(text if len(points[0]) == 1 else f"({text})" for text in texts)


def facets_of(cells: Array) -> Array:
    """Return the ends of each line, or the sides of each cell in its own sense of rotation."""
    return cells.reshape(-1, 1) if cells.shape[1] == 2 else sides_of(cells).reshape(-1, 2)


def check_lines(points: Array, cells: Array) -> None:
    """Raise `InputError` unless the lines form one chain."""
    x = points[:, 0]
    cells = np.take_along_axis(cells, x[cells].argsort(axis=1), axis=1)
    cells = cells[x[cells[:, 0]].argsort()]
    low, high = x[cells].T
    if (k := first_true(high - low <= _ROUNDING * np.abs(high))) is not None:
        raise InputError(f"the mesh has a degenerate cell of no length at {low[k]:.10g}; remove it")
    if (k := first_true(cells[1:, 0] != cells[:-1, 1])) is not None:
        if low[k + 1] < high[k]:
            first, second = (f"[{low[j]:.15g}, {high[j]:.15g}]" for j in (k, k + 1))
            raise InputError(f"the cells {first} and {second} of the mesh overlap; join only neighbours")
        if low[k + 1] > high[k]:
            raise InputError(f"the mesh has a gap from {high[k]:.15g} to {low[k + 1]:.15g}; add a cell there")
        raise InputError(f"the mesh has two vertices at {high[k]:.10g}; merge them")


def check_cells(points: Array, cells: Array) -> None:
    """Raise `InputError` unless the triangles or quadrilaterals cover one region once and meet side to side.

    Once all cells run anticlockwise, the number of cells that cover a point is the winding number of the
    unshared sides about it. So it is enough to check that those sides form loops that never meet, and that
    exactly one loop runs anticlockwise.
    """
    turn = _orientation(*points[cells.T[:3]])
    if cells.shape[1] == 4:
        turns = np.array([_orientation(*points[np.roll(cells, k, axis=1).T[:3]]) for k in range(1, 4)])
        if (k := first_true((turns * turn <= 0).any(axis=0))) is not None:
            raise InputError(
                f"the quadrilateral {describe_points(*points[cells[k]])} of the mesh is not strictly convex, "
                "or its corners are not listed round it; remesh"
            )
    if (k := first_true(turn == 0)) is not None:
        raise InputError(
            f"the mesh has a degenerate triangle of no area, {describe_points(*points[cells[k]])}; remesh"
        )
    sides = facets_of(np.where(turn[:, None] > 0, cells, cells[:, ::-1]))

    # Sorting puts the two copies of a shared side next to each other. They must run in opposite directions.
    keys = 2 * edge_keys(sides) + (sides[:, 0] < sides[:, 1])
    order = keys.argsort()
    keys = keys[order]
    sides = sides[order]
    if (k := first_true(np.diff(keys) == 0)) is not None:
        raise InputError(
            f"cells of the mesh overlap along the side {describe_points(*points[sides[k]])}; remesh"
        )
    shared = np.diff(keys // 2) == 0
    outline = sides[~(np.append(shared, False) | np.append(False, shared))]
    _check_apart(points, outline)
    _check_one_piece(points, outline)


def _orientation(a: Array, b: Array, c: Array) -> Array:
    """Return 1 where a, b, c run anticlockwise, −1 where clockwise, and 0 where they are on a line."""
    bx, by = (b - a).T
    cx, cy = (c - a).T
    x, y = np.abs([a, b, c]).max(axis=0).T
    area = bx * cy - by * cx
    noise = _ROUNDING * (x * (np.abs(by) + np.abs(cy)) + y * (np.abs(bx) + np.abs(cx)))
    return np.sign(area) * (np.abs(area) > noise)


def _check_apart(points: Array, outline: Array) -> None:
    """Check that unshared sides meet only end to end."""
    from scipy.spatial import KDTree

    # If two sides meet, their midpoints are no further apart than the length of the longer one.
    start, end = points[outline.T] / np.ptp(points[outline[:, 0]], axis=0)
    middles = (start + end) / 2
    near = KDTree(middles).query_ball_point(middles, 1.001 * np.hypot(*(end - start).T))
    one = np.repeat(outline, [len(n) for n in near], axis=0)
    other = outline[np.concatenate(near)]
    one, other = np.vstack([one, other]), np.vstack([other, one])
    (a, b), (c, d) = points[one.T], points[other.T]

    turn = _orientation(a, b, c)
    between = ((c - a) * (c - b)).sum(axis=1) <= 0
    if (k := first_true((turn == 0) & between & (one != other[:, :1]).all(axis=1))) is not None:
        raise InputError(
            f"the vertex {describe_points(c[k])} of the mesh lies on the side {describe_points(a[k], b[k])} "
            "without being joined to it; cells must meet side to side (in Gmsh, add Coherence;)"
        )
    crossing = (turn * _orientation(a, b, d) < 0) & (_orientation(c, d, a) * _orientation(c, d, b) < 0)
    if (k := first_true(crossing)) is not None:
        raise InputError(
            f"cells of the mesh overlap: the side {describe_points(a[k], b[k])} crosses "
            f"{describe_points(c[k], d[k])}; remesh"
        )


def _check_one_piece(points: Array, outline: Array) -> None:
    from scipy.sparse.csgraph import connected_components

    starts = outline[:, 0]
    if (k := first_true(np.bincount(starts) > 1)) is not None:
        raise InputError(
            f"the mesh is pinched to a point at {describe_points(points[k])}; fill the gap beside it"
        )
    graph = coo_array((np.ones(len(outline)), tuple(outline.T)), shape=(len(points),) * 2)
    loop = connected_components(graph, directed=False)[1][starts]
    (ax, ay), (bx, by) = (points[ends].T for ends in outline.T)
    outer = np.flatnonzero(np.bincount(loop, (ax + bx) * (by - ay)) > 0)
    if len(outer) > 1:
        first, second = (describe_points(points[starts[loop == each][0]]) for each in outer[:2])
        raise InputError(
            f"the mesh has {len(outer)} pieces that overlap or have a gap between them, such as those at "
            f"{first} and {second}; mesh one connected region"
        )
