"""Orienting and refining meshes of straight quadrilaterals."""

import numpy as np
from scipy.sparse import coo_array

from ..util.arrays import Array
from .cell_mesh import CellMesh, distinct_edges, find_edges, halved_boundaries

_PARALLEL_SIDES = np.array([[[0, 1], [3, 2]], [[0, 3], [1, 2]]])
"""The two sides along each axis of the reference square, in its direction."""


def _components(links: Array, count: int) -> Array:
    """Label the connected components of the graph whose edges are the pairs in `links`."""
    from scipy.sparse.csgraph import connected_components

    first, second = links.reshape(-1, 2).T
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def oriented(cells: Array) -> Array:
    """List each cell's corners so that neighbours run the same way along the side that they share.

    Opposite sides of a cell are parallel, so a direction passes from edge to edge along each strip of cells.
    In the plane no strip can come back reversed.
    """
    sides = cells[:, _PARALLEL_SIDES]
    edges, numbers = distinct_edges(sides)
    # Each edge is two items, one for each direction.
    directed = 2 * numbers + (sides[..., 0] > sides[..., 1])
    labels = _components(np.stack([directed, directed ^ 1]), 2 * len(edges))
    backwards = labels[directed[..., 0]] > labels[directed[..., 0] ^ 1]
    cells = np.where(backwards[:, :1], cells[:, [1, 0, 3, 2]], cells)
    return np.where(backwards[:, 1:], cells[:, ::-1], cells)


def refine_quadrilaterals(mesh: CellMesh, marked: Array | None = None) -> CellMesh:
    """Divide the marked cells, or all, in four. To conform, each cut runs on through its strip of cells."""
    edges, numbers = distinct_edges(mesh.cells[:, _PARALLEL_SIDES])
    strips = _components(numbers, len(edges))
    halved = np.isin(strips, strips[numbers if marked is None else numbers[marked]])
    middles = np.where(halved, len(mesh.points) + np.cumsum(halved) - 1, -1)
    across, up = halved[numbers[:, :, 0]].T
    both = across & up
    centres = len(mesh.points) + halved.sum() + np.cumsum(both) - 1
    points = [
        mesh.points,
        mesh.points[edges[halved]].mean(axis=1),
        mesh.points[mesh.cells[both]].mean(axis=1),
    ]

    a, b, c, d = mesh.cells.T
    bottom, top, left, right = middles[numbers].reshape(-1, 4).T
    quarters = (
        (a, bottom, centres, left),
        (bottom, b, right, centres),
        (centres, right, c, top),
        (left, centres, top, d),
    )
    patterns = (
        (~across & ~up, [(a, b, c, d)]),
        (across & ~up, [(a, bottom, top, d), (bottom, b, c, top)]),
        (~across & up, [(a, b, right, left), (left, right, c, d)]),
        (both, quarters),
    )
    cells = [np.column_stack(part)[chosen] for chosen, parts in patterns for part in parts]
    boundaries = halved_boundaries(mesh.boundaries, lambda facets: middles[find_edges(edges, facets)])
    return CellMesh(np.vstack(points), np.vstack(cells), boundaries)
