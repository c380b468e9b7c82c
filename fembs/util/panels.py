"""Adaptive piecewise polynomial approximation of a user's function.

A function f(y, x) is sampled along lines of constant y: a volatility in time at several spots, or in the
spot at several times. A rate or a payoff has one line. Each line is sampled densely and split into panels on
which a polynomial of degree 8 fits the samples to rounding, or to the function's own noise. A point at which
the function or its slope jumps is called a break.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .arrays import Array

LineFunction = Callable[[Array, Array], Array]
"""f(y, x), for arrays that broadcast."""

DEGREE = 8
# The tuning constants of this module are empirical.
MAX_BREAKS = 12_000
"""A function with more breaks than this on one line is taken to be noisy."""
_MAX_ROUGH_PANELS = 50_000
_CHILDREN = 4
"""The number of equal parts into which a panel is split."""
_FEWEST_SAMPLES = 2 * DEGREE + 1

# The first panels are slightly uneven, because a kink exactly on an edge would go unseen.
_EVEN = np.linspace(0, 1, 33)
_FIRST_EDGES = _EVEN + (0.0131 + 0.0057 * _EVEN) * _EVEN * (1 - _EVEN)

# These are relative to the function's size on a panel.
_ROUNDING = 1e-12
_MAX_NOISE = 1e-4
_SMALL_BREAK = 1e-2
_MANY_BREAKS = 64
"""So many small breaks on one line count as noise, in a `lenient` fit."""
_CANCELLATION = 1e-8
"""The noise where a function cancels to 0, as a sum of calls does, relative to its largest size."""

_LEAST_GAIN = 20.0
"""A split divides a smooth function's misfit by about 4⁹. A misfit that falls by less than this is noise."""
_NOISE_SPREAD = 5.0
"""The most by which a misfit may exceed those of its sibling panels, and still be noise."""

# These are relative to the length of the whole interval.
_FINEST = 3e-14
"""Panels narrower than this are not split, except at the start."""
_BREAK_GAP = 1e-10
"""The panels stop this far short of a known break."""
_BREAK_WIDTH = 1e-6
"""A panel that had to become narrower than this marks a break."""
_BREAK_SEPARATION = 1e-5
"""Such panels mark the same break unless they are further apart than this."""


class Breaks(NamedTuple):
    """The points (y, x) at which a function or its slope jumps along a line."""

    lines: Array
    positions: Array


@dataclass(frozen=True, eq=False)
class Panels:
    """The panels of a function from `start` to `end`, in the order of line and position.

    Attributes
    ----------
    lines, left, width : ndarray
        Each panel's y, and its interval of x.
    series : ndarray
        The Legendre coefficients on each panel, by rows.
    misfit : ndarray
        The largest distance of each polynomial from its samples.
    refined : ndarray
        Whether a panel was made by splitting.
    """

    function: LineFunction
    start: float
    end: float
    lines: Array
    left: Array
    width: Array
    series: Array
    misfit: Array
    refined: Array

    @property
    def edges(self) -> Array:
        """The ends of the panels of all lines, in order."""
        return np.unique(np.concatenate([[self.start, self.end], self.left]))

    @property
    def integrals(self) -> Array:
        """The integral over each panel."""
        return self.series[:, 0] * self.width

    @cached_property
    def breaks(self) -> Breaks:
        """The breaks, which are found as the points towards which the panels shrink."""
        span = self.end - self.start
        (tiny,) = np.nonzero(self.width < _BREAK_WIDTH * span)
        if not len(tiny):
            return Breaks(np.empty(0), np.empty(0))
        apart = (np.diff(self.left[tiny]) > _BREAK_SEPARATION * span) | (np.diff(self.lines[tiny]) != 0)
        cluster = np.append(0, apart.cumsum())
        # Among a cluster's narrowest panels, the one with the largest misfit holds the break.
        depth = np.rint(np.log2(self.width[tiny] / self.width[tiny].min()))
        order = np.lexsort((-self.misfit[tiny], depth, cluster))
        chosen = tiny[order[np.unique(cluster[order], return_index=True)[1]]]
        positions = self.left[chosen] + self.width[chosen] / 2
        inner = np.minimum(positions - self.start, self.end - positions) > _BREAK_WIDTH * span
        return Breaks(self.lines[chosen][inner], positions[inner])

    def stationary(self, shift: ArrayLike) -> Array:
        """Tell which breaks keep their x when y is moved by `shift`, in at least one direction.

        A grid can put a node on such a break. The others move with y, and so cut across the grid.
        """
        lines, positions = self.breaks
        half = 2 * _BREAK_WIDTH * (self.end - self.start)
        shifted = lines + np.array([[0.0], [-1.0], [1.0]]) * shift
        x = np.clip(positions[:, None] + half * np.linspace(-1, 1, _FEWEST_SAMPLES), self.start, self.end)
        misfit = _fit(self.function(shifted[..., None], x))[1]
        return misfit[1:].max(axis=0, initial=0) > misfit[0] / 5


def distinct(positions: Array, span: float) -> Array:
    """Sort the positions of breaks, keeping one of those that several lines have in common."""
    positions = np.sort(positions)
    return positions[np.diff(positions, prepend=-np.inf) > _BREAK_WIDTH * span / 10]


@cache
def _least_squares(count: int) -> tuple[Array, Array, Array]:
    """Return equally spaced points on [0, 1], the map from values there to a series, and the map back."""
    points = np.linspace(0, 1, count)
    to_values = legendre.legvander(2 * points - 1, DEGREE).T
    return points, np.linalg.pinv(to_values), np.ascontiguousarray(to_values)


def _fit(values: Array) -> tuple[Array, Array]:
    """Return the series and the misfit of each row of equally spaced samples."""
    _, to_series, to_values = _least_squares(values.shape[-1])
    # Taking out the middle value makes the fit of a constant exact.
    middle = values[..., values.shape[-1] // 2, None]
    residuals = values - middle
    series = residuals @ to_series
    residuals -= series @ to_values
    series[..., :1] += middle
    return series, np.abs(residuals, out=residuals).max(axis=-1)


def fit_panels(
    function: LineFunction,
    lines: ArrayLike,
    start: float,
    end: float,
    *,
    samples: int,
    known: ArrayLike = (),
    unit: float = 0.0,
    lenient: bool = False,
) -> Panels:
    """Approximate f(y, x) for x from `start` to `end`, at each of the increasing values y in `lines`.

    Parameters
    ----------
    samples : int
        Neighbouring samples are at most (end − start) / samples apart.
    known : array_like
        Breaks that are known already.
    unit : float
        Rounding errors are judged relative to the function's size, or to this if it is larger.
    lenient : bool
        Whether to take very many small breaks, such as those of a rounded table, for noise.
    """
    span = end - start
    ys = np.atleast_1d(np.asarray(lines, dtype=float))
    left, width = _first_panels(start, end, np.asarray(known, dtype=float))
    line = np.repeat(np.arange(len(ys)), len(left))
    left, width = np.tile(left, len(ys)), np.tile(width, len(ys))
    least = largest = parent_misfit = np.empty(0)
    accepted: list[list[Array]] = []
    while len(left):
        count = 16 * int(np.ceil(width.max() / span * samples / 16)) + 1
        values = function(ys[line, None], left[:, None] + width[:, None] * _least_squares(count)[0])
        series, misfit = _fit(values)
        # The first sample is left out, since the function may be singular at the start.
        size = np.abs(values[:, 1:]).max(axis=1)
        if not accepted:
            least = np.maximum(size / 1000, max(unit, 1e-200))
            largest = size.reshape(len(ys), -1).max(axis=1)
        size = np.maximum(size, least)

        rough = misfit > _ROUNDING * size
        if accepted:
            max_noise = np.maximum(_MAX_NOISE * size, _CANCELLATION * largest[line])
            rough &= ~_is_noise(misfit, parent_misfit, max_noise)
        if lenient and len(accepted) >= 2:
            stalled = misfit > parent_misfit.repeat(_CHILDREN) / _LEAST_GAIN
            small = rough & stalled & (misfit <= _SMALL_BREAK * size)
            rough &= ~small | (np.bincount(line, small)[line] < _MANY_BREAKS)
        if rough.any():
            # Near the start, panels may shrink without limit, for as long as they matter to the integral.
            matters = misfit * width > _ROUNDING * least * span
            rough &= np.where(left - start < _BREAK_WIDTH * span, matters, width > _FINEST * span)
            rough &= width > 64 * np.spacing(np.abs(left))
            rough &= (np.bincount(line, rough)[line] <= MAX_BREAKS) & (rough.sum() <= _MAX_ROUGH_PANELS)
        refined = np.full(len(left), bool(accepted))
        accepted.append([each[~rough] for each in (ys[line], left, width, series, misfit, refined)])

        parent_misfit = misfit[rough]
        quarter = width[rough] / _CHILDREN
        left = (left[rough, None] + quarter[:, None] * np.arange(_CHILDREN)).ravel()
        line, width, least = (each.repeat(_CHILDREN) for each in (line[rough], quarter, least[rough]))

    columns = [np.concatenate(column) for column in zip(*accepted, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    return Panels(function, start, end, *(column[order] for column in columns))


def _first_panels(start: float, end: float, known: Array) -> tuple[Array, Array]:
    """Return the left ends and the widths of panels that stop just short of each known break."""
    edges = start + (end - start) * _FIRST_EDGES
    known = known[(known > start) & (known < end)]
    if not len(known):
        return edges[:-1], np.diff(edges)
    edges = np.union1d(edges, known)
    gaps = np.isin(edges, known) * np.maximum(_BREAK_GAP * (end - start), 4 * np.spacing(np.abs(edges)))
    left = (edges + gaps)[:-1]
    right = (edges - gaps)[1:]
    return left[right > left], (right - left)[right > left]


def _is_noise(misfit: Array, parent_misfit: Array, max_noise: Array) -> Array:
    """Tell which misfits are small, are like those of their siblings, and did not fall with the split."""
    common = np.sort(misfit.reshape(-1, _CHILDREN), axis=1)[:, 1]
    noise = np.where(common > parent_misfit / _LEAST_GAIN, common, 0.0).repeat(_CHILDREN)
    return (misfit <= _NOISE_SPREAD * noise) & (noise <= max_noise)
