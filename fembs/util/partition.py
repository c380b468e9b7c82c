"""Grids in time or in the spot that resolve a user's function, and a check on their quadrature."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .arrays import Array
from .panels import DEGREE, Breaks, LineFunction, Panels, distinct

_TEST_POINTS = np.array([0.11, 0.5, 0.89])
_AT_TEST_POINTS = legendre.legvander(2 * _TEST_POINTS - 1, DEGREE).T
_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _CHEBYSHEV - 1, DEGREE)).T
# Interpolation amplifies noise by its Lebesgue constant, about 2.3, and the test value is noisy too.
_NOISE_ALLOWANCE = 4.0
_NO_BREAKS = Breaks(np.empty(0), np.empty(0))

_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(6)


def inset(edges: Array) -> Array:
    """Return how far inside each interval a function is sampled in place of the interval's ends.

    Each interval then sees only its own side of a jump at an end, and a singularity at t = 0 is avoided.
    """
    return np.minimum(2e-10 * (edges[-1] - edges[0]), 1e-3 * np.diff(edges))


def split_evenly(edges: Array, parts: Array | int) -> Array:
    """Split each interval into so many equal parts."""
    marks = np.append(0, np.cumsum(np.broadcast_to(parts, len(edges) - 1)))
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Return the points and the weights of a six-point Gauss rule on each interval, by rows."""
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * (_GAUSS_POINTS + 1) / 2, widths * _GAUSS_WEIGHTS / 2


def dense_integrals(function: LineFunction, lines: Array, edges: Array, samples: int) -> Array:
    """Integrate along lines over each interval, by Gauss rules with at least so many points in all.

    These are not the points from which the panels were made, so they can check what was built on those.
    """
    parts = np.ceil(np.diff(edges) / np.ptp(edges) * samples / len(_GAUSS_POINTS)).astype(int) + 1
    points, weights = gauss_rule(split_evenly(edges, parts))
    pieces = (function(lines[:, None, None], points) * weights).sum(axis=-1)
    return np.add.reduceat(pieces, np.cumsum(parts) - parts, axis=-1)


@dataclass(frozen=True)
class Requirement:
    """The condition that a grid resolves f: on each interval, ∫ weight·|f − p| dx ≤ 1, summed over the lines.

    Here p is the interpolant of degree 8 on that interval.

    Attributes
    ----------
    weight : callable
        A function of the line and the position.
    moving : Breaks
        Breaks that move from line to line, so that no grid can have a node on them.
    narrowest : callable
        The width below which an interval that holds a moving break is not split, as a function of the line
        and of the interval's right end.
    """

    panels: Panels
    weight: Callable[[Array, Array], Array | float]
    moving: Breaks = _NO_BREAKS
    narrowest: LineFunction | None = None


class _Test:
    """The points at which a requirement is tested: three in each panel that had to be refined.

    Elsewhere the function is smooth enough for the solver's own refinement to resolve it.
    """

    def __init__(self, requirement: Requirement) -> None:
        panels = requirement.panels
        chosen = requirement.panels.refined
        self._requirement = requirement
        self._ys = np.unique(panels.lines)
        count = len(_TEST_POINTS)
        ys = panels.lines[chosen].repeat(count)
        self._line = np.searchsorted(self._ys, ys)
        self._x = (panels.left[chosen, None] + panels.width[chosen, None] * _TEST_POINTS).ravel()
        self._values = (panels.series[chosen] @ _AT_TEST_POINTS).ravel()
        self._noise = _NOISE_ALLOWANCE * panels.misfit[chosen].repeat(count)
        self._weights = requirement.weight(ys, self._x) * panels.width[chosen].repeat(count) / count

    def errors(self, edges: Array, active: Array) -> Array:
        """Return the weighted error of each interval that is marked in `active`, and 0 for the others."""
        cells = len(edges) - 1
        widths = np.diff(edges)
        cell = np.searchsorted(edges[1:-1], self._x)
        (points,) = np.nonzero(active[cell] & (self._x > edges[0]) & (self._x < edges[-1]))
        if not len(points):
            return np.zeros(cells)
        pairs, pair = np.unique(self._line[points] * cells + cell[points], return_inverse=True)
        line, own = np.divmod(pairs, cells)
        margin = inset(edges)[own]
        left = edges[own] + margin
        width = widths[own] - 2 * margin
        function = self._requirement.panels.function
        series = function(self._ys[line, None], left[:, None] + width[:, None] * _CHEBYSHEV) @ _TO_SERIES
        local = 2 * (self._x[points] - left[pair]) / width[pair] - 1
        misfit = np.abs(legendre.legval(local, series[pair].T, tensor=False) - self._values[points])
        errors = np.bincount(pair, np.maximum(misfit - self._noise[points], 0) * self._weights[points])

        if (narrowest := self._requirement.narrowest) is not None:
            lines, positions = self._requirement.moving
            crossed = np.searchsorted(self._ys, lines) * cells + np.searchsorted(edges[1:-1], positions)
            errors[np.isin(pairs, crossed) & (width < narrowest(self._ys[line], left + width))] = 0
        return np.bincount(own, errors, cells)


def weighted_error(edges: Array, requirement: Requirement) -> float:
    """Return the weighted error of a grid, summed over its intervals."""
    return float(_Test(requirement).errors(edges, np.ones(len(edges) - 1, dtype=bool)).sum())


def subdivide(edges: Array, requirements: list[Requirement], most: int, finest: float = 0.0) -> Array:
    """Bisect intervals wider than `finest` until they meet the requirements, adding at most `most` edges."""
    tests = [_Test(requirement) for requirement in requirements if requirement.panels.refined.any()]
    limit = len(edges) + most
    active = np.ones(len(edges) - 1, dtype=bool)
    while tests and active.any():
        active &= np.diff(edges) > np.maximum(finest, 1e4 * np.spacing(np.abs(edges[:-1])))
        errors = np.sum([test.errors(edges, active) for test in tests], axis=0)
        worst = np.argsort(-errors)[: min(np.count_nonzero(errors > 1), limit - len(edges))]
        split = np.zeros(len(errors), dtype=bool)
        split[worst] = True
        # A singularity at t = 0 is approached faster than by halving.
        fractions = np.where(edges[:-1][split] == 0, 1 / 8, 1 / 2)
        edges = np.sort(np.append(edges, edges[:-1][split] + fractions * np.diff(edges)[split]))
        active = split.repeat(1 + split)
    return edges


def with_breaks(edges: Sequence[float], breaks: ArrayLike, closest: float) -> tuple[float, ...]:
    """Add to increasing edges those breaks that are further than `closest` from each of them."""
    known = list(edges)
    for place in distinct(np.asarray(breaks, dtype=float), known[-1] - known[0]).tolist():
        index = bisect.bisect(known, place, 1, len(known) - 1)
        if min(place - known[index - 1], known[index] - place) > closest:
            known.insert(index, place)
    return tuple(known)
