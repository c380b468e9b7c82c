"""A mesh of triangles or of quadrilaterals, as the solver holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array, Function
from .shapes import SHAPES, Shape


class Curves(NamedTuple):
    """The sides that are parabolas: the two vertices of each, and the point half way along it."""

    sides: Array
    midpoints: Array


STRAIGHT = Curves(np.empty((0, 2), dtype=np.int64), np.empty((0, 2)))


@dataclass(frozen=True, eq=False)
class CellMesh:
    """The arrays of a two-dimensional `Mesh`, without its checks.

    The points are usually positions x in the coordinates of the solve, such as log S.
    """

    points: Array
    cells: Array
    boundaries: Mapping[str, Array]
    curves: Curves = STRAIGHT

    @property
    def shape(self) -> Shape:
        """The reference cell."""
        return SHAPES[self.cells.shape[1]]

    def mapped(self, function: Function) -> "CellMesh":
        """Return the mesh with its vertices and the midpoints of its curves moved by a function."""
        curves = Curves(self.curves.sides, function(self.curves.midpoints))
        return CellMesh(function(self.points), self.cells, self.boundaries, curves)

    def sags(self, sides: Array) -> Array:
        """Return the vector from the middle of each side's chord to that of the side itself."""
        if not len(self.curves.sides):
            return np.zeros(sides.shape)
        own = self.curves.midpoints - self.points[self.curves.sides].mean(axis=1)
        return np.vstack([own, [0.0, 0.0]])[find_edges(self.curves.sides, sides)]


def rectangle(first: Array, second: Array, names: Sequence[str]) -> CellMesh:
    """Return the quadrilaterals of a tensor grid. Name its left, right, bottom and top."""
    index = np.arange(len(first) * len(second)).reshape(len(first), -1)
    corners = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    sides = index[0], index[-1], index[:, 0], index[:, -1]
    return CellMesh(
        np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2),
        np.stack(corners, axis=-1).reshape(-1, 4),
        {name: np.c_[side[:-1], side[1:]] for name, side in zip(names, sides, strict=True)},
    )


def areas(points: Array, cells: Array) -> Array:
    """Return the areas of straight cells, negative for those listed clockwise."""
    # These are two sides of a triangle, or the diagonals of a quadrilateral.
    first, second = points[cells[:, -2]] - points[cells[:, 0]], points[cells[:, -1]] - points[cells[:, -3]]
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def is_off_line(directions: Array, offsets: Array, tolerance: float) -> Array:
    """Tell where the part of an offset across a direction exceeds `tolerance` of the direction's length."""
    ax, ay = directions.T
    bx, by = offsets.T
    return np.abs(ax * by - ay * bx) > tolerance * (ax**2 + ay**2)


def sides_of(cells: Array) -> Array:
    """Return each cell's sides, in its own sense of rotation, with the shape (cell, side, 2)."""
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1)


def edge_keys(pairs: Array) -> Array:
    """Return one number for each pair of vertices, whatever their order. A single vertex serves too."""
    first, last = pairs[..., 0], pairs[..., -1]
    return np.minimum(first, last).astype(np.int64) << 32 | np.maximum(first, last)


def distinct_edges(pairs: Array) -> tuple[Array, Array]:
    """Return the distinct pairs of vertices, sorted by key, and the row in that list of each given pair."""
    keys, numbers = np.unique(edge_keys(pairs), return_inverse=True)
    return np.c_[keys >> 32, keys & 0xFFFFFFFF], numbers.reshape(pairs.shape[:-1])


def find_edges(edges: Array, pairs: Array) -> Array:
    """Return the row of `edges` that matches each pair of vertices, or −1 if none does."""
    keys, wanted = edge_keys(edges), edge_keys(pairs)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def halved_boundaries(boundaries: Mapping[str, Array], new_vertex: Function) -> dict[str, Array]:
    """Split the named facets at their new vertices, where `new_vertex` gives one and not −1."""
    result = {}
    for name, facets in boundaries.items():
        middle = new_vertex(facets)
        halved = facets[middle >= 0]
        at = middle[middle >= 0]
        result[name] = np.vstack([facets[middle < 0], np.c_[halved[:, 0], at], np.c_[at, halved[:, 1]]])
    return result
