"""Nodes on a line that are graded towards the places with detail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array

_TABLE = np.linspace(0, 1, 48)
"""Where the measure is tabulated on each side of a focus, for the first guess of the nodes."""
_NEWTON_STEPS = 3
_MAX_CELLS_BETWEEN_ANCHORS = 2000


class Focus(NamedTuple):
    """An interval, usually of log S, on which the solution has detail of the given width."""

    low: float
    high: float
    width: float


def merged(foci: list[Focus]) -> tuple[Focus, ...]:
    """Join overlapping foci of like width, so that many kinks or dividends do not multiply the cells."""
    joined: list[Focus] = []
    for focus in sorted(foci):
        for index, other in enumerate(joined):
            if focus.low <= other.high + focus.width / 2 and 0.7 < focus.width / other.width < 1.4:
                joined[index] = Focus(other.low, max(other.high, focus.high), min(other.width, focus.width))
                break
        else:
            joined.append(focus)
    return tuple(joined)


class Grading:
    """The density of cells ρ(x) = `least_density` + Σ 1/√(w² + d(x)²), summed over the foci.

    Here w is a focus's width and d(x) the distance from it. The constant keeps the cells far from the foci
    small enough to resolve S = eˣ. The integral of ρ is called the measure, and the nodes divide it equally.
    """

    def __init__(self, foci: Sequence[Focus], least_density: float = 0.25) -> None:
        self._low, self._high, self._width = np.array(foci).T[:, :, None]
        self._least_density = least_density

    def measure(self, x: Array) -> Array:
        """Return the integral of the density up to x."""
        return self._measure(x, self._nearest(x))

    def _nearest(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self._low), self._high)

    def _measure(self, x: Array, nearest: Array) -> Array:
        each = np.arcsinh((x - nearest) / self._width) + (nearest - self._low) / self._width
        return each.sum(axis=0) + self._least_density * x

    def nodes(self, anchors: Array, cells: Array) -> Array:
        """Return nodes that include the `anchors`, with ``cells[i]`` cells between anchors i and i + 1."""
        ends = np.concatenate([[0], cells.cumsum()])
        offsets = self._width * np.sinh(_TABLE * np.arcsinh((anchors[-1] - anchors[0]) / self._width))
        table = np.concatenate([anchors, (self._low - offsets).ravel(), (self._high + offsets).ravel()])
        measures = self.measure(table)
        order = table.argsort()
        targets = np.interp(np.arange(ends[-1] + 1), ends, measures[: len(anchors)])
        x = np.interp(targets, measures[order], table[order])
        for _ in range(_NEWTON_STEPS):
            nearest = self._nearest(x)
            density = (1 / np.hypot(self._width, x - nearest)).sum(axis=0) + self._least_density
            x -= (self._measure(x, nearest) - targets) / density
        x[ends] = anchors
        return x


def apportion(total: int, weights: Array) -> Array:
    """Split a whole number in proportion to the weights, with at least one for each."""
    marks = np.rint(total * np.cumsum(weights) / weights.sum()).astype(int)
    order = np.arange(1, len(weights) + 1)
    spare = np.maximum.accumulate(np.clip(marks - order, 0, max(total - len(weights), 0)))
    return np.diff(spare + order, prepend=0)


def graded_axis(
    foci: Sequence[Focus],
    anchors: Array,
    *,
    cells: int | None = None,
    density: float = 1.0,
    least_density: float = 0.0,
) -> Array:
    """Return nodes through the anchors: for so many `cells`, or else `density` cells a unit of measure."""
    grading = Grading(merged(list(foci)), least_density)
    measures = np.diff(grading.measure(anchors))
    if cells is None:
        counts = np.clip(np.ceil(density * measures - 0.2), 1, _MAX_CELLS_BETWEEN_ANCHORS)
        return grading.nodes(anchors, counts.astype(int))
    return grading.nodes(anchors, apportion(max(cells, len(measures)), measures))


def anchors_within(low: float, high: float, inner: Sequence[float]) -> Array:
    """Return the ends and, in order, those inner points that are clear of them."""
    margin = 1e-9 * (high - low)
    return np.array([low, *sorted({x for x in inner if low + margin < x < high - margin}), high])


def graded_in_log(ends: Array, foci: list[Focus], kinks: list[float], cells: int) -> Array:
    """Return spots that are graded in their logarithm. The first cell is extended to an end at 0."""
    low = ends[0] or min(ends[1] / 8, *(math.exp(focus.low - 3 * focus.width) for focus in foci))
    anchors = anchors_within(math.log(low), math.log(ends[1]), [math.log(k) for k in kinks if k > 0])
    spots = np.exp(graded_axis(foci, anchors, cells=cells, least_density=0.5))
    spots[[0, -1]] = ends
    return spots
