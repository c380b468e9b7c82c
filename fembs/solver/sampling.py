"""The base of the samplers, which divide a solution's cells into the cells of a ParaView file."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from ..errors import InputError
from ..util import checks
from ..util.arrays import Array

MAX_POINTS = 5_000_000
JUMP_OFFSET = 1e-9
"""The relative distance of the points that are added beside a jump, to keep it sharp."""

_ROUNDING = 1e-13
"""The relative error to which a Lagrange cell interpolates eˣ."""
_HIGHEST_RAISED_ORDER = 14
"""The highest order to which a Lagrange cell is raised for that. It is empirical."""


class Pieces(NamedTuple):
    """The points and the cells of a file.

    Attributes
    ----------
    states : ndarray
        Where the solution is evaluated.
    blocks : list of ndarray
        The point numbers of the cells, in groups that have equally many points.
    owners : ndarray
        For each of those cells, the cell of the solution's mesh that it is a part of.
    """

    states: Array
    blocks: list[Array]
    owners: Array


class Sampler(ABC):
    """Cuts a solution's cells into straight pieces, or turns each into one Lagrange cell.

    Attributes
    ----------
    frames : int
        The most times in a series, by default.
    """

    frames: ClassVar[int]

    @property
    @abstractmethod
    def corners(self) -> int:
        """The number of a cell's corners."""

    @property
    @abstractmethod
    def degrees(self) -> Array:
        """The degree of each cell of the solution's mesh."""

    @abstractmethod
    def straight(self, samples: int | None, copies: int = 1) -> Pieces:
        """Cut each side of a cell into `samples` pieces. The size limit counts `copies` of the points."""

    @abstractmethod
    def lagrange(self) -> Pieces:
        """Return a Lagrange cell for each cell, on which the interpolant is the solution to rounding."""


def checked_samples(samples: object, points_for: Callable[[int], int]) -> int:
    """Return `samples`, unless the points that it makes are too many for one file."""
    pieces = checks.integer("samples", samples, at_least=1, at_most=MAX_POINTS)
    check_points(points_for(pieces), f"samples={pieces}", "fewer samples, cells or times")
    return pieces


def check_points(points: int, cause: str, remedy: str) -> None:
    """Refuse a file that would be too large."""
    if points > MAX_POINTS:
        raise InputError(
            f"with {cause} the file would have {points:,} points, more than {MAX_POINTS:,}; take {remedy}"
        )


def exponential_orders(widths: Array) -> Array:
    """Return the order n at which equally spaced points interpolate eˣ to rounding, over widths h.

    The relative error is at most (h/n)ⁿ⁺¹ / 4(n + 1).
    """
    orders = np.arange(1, _HIGHEST_RAISED_ORDER)
    errors = (widths[:, None] / orders) ** (orders + 1) / (4 * (orders + 1))
    return 1 + (errors > _ROUNDING).sum(axis=1)
