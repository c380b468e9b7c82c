"""The reference triangle and the reference square, with the functions that map them onto cells."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from ..util.arrays import Array


@dataclass(frozen=True, eq=False)
class Shape:
    """A reference cell. Side k runs from corner k to the next.

    Attributes
    ----------
    corners : ndarray
        Its vertices, anticlockwise.
    functions : ndarray
        The shape functions, as coefficients of ξⁱηʲ. First comes one for each corner, which is linear along
        the sides. Then comes a quadratic for each side, which is 1 at its middle and 0 on the other sides.
    triangles : ndarray
        The corners of triangles that tile it.
    """

    name: str
    corners: Array
    functions: Array
    triangles: Array

    def tabulate(self, local: Array) -> Array:
        """Return the functions at points of the shape (..., 2), along the last axis.

        Horner's rule makes them exactly 0 on the sides of the square where they vanish.
        """
        series = np.moveaxis(self.functions, 0, -1)
        return np.moveaxis(polynomial.polyval2d(local[..., 0], local[..., 1], series), 0, -1)

    def distance_outside(self, local: Array) -> Array:
        """Return by how much reference coordinates pass the nearest side; it is negative inside."""
        beyond = local.sum(axis=-1) if len(self.corners) == 3 else local.max(axis=-1)
        return np.maximum(-local.min(axis=-1), beyond - 1)

    def lattice(self, pieces: int) -> tuple[Array, Array]:
        """Cut each side into equal pieces. Return the points' integer coordinates, and the small cells."""
        level = np.add.outer(np.arange(pieces + 1), np.arange(pieces + 1))
        inside = (level <= pieces) | (len(self.corners) == 4)
        number = np.cumsum(inside).reshape(level.shape) - 1
        a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
        if len(self.corners) == 4:
            return np.argwhere(inside), np.stack([a, b, c, d], axis=-1).reshape(-1, 4)
        upright = np.stack([a, b, d], axis=-1)[level[:-1, :-1] < pieces]
        inverted = np.stack([b, c, d], axis=-1)[inside[1:, 1:]]
        return np.argwhere(inside), np.vstack([upright, inverted])


def barycentric(local: Array) -> Array:
    """Return (1 − ξ − η, ξ, η) for points of the reference triangle, along the last axis."""
    return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)


def _product(*factors: tuple[float, float, float]) -> Array:
    """Return the coefficients of a product of factors a + bξ + cη."""
    series = np.zeros((3, 3))
    series[0, 0] = 1
    for a, b, c in factors:
        series = a * series + b * np.roll(series, 1, axis=0) + c * np.roll(series, 1, axis=1)
    return series


# The factors ξ, η and 4, and then 1 − ξ − η, 1 − ξ and 1 − η.
_X, _Y, _FOUR = (0, 1, 0), (0, 0, 1), (4, 0, 0)
_REST, _LEFT, _BELOW = (1, -1, -1), (1, -1, 0), (1, 0, -1)

TRIANGLE = Shape(
    "triangle",
    np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]),
    np.array(
        [
            *(_product(each) for each in (_REST, _X, _Y)),
            *(_product(_FOUR, *pair) for pair in ((_REST, _X), (_X, _Y), (_Y, _REST))),
        ]
    ),
    np.array([[0, 1, 2]]),
)
QUADRILATERAL = Shape(
    "quadrilateral",
    np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]),
    np.array(
        [
            *(_product(*pair) for pair in ((_LEFT, _BELOW), (_X, _BELOW), (_X, _Y), (_LEFT, _Y))),
            _product(_FOUR, _X, _LEFT, _BELOW),
            _product(_FOUR, _Y, _BELOW, _X),
            _product(_FOUR, _X, _LEFT, _Y),
            _product(_FOUR, _Y, _BELOW, _LEFT),
        ]
    ),
    np.array([[0, 1, 2], [0, 2, 3]]),
)
SHAPES = {3: TRIANGLE, 4: QUADRILATERAL}
"""By the number of corners."""
