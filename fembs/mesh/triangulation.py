"""Making and refining meshes of straight triangles."""

from typing import Protocol

import numpy as np

from ..util.arrays import Array
from .cell_mesh import CellMesh, areas, distinct_edges, edge_keys, halved_boundaries

# These constants are empirical.
_SNAP = 0.3
"""A vertex slides onto a kink if that is nearer than this fraction of an edge."""
_LEAST_AREA = 0.2
"""A slide is undone if it leaves a cell less than this fraction of its area."""
_ON_LINE = 1e-11
"""A point lies on a kink if the `level_set` there is smaller than this."""
_MAX_ROOT_STEPS = 40


class CoordinateMap(Protocol):
    """What turns the positions x of a mesh into states."""

    def state(self, x: Array) -> Array:
        """Return the states at positions x."""


def triangulated(grid: CellMesh, *, rising: bool = True) -> CellMesh:
    """Halve the cells of a `rectangle` along one diagonal."""
    a, b, c, d = grid.cells.T
    halves = ((a, b, c), (a, c, d)) if rising else ((a, b, d), (b, c, d))
    return CellMesh(grid.points, np.hstack(halves).T, grid.boundaries)


def _edges(cells: Array) -> tuple[Array, Array]:
    """Return the edges in the order of their keys, and for each cell those opposite its vertices."""
    return distinct_edges(cells[:, [[1, 2], [2, 0], [0, 1]]])


def _split(mesh: CellMesh, edges: Array, fractions: Array) -> CellMesh:
    """Put a vertex at a fraction of the way along each of the edges, and divide the cells to match.

    The edges must be sorted by key. A cell with three new vertices is divided in four. One with fewer is
    bisected on the longest of their edges, and its halves are then treated in the same way.
    """
    if not len(edges):
        return mesh
    start, end = mesh.points[edges.T]
    points = np.vstack([mesh.points, start + fractions[:, None] * (end - start)])
    keys = edge_keys(edges)

    def new_vertex(pairs: Array) -> Array:
        place = np.minimum(np.searchsorted(keys, edge_keys(pairs)), len(keys) - 1)
        return np.where(keys[place] == edge_keys(pairs), len(mesh.points) + place, -1)

    cells = mesh.cells
    done = []
    while len(cells):
        pairs = cells[:, [[1, 2], [2, 0], [0, 1]]]
        new = new_vertex(pairs)
        count = (new >= 0).sum(axis=1)
        a, b, c = cells[count == 3].T
        bc, ca, ab = new[count == 3].T
        done += [cells[count == 0], np.hstack([(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]).T]
        (rows,) = np.nonzero(count % 3)
        lengths = np.linalg.norm(points[pairs[rows, :, 0]] - points[pairs[rows, :, 1]], axis=2)
        apex = np.where(new[rows] >= 0, lengths, -1).argmax(axis=1)
        a, b, c = (cells[rows, (apex + k) % 3] for k in range(3))
        cells = np.hstack([(a, b, new[rows, apex]), (a, new[rows, apex], c)]).T

    return CellMesh(points, np.vstack(done), halved_boundaries(mesh.boundaries, new_vertex))


def refine_triangles(mesh: CellMesh, marked: Array | None = None) -> CellMesh:
    """Divide the marked cells, or all, in four. To conform, neighbours split their longest edge."""
    edges, of_cells = _edges(mesh.cells)
    chosen = np.zeros(len(edges), dtype=bool)
    chosen[of_cells if marked is None else of_cells[marked]] = True
    # The two variables may have different units, so each is scaled by the mesh's extent in it.
    start, end = (mesh.points / np.ptp(mesh.points, axis=0))[edges.T]
    lengths = np.linalg.norm(end - start, axis=1)
    longest = of_cells[np.arange(len(of_cells)), lengths[of_cells].argmax(axis=1)]
    while (missing := chosen[of_cells].any(axis=1) & ~chosen[longest]).any():
        chosen[longest[missing]] = True
    return _split(mesh, edges[chosen], np.full(chosen.sum(), 0.5))


def level_set(equation: CoordinateMap, lines: Array, x: Array) -> Array:
    """Return (a S₁ + b S₂ − c) / (|a S₁| + |b S₂| + |c|) at x, with a last axis for the lines (a, b, c)."""
    states = equation.state(x)
    sizes = abs(states) @ abs(lines[:, :2].T) + abs(lines[:, 2]) + 1e-300
    return (states @ lines[:, :2].T - lines[:, 2]) / sizes


def root_between(equation: CoordinateMap, lines: Array, start: Array, end: Array) -> Array:
    """Return the fraction of the way from each start to its end at which its line is crossed."""

    def level(fraction: Array) -> Array:
        states = equation.state(start + fraction[:, None] * (end - start))
        return (states * lines[..., :2]).sum(axis=1) - lines[..., 2]

    # The Illinois form of false position: it keeps a bracket, and is exact at once for a straight kink.
    old, new = np.zeros(len(start)), np.ones(len(start))
    at_old, at_new = level(old), level(new)
    for _ in range(_MAX_ROOT_STEPS):
        step = np.divide(at_new * (new - old), at_new - at_old, out=0 * new, where=at_new != at_old)
        following = np.clip(new - step, 0, 1)
        at_next = level(following)
        flipped = at_next * at_new < 0
        old, at_old = np.where(flipped, new, old), np.where(flipped, at_new, at_old / 2)
        new, at_new = following, at_next
        if np.abs(step).max(initial=0) < 1e-12:
            break
    return new


def align(mesh: CellMesh, equation: CoordinateMap, lines: Array) -> CellMesh:
    """Make the edges of a mesh follow the kinks. Its boundary must consist of straight, named sides.

    A vertex near a kink slides onto it along an edge, unless that would take it off a side or an earlier
    kink. The edges that still cross are split.
    """
    for index, line in enumerate(lines):
        # For each vertex, the sides and the earlier kinks that it lies on.
        held = np.zeros((len(mesh.points), len(mesh.boundaries) + index), dtype=bool)
        for column, facets in enumerate(mesh.boundaries.values()):
            held[facets, column] = True
        held[:, len(mesh.boundaries) :] = np.abs(level_set(equation, lines[:index], mesh.points)) < _ON_LINE
        edges, fractions = _crossings(mesh, equation, line)
        near, far = np.where(fractions < 0.5, edges.T, edges.T[::-1])
        distance = np.minimum(fractions, 1 - fractions)
        (sliding,) = np.nonzero((distance < _SNAP) & (held[near] <= held[far]).all(axis=1))
        sliding = sliding[np.argsort(-distance[sliding])]
        points = mesh.points.copy()
        points[near[sliding]] += distance[sliding, None] * (points[far[sliding]] - points[near[sliding]])
        while (squashed := areas(points, mesh.cells) / areas(mesh.points, mesh.cells) < _LEAST_AREA).any():
            points[mesh.cells[squashed]] = mesh.points[mesh.cells[squashed]]
        mesh = CellMesh(points, mesh.cells, mesh.boundaries)
        mesh = _split(mesh, *_crossings(mesh, equation, line))
    return mesh


def _crossings(mesh: CellMesh, equation: CoordinateMap, line: Array) -> tuple[Array, Array]:
    edges = _edges(mesh.cells)[0]
    levels = level_set(equation, line[None], mesh.points)[edges, 0]
    edges = edges[(levels.min(axis=1) < -_ON_LINE) & (levels.max(axis=1) > _ON_LINE)]
    return edges, root_between(equation, line, *mesh.points[edges.T])
