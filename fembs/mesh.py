"""A mesh of lines or triangles, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh whose coordinates are spots (and, under Heston, the variance).

    Parameters
    ----------
    points : ndarray
        The vertices, of shape (n, 1) for lines or (n, 2) for triangles.
    cells : ndarray
        The vertex numbers of each line or triangle.
    boundaries : mapping
        For each named part of the boundary, the vertex numbers of its facets: shape (k, 1) or (k, 2).
    """

    points: Array
    cells: Array
    boundaries: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
