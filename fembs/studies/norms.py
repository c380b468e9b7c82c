"""The norms in which errors are measured.

A *field* is a price at many points, in d dimensions: one row of values, d rows of first derivatives in the
spots and d² rows of second derivatives.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from ..pde.coordinates import LOG, Coordinates
from ..util.arrays import Array

MEASURES = ("l2", "h1", "max", "point", "delta", "gamma")
_FAR_DEVIATIONS, _FAR_FACTOR = 4.0, 3.0
"""A spot is far if it is so many standard deviations, or this factor, beyond the strike and the spots.

The nearer of the two applies. Both are empirical.
"""


class Split(NamedTuple):
    """The parts of a squared L2 norm that lie below the spot `low`, above `high`, and between them."""

    low: float
    high: float
    below: float
    above: float
    near: float

    @property
    def total(self) -> float:
        """The whole squared norm."""
        return self.below + self.above + self.near


@dataclass(frozen=True)
class Probes:
    """A quadrature rule over the domain, with further points of no weight for the maximum and the spots.

    Attributes
    ----------
    points, weights : ndarray
        The spots, of shape (n,) or (n, 2), and their weights.
    cells : ndarray
        The cell of the solution's mesh that holds each point.
    at_spots : ndarray
        Which points are the user's spots.
    importance : ndarray
        The factor by which the error is multiplied at each point. It is 1 unless the norms are weighted.
    spacing : float
        The least distance between unknowns, by which each derivative magnifies rounding errors.
    """

    points: Array
    weights: Array
    cells: Array
    at_spots: Array
    importance: Array
    _: KW_ONLY
    spacing: float

    def where(self, kept: Array) -> "Probes":
        """Return some of the points."""
        arrays = self.points, self.weights, self.cells, self.at_spots, self.importance
        return Probes(*(each[kept] for each in arrays), spacing=self.spacing)

    def norms(self, field: Array) -> Array:
        """Return the size of a field in each of `MEASURES`."""
        field = field * self.importance
        slopes = 1 + self.points.ndim
        value, delta, gamma = (np.abs(rows) for rows in np.split(field, [1, slopes]))
        integrals = np.sqrt(np.cumsum(field[:slopes] ** 2 @ self.weights))
        pointwise = [rows[:, self.at_spots].max(initial=0) for rows in (value, delta, gamma)]
        return np.array([integrals[0], integrals[-1], value.max(), *pointwise])

    def by_cell(self, values: Array) -> Array:
        """Return the L2 norm of some values on each cell."""
        return np.sqrt(np.bincount(self.cells, (values * self.importance) ** 2 * self.weights))

    def split(self, values: Array, near: tuple[float, float], assets: int = 1) -> Split:
        """Split the squared L2 norm of some values by whether the spots are within the range `near`."""
        spots = self.points.reshape(len(values), -1)[:, :assets]
        low, high = near
        above = (spots > high).any(axis=1)
        below = (spots < low).any(axis=1) & ~above
        squares = (values * self.importance) ** 2 * self.weights
        return Split(low, high, *(float(squares[part].sum()) for part in (below, above, ~(below | above))))

    def rounding(self, field: Array) -> Array:
        """Return, in each measure, the size of one rounding error in a price of the field's size."""
        dimension = self.points.ndim
        values = np.abs(field[0])
        # A call is huge at the far end of a wide domain, but its rounding errors stay there.
        sizes = np.maximum(values, min(values.max(), np.abs(self.points[self.at_spots]).max()))
        orders = np.repeat([0, 1, 2], [1, dimension, dimension**2])
        return self.norms(np.finfo(float).eps * sizes / self.spacing ** orders[:, None])


def near_range(landmarks: Array, deviation: float, axis: Coordinates) -> tuple[float, float]:
    """Return the range of spots that are near the landmarks, given the standard deviation along an axis."""
    if axis is not LOG:
        distance = axis.spot(_FAR_DEVIATIONS * deviation)
        return float(landmarks.min() - distance), float(landmarks.max() + distance)
    factor = math.exp(min(_FAR_DEVIATIONS * deviation, math.log(_FAR_FACTOR)))
    return float(landmarks.min()) / factor, float(landmarks.max()) * factor
