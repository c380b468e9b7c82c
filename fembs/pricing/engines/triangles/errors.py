"""The error of a two-factor solve, from the differences between successive levels of refinement."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....fem.cells.galerkin import CellGalerkin
from ....util.arrays import Array

_CONTRACTION = 0.6
"""Differences that fall by this ratio sum to 1.5 times the last, which every `factor` below covers."""
_SCANNED_POINTS = 2_000_000
"""The points at which a user's payoff is compared with its interpolant."""
_ONE_SIDED = 8.0
"""A peak that the nodes miss makes the interpolant err on one side only: by this empirical ratio or more."""


class Convergence(NamedTuple):
    """How a kind of problem converges. The numbers are empirical.

    Attributes
    ----------
    factor, unproven_factor : float
        The error as a multiple of the last difference, with and without evidence that the differences fall.
    max_reduction : float
        Two levels may agree by chance, so the error is at least the difference before, divided by this.
    unproven_share : float
        The largest difference that counts without such evidence, as a share of the payoff's variation.
    """

    factor: float
    unproven_factor: float
    max_reduction: float
    unproven_share: float


SMOOTH = Convergence(2.0, 2.0, 30.0, 1e-4)
SINGULAR = Convergence(2.0, 3.0, 8.0, 1e-4)
"""A singular corner or a user's payoff makes the convergence algebraic, and not monotone."""
ERRATIC = Convergence(3.0, 4.0, 0.5, 1e-4)
"""Two levels often agree by chance if a coefficient jumps, or a barrier meets an unweighted bound."""
BERMUDAN = Convergence(1.5, 4.0, 10.0, 1e-3)
AMERICAN = Convergence(1.5, 4.0, 3.0, 1e-3)
"""Convergence is irregular at an exercise boundary, whose position in the cells changes with the level."""


def discretisation_error(differences: Sequence[Array], kind: Convergence, variation: float) -> Array:
    """Return the error of the last level: infinite where the levels have not begun to converge.

    `differences` are those between successive levels, at each state, and `variation` is the amount of
    money by which the payoff changes near the states.
    """
    *earlier, last = differences
    unproven = np.where(last <= kind.unproven_share * variation, kind.unproven_factor * last, np.inf)
    if not earlier:
        return unproven
    falling = last <= _CONTRACTION * np.max(earlier[-2:], axis=0)
    return np.maximum(np.where(falling, kind.factor * last, unproven), earlier[-1] / kind.max_reduction)


def unseen_exercise(space: CellGalerkin, states: Array) -> Array:
    """Return a rough bound on the value of exercising on peaks of the payoff that lie between the nodes."""
    equation = space.equation
    problem = space.equation.problem
    count = max(math.isqrt(2 * _SCANNED_POINTS // len(space.maps)), 4 * space.degree)
    local = (np.argwhere(np.add.outer(range(count), range(count)) < count) + 1 / 3) / count
    interpolation = space.cell.tabulate(local)[0] @ np.linalg.inv(space.cell.at_nodes)
    at_nodes = problem.exercise_value(equation.state(space.points))[space.dofs]
    gaps = problem.pays(equation.state(space.maps.positions(local))) - at_nodes @ interpolation.T
    peaks = gaps.max(axis=1)
    unseen = peaks > _ONE_SIDED * np.abs(gaps.min(axis=1)) + 1e-9 * problem.scale
    return _at_states(space, peaks * unseen, states)


def quadrature_error(space: CellGalerkin, states: Array) -> Array:
    """Return a rough bound on what the integration of a user's payoff has left."""
    return _at_states(space, space.quadrature_errors, states)


def _at_states(space: CellGalerkin, errors: Array, states: Array) -> Array:
    """Return the largest of the cells' errors, each times a bound on the probability of getting there."""
    problem = space.equation.problem
    spots = space.equation.position(states)[:, : problem.assets]
    bound = np.zeros(len(states))
    for cell in np.flatnonzero(errors):
        corners = space.maps.corners[cell, :, : problem.assets]
        gaps = np.maximum(corners.min(axis=0) - spots, spots - corners.max(axis=0))
        deviations = (np.maximum(gaps - problem.drifts, 0) / problem.deviations).max(axis=1)
        # The tail is wider than the normal one, to allow for Heston's.
        bound = np.maximum(bound, errors[cell] * np.exp(-(deviations**2) / 4))
    return bound
