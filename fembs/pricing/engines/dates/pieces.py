"""The price between compiled marches, as a piecewise polynomial in x = log(S/scale).

A *front* is a kink or a jump that an event has made. It is a row of its position and of the variance that has
smoothed it since. The meshes are graded towards the fronts.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....contracts.dividend import Dividend
from ....fem.quadrature import gauss
from ....mesh.stencils import locate
from ....stepping.kernels import WIDTH
from ....util.arrays import Array
from .tables import from_gauss_points

_ORDERS = np.arange(WIDTH)
_DIFFERENTIATE = np.diag(_ORDERS[1:], -1)


class Pieces(NamedTuple):
    """A piecewise polynomial, as `kernels.remeshing.march_dates` takes and gives it.

    Attributes
    ----------
    series : ndarray
        The coefficients, as (cell, layer, power), in the coordinate that runs from −1 to 1 on each cell.
    """

    nodes: Array
    series: Array
    fronts: Array

    def at(self, x: Array, derivative: int = 0) -> Array:
        """Return each layer's value, or a derivative in x, along a new last axis. It is flat outside."""
        x = np.clip(x, self.nodes[0], self.nodes[-1])
        cells = locate(self.nodes, x)
        series = self.series
        halves = (self.nodes[1:] - self.nodes[:-1]) / 2
        for _ in range(derivative):
            series = series @ _DIFFERENTIATE / halves[:, None, None]
        y = ((x - self.nodes[cells]) / halves[cells] - 1)[..., None]
        powers = np.moveaxis(series, -1, 0)[:, cells]
        total = powers[-1]
        for power in powers[-2::-1]:
            total = total * y + power
        return total


def interpolated(function: Callable[[Array], Array], nodes: Array, fronts: Array) -> Pieces:
    """Interpolate a function at the cells' Gauss points. It gives the layers along its last axis."""
    x = nodes[:-1, None] + (nodes[1:] - nodes[:-1])[:, None] * gauss(WIDTH)[0]
    return Pieces(nodes, function(x).swapaxes(1, 2) @ from_gauss_points(), fronts)


def spaced_nodes(low: float, high: float, widest: float, breaks: Sequence[float] | Array) -> Array:
    """Return equal cells of a bounded width, and split them at those breaks that lie inside."""
    count = math.ceil((high - low) / widest)
    inside = np.asarray(breaks, dtype=float)
    even = np.append(low + (high - low) / count * np.arange(count), high)
    return np.union1d(even, inside[(inside > low) & (inside < high)])


def new_fronts(positions: Sequence[float] | Array) -> Array:
    """Return fronts that have not been smoothed yet."""
    return np.array([(x, 0.0) for x in positions if math.isfinite(x)]).reshape(-1, 2)


class DividendMap:
    """The dividends of one date, as a map in x.

    The spot only falls, so monitoring the barriers between two dividends of one date would add nothing.
    """

    def __init__(self, dividends: Sequence[Dividend], scale: float) -> None:
        self._cash = 0.0
        self._kept = 1.0
        for dividend in dividends:
            self._cash = self._cash * (1 - dividend.fraction) + dividend.cash / scale
            self._kept *= 1 - dividend.fraction

    def after(self, x: Array | float) -> Array:
        """Return x after the dividends, which is very negative if they take the whole spot."""
        return np.log(np.maximum(np.exp(x) * self._kept - self._cash, 1e-300))

    def before(self, x: Array) -> Array:
        """Invert `after`."""
        return np.log((np.exp(x) + self._cash) / self._kept)

    def fronts_before(self, fronts: Array) -> Array:
        """Map fronts to before the dividends, and add the kink at the highest spot that drops to 0."""
        spots = np.exp(fronts[:, 0])
        moved = np.column_stack(
            [self.before(fronts[:, 0]), fronts[:, 1] * (spots / (spots + self._cash)) ** 2]
        )
        moved = moved[np.argsort(-moved[:, 1], kind="stable")]
        return np.vstack([moved, new_fronts([math.log(self._cash / self._kept)] if self._cash else [])])
