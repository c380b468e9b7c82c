"""Reading the exercise region off a solution with one factor."""

import numpy as np

from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation
from ..util.arrays import Array
from .profiles import Profile, crossings

_CONTACT = 1e-10
"""A price within this fraction of the payoff counts as equal to it. It is empirical."""


def exercise_intervals(
    equation: OneFactorEquation, space: Discretisation, probes: Array, held: Profile, t: float
) -> Array:
    """Return the intervals of spots in which exercise is optimal at time t, as rows (low, high).

    An interval that runs out of the domain ends at the model's bound, such as 0, or at infinity.
    """
    problem = equation.problem
    if t >= problem.schedule.american_from and t not in problem.schedule.dividends:
        # The constraint holds at the nodes, so the solution touches the payoff exactly there.
        spots = np.unique(equation.state(space.nodal().points))[1:-1]
        payoff = problem.payoff(spots)
        gap = held.value(spots) - payoff
        # Exercise can be optimal only where the payoff is a supersolution of the pricing equation. Contact
        # anywhere else is discretisation error.
        slope, curvature = problem.payoff.slope(spots), problem.payoff.curvature(spots)
        supersolution = problem.theta(spots, t, payoff, slope, curvature) >= 0
        inside = (gap <= _CONTACT * np.abs(payoff)) & (payoff > 0) & (supersolution | space.has_own_forms)
        ends = np.array([_free_boundary(spots, gap, inside, int(k)) for k in np.flatnonzero(np.diff(inside))])
    else:

        def gain(spots: Array) -> Array:
            payoff = problem.payoff(spots)
            return np.where(payoff > 0, payoff * (1 - _CONTACT) - held.value(spots), -1.0)

        inside = gain(probes[1:-1]) > 0
        ends = crossings(gain, probes[1:-1])
    low, high = problem.bounds[0]
    first = [low] if inside[:1].any() else []
    last = [high] if inside[-1:].any() else []
    return np.concatenate([first, ends, last]).reshape(-1, 2)


def _free_boundary(spots: Array, gap: Array, inside: Array, k: int) -> float:
    """Place the boundary near nodes k and k + 1: by smooth pasting, √gap is linear in the spot beyond it."""
    last, direction = (k, 1) if inside[k] else (k + 1, -1)
    behind, first, second, third = (last + direction * step for step in (-1, 1, 2, 3))
    if not (0 <= behind < len(spots) and 0 <= third < len(spots) and 0 < gap[second] < gap[third]):
        return float(spots[last])
    near, far = np.sqrt(gap[[second, third]])
    root = spots[second] - near * (spots[third] - spots[second]) / (far - near)
    return float(np.clip(root, *sorted(spots[[behind, first]])))
