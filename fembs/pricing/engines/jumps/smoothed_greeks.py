"""Delta and gamma without diffusion, where a drifting kink leaves oscillations that nothing damps."""

import numpy as np
from numpy.polynomial import legendre

from ....pde.derivatives import Derivatives
from ....stepping.profiles import Profile
from .domain import JumpDomain

# All are empirical.
_WINDOW = 0.15
"""The half-width of the least-squares fit, in widths of a kink."""
_DEGREE = 3
_OFFSETS = np.linspace(-1, 1, 101)
_MOST_SPOTS = 2_000
"""Spots are fitted this many at a time, to bound the memory."""


def smoothed_greeks(domain: JumpDomain, profile: Profile, derivatives: Derivatives) -> Derivatives:
    """Take delta and gamma from a weighted fit about each spot, unless it spans a barrier or exercise."""
    problem = domain.problem
    spots = domain.probes[0]
    weights = (1 - _OFFSETS**2) ** 2
    series = legendre.legvander(_OFFSETS, _DEGREE)
    fit = np.linalg.pinv(weights[:, None] * series) * weights
    slope, bend = (legendre.legval(0.0, legendre.legder(fit, order)) for order in (1, 2))
    value, delta, gamma, theta = (each.copy() for each in derivatives.greeks(1))
    for some in np.array_split(np.arange(len(spots)), 1 + len(spots) // _MOST_SPOTS):
        halves = _WINDOW * min(domain.width, 1.0) * spots[some]
        for level in problem.barrier.levels if problem.barrier else ():
            halves = np.minimum(halves, np.abs(spots[some] - level) / 2)
        nearby = spots[some, None] + halves[:, None] * _OFFSETS
        values = profile.value(nearby.ravel()).reshape(nearby.shape)
        held = halves > 0
        if problem.schedule.may_exercise(0.0):
            held &= (values > problem.payoff(nearby)).all(axis=1)
        delta[some[held]] = values[held] @ slope / halves[held]
        gamma[some[held]] = values[held] @ bend / halves[held] ** 2
    return Derivatives.of_one_factor(value, delta, gamma, theta)
