"""Finding the parts of a boundary that are polygons drawn for curves."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..util.arrays import Array

# The thresholds are empirical. Turns are in radians, with each coordinate measured by its extent.
_STRAIGHT = 1e-4
"""A smaller turn is rounding in the file."""
_GENTLE = np.radians(65)
"""Three turns in a row below this make a curve, so that even a hexagon counts as a circle."""
_VERY_GENTLE = np.radians(40)
"""Two are enough below this. A corner cut off a rectangle has one of at least 45°."""
_MAX_LENGTH_RATIO = 4.0
"""The ratio of the lengths of two sides beyond which they are not chords of one curve."""


class Polygons(NamedTuple):
    """The facets that seem to stand for curves, and how to move each vertex to make up for that."""

    facets: Array
    sides: int
    shifts: Array


def find_polygons(points: Array, facets: Array) -> Polygons:
    """Find runs of gentle corners among distinct facets, ignoring vertices in the middle of a straight side.

    A chord of length L, where the polygon turns by θ, lies Lθ/12 inside its arc on average. Moving it out by
    that much restores the area, and so removes the leading term of the error in the geometry.
    """
    extent = np.ptp(points, axis=0)
    scaled = points / extent
    lengths = np.linalg.norm(scaled[facets[:, 1]] - scaled[facets[:, 0]], axis=1)
    vertices, pairs = _joints(facets)
    neighbours = facets[pairs].sum(axis=2) - vertices[:, None]
    # The unit vectors from a vertex to its neighbours add up to a vector of length 2 sin(θ/2), inwards.
    bends = ((scaled[neighbours] - scaled[vertices, None]) / lengths[pairs, None]).sum(axis=1)
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(bends, axis=1) / 2, 1))

    straight = turns < _STRAIGHT
    side = _linked(len(facets), pairs[straight])
    side_lengths = np.bincount(side, lengths)
    shorter, longer = np.sort(side_lengths[side[pairs]], axis=1).T
    gentle = ~straight & (turns < _GENTLE) & (longer < _MAX_LENGTH_RATIO * shorter)
    chain = _linked(len(facets), pairs[straight | gentle])
    corners, very_gentle = (
        np.bincount(chain[pairs[chosen, 0]], minlength=len(facets))
        for chosen in (gentle, gentle & (turns < _VERY_GENTLE))
    )
    curved = ((corners >= 3) | (very_gentle >= 2))[chain]

    # Each side takes the mean bend of its gentle ends, and each vertex the mean shift of its two sides.
    ends = side[pairs[gentle]].ravel()
    side_bends = np.zeros((len(side_lengths), 2))
    np.add.at(side_bends, ends, bends[gentle].repeat(2, axis=0))
    side_bends /= np.maximum(np.bincount(ends, minlength=len(side_lengths)), 1)[:, None]
    side_shifts = -side_bends * side_lengths[:, None] / 12
    moved = (straight | gentle) & curved[pairs[:, 0]]
    shifts = np.zeros(points.shape)
    shifts[vertices[moved]] = side_shifts[side[pairs[moved]]].mean(axis=1) * extent
    return Polygons(facets[curved], len(np.unique(side[curved])), shifts)


def _joints(facets: Array) -> tuple[Array, Array]:
    """Return the vertices at which just two facets meet, and those two."""
    order = np.argsort(facets.ravel(), kind="stable")
    vertices, first, counts = np.unique(facets.ravel()[order], return_index=True, return_counts=True)
    starts = first[counts == 2]
    return vertices[counts == 2], np.column_stack([order[starts], order[starts + 1]]) // 2


def _linked(count: int, pairs: Array) -> Array:
    """Label the connected components of the facets, where the `pairs` are the links."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
