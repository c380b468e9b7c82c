"""The time steps of the compiled marches, from one event date back to the one before."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....fem.quadrature import gauss
from ....stepping.schemes.bdf2 import bdf2_weights
from ....stepping.schemes.radau import radau_tableau
from ....util.arrays import Array
from ....util.partition import inset, split_evenly

_KNOTS = 4
"""An operator that depends on time is interpolated by cubics, through this many Gauss points each."""
_KNOT_POINTS, _KNOT_WEIGHTS = gauss(_KNOTS)
_TO_LAGRANGE = np.linalg.inv(np.vander(_KNOT_POINTS))
NO_BLENDS = np.empty((0, 1 + _KNOTS))


class Quadrature(NamedTuple):
    """The times at which a march calls the coefficients, and their weights, by rows between `edges`."""

    edges: Array
    times: Array
    weights: Array


class RadauSteps(NamedTuple):
    """The lengths of steps, and the calendar times of their stages, from the latest back."""

    lengths: Array
    times: Array


class BDF2Steps(NamedTuple):
    """Each step's weight and memory, as in `bdf2_weights`, and the calendar time at which it ends.

    An operator that changes is interpolated between `knots`. Each row of `blends` has the first of a step's
    four knots, and their weights.
    """

    weights: Array
    memories: Array
    times: Array
    knots: Array = np.empty(0)
    blends: Array = NO_BLENDS


def equal_radau_steps(start: float, end: float, count: int, stages: int) -> RadauSteps:
    """Return equal steps from `end` back to `start`."""
    length = (end - start) / count
    times = end - length * (np.arange(count)[:, None] + radau_tableau(stages).nodes)
    return RadauSteps(np.full(count, length), times)


def radau_quadrature(grid: Array, dates: Array, parts: int, stages: int) -> Quadrature:
    """Return the stages of `parts` equal steps in each interval of a grid."""
    tableau = radau_tableau(stages)
    edges = split_evenly(grid, parts)
    lengths = np.diff(edges)[:, None]
    # The last stage lies on the step's end, where at one of the dates a coefficient may jump.
    earliest = (grid[:-1] + inset(grid) * np.isin(grid[:-1], dates)).repeat(parts)[:, None]
    times = np.maximum(edges[1:, None] - lengths * tableau.nodes, earliest)
    return Quadrature(edges, times, lengths * tableau.weights)


def radau_steps(quadrature: Quadrature, start: float, end: float) -> RadauSteps:
    """Return those steps that lie between two dates."""
    first, last = np.searchsorted(quadrature.edges, [start, end])
    return RadauSteps(np.diff(quadrature.edges)[first:last][::-1], quadrature.times[first:last][::-1])


@lru_cache(maxsize=256)
def unit_steps(steps: int) -> Array:
    """Return the BDF2 weight, the memory and the end of each step over an interval of length 1.

    The steps are uniform in √τ, which is how the exercise boundary moves away from a kink.
    """
    ends = (np.arange(steps + 1) / steps) ** 2
    lengths = np.diff(ends)
    return np.column_stack([*bdf2_weights(lengths, np.append(0.0, lengths[1:] / lengths[:-1])), ends[1:]])


def graded_bdf2_steps(start: float, end: float, count: int) -> BDF2Steps:
    """Return steps from `end` back to `start`, for constant coefficients."""
    weights, memories, shares = unit_steps(count).T
    return BDF2Steps((end - start) * weights, memories, end - (end - start) * shares)


def knot_quadrature(grid: Array, parts: int) -> Quadrature:
    """Return the knots on `parts` parts of each interval: Gauss points, for an accurate integral."""
    edges = split_evenly(grid, parts)
    lengths = np.diff(edges)[:, None]
    return Quadrature(edges, edges[:-1, None] + lengths * _KNOT_POINTS, lengths * _KNOT_WEIGHTS)


def bdf2_steps(grid: Array, dates: Array, count: int, parts: int) -> BDF2Steps:
    """Return `count` steps and `parts` sets of knots for each interval of a grid, from its end back.

    Each of `dates` may start a singularity, so the scheme starts afresh there, with steps uniform in √τ.
    """
    late, early = grid[:0:-1, None], grid[-2::-1, None]
    fresh = np.isin(late, dates)
    shares = (np.arange(count + 1) / count) ** np.where(fresh, 2, 1)
    lengths = ((late - early) * np.diff(shares)).ravel()
    ratios = np.append(0.0, lengths[1:] / lengths[:-1])
    ratios[::count][fresh[:, 0]] = 0.0

    # Knots are numbered from the latest back, like the steps.
    places = shares[:, 1:] * parts
    part = np.minimum(np.ceil(places) - 1, parts - 1)
    first = _KNOTS * (np.arange(len(late))[:, None] * parts + part)
    blends = np.column_stack([first.ravel(), np.vander((places - part).ravel(), _KNOTS) @ _TO_LAGRANGE])
    times = (early + (late - early) * (1 - shares[:, 1:])).ravel()
    return BDF2Steps(
        *bdf2_weights(lengths, ratios), times, knot_quadrature(grid, parts).times.ravel()[::-1], blends
    )


def in_batches(steps: BDF2Steps, most_knots: int) -> list[BDF2Steps]:
    """Split steps into runs that each need at most `most_knots` knots."""
    if len(steps.knots) <= most_knots:
        return [steps]
    firsts = np.append(
        np.arange(0, len(steps.knots), _KNOTS * max(most_knots // _KNOTS, 1)), len(steps.knots)
    )
    batches = []
    for first, last in itertools.pairwise(firsts.tolist()):
        some = slice(*np.searchsorted(steps.blends[:, 0], [first, last]))
        blends = steps.blends[some] - np.append(first, np.zeros(_KNOTS))
        batches.append(
            BDF2Steps(
                steps.weights[some], steps.memories[some], steps.times[some], steps.knots[first:last], blends
            )
        )
    return batches
