"""Finding the kinks and the narrow peaks of a user's one-spot payoff, so that triangles can follow them."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from ..contracts.payoffs import Payoff
from ..contracts.two_asset_payoffs import BestOf, IndexPayoff, WorstOf
from ..util.arrays import Array
from .sampling import resolve_payoff
from .two_factor import ProblemT, TwoFactorProblem

MAX_FOUND_KINKS = 24
"""Each kink costs cells and quadrature points. A payoff with more is left to adaptive quadrature."""
_TAIL_EXPONENT = 16.0
"""Paths leave the searched range with a probability of about exp(−this)."""
_NARROW = 1 / 200
"""A peak is narrow if the panels beside it are narrower than this fraction of the range. Empirical."""
_ROUNDING = 1e-9


def with_found_kinks(problem: ProblemT, states: Array, limits: Array | None = None) -> ProblemT:
    """Search the payoff for kinks where paths from the states can go, and return a problem that lists them.

    `limits` holds any known ends of the two state variables as rows, with NaN for the others.
    """
    payoff = problem.payoff
    if not isinstance(payoff, IndexPayoff) or not isinstance(payoff.payoff, Payoff):
        return problem
    inner = payoff.payoff
    low, high = _index_range(payoff, _spot_ranges(problem, states, limits))
    if not low < high:
        return problem
    to_index: Callable[[Array], Array] = np.exp
    to_position: Callable[[Array], Array] = np.log
    if low <= 0:
        # A spread may be negative. Its arcsinh is linear near 0, and like a logarithm far from it.
        largest = np.abs(states * payoff.shares(1.0, 1.0)).max() or problem.scale
        unit = min(problem.deviations.max(), 1.0) * largest if problem.lognormal[0] else (high - low) / 12
        to_index, to_position = partial(_sinh, unit), partial(_arcsinh, unit)
    declared = to_position(np.array([kink for kink in inner.kinks if low < kink < high]))
    found = _features(lambda x: inner(to_index(x)), declared, *to_position(np.array([low, high])))
    if not 0 < len(found) <= MAX_FOUND_KINKS:
        return problem
    resolved = dataclasses.replace(inner, kinks=(*inner.kinks, *to_index(found)))
    return problem.with_payoff(dataclasses.replace(payoff, payoff=resolved))


def _sinh(unit: float, x: Array) -> Array:
    return unit * np.sinh(x)


def _arcsinh(unit: float, index: Array) -> Array:
    return np.arcsinh(index / unit)


def _spot_ranges(problem: TwoFactorProblem, states: Array, limits: Array | None) -> Array:
    """Return the least and the greatest value that each state variable's spot may take, as rows."""
    ranges = problem.spot_ranges(states, _TAIL_EXPONENT)
    if limits is not None:
        # A lognormal factor never reaches a limit of 0.
        usable = np.isfinite(limits) & ((limits != 0) | ~np.c_[list(problem.lognormal)])
        ranges = np.where(usable, limits, ranges)
    if problem.barrier and not problem.inner_barriers:
        ranges[0] = np.clip(ranges[0], *problem.barrier.cut(-np.inf, np.inf))
    return ranges


def _index_range(payoff: IndexPayoff, ranges: Array) -> tuple[float, float]:
    if isinstance(payoff, BestOf | WorstOf):
        low, high = ranges.max(axis=0) if payoff.best else ranges.min(axis=0)
    else:
        low, high = np.sort(ranges * np.c_[list(payoff.shares(1.0, 1.0))], axis=1).sum(axis=0)
    return float(low), float(high)


def _features(function: Callable[[Array], Array], declared: Array, low: float, high: float) -> Array:
    """Return the undeclared kinks and the narrow extremes of a function on an interval."""
    of_spot = Payoff(lambda spot: function(np.log(spot)), kinks=np.exp(declared).tolist())
    resolved = resolve_payoff(of_spot, low, high)
    kinks = np.log(resolved.kinks)
    found = np.log(np.setdiff1d(resolved.kinks, of_spot.kinks)).tolist()
    edges = np.log(np.unique(resolved.splits))
    values = function(edges)
    rises, widths = np.diff(values), np.diff(edges)
    turns = rises[:-1] * rises[1:] < 0
    turns &= np.abs(rises[:-1]) + np.abs(rises[1:]) > _ROUNDING * np.abs(values[1:-1]) + _ROUNDING**2
    turns &= np.maximum(widths[:-1], widths[1:]) < _NARROW * (high - low)
    for turn in np.flatnonzero(turns)[: 10 * MAX_FOUND_KINKS]:
        left, right = edges[turn], edges[turn + 2]
        if not (np.abs(kinks - edges[turn + 1]) <= right - left).any():
            found.append(_extreme(function, left, right, np.sign(rises[turn])))
    return np.array(found)


def _extreme(function: Callable[[Array], Array], left: float, right: float, sign: float) -> float:
    """Return the place of the maximum of `sign` times the function."""

    def objective(fraction: float) -> float:
        return -sign * float(function(np.array(left + fraction * (right - left))))

    return left + minimize_scalar(objective, bounds=(0.0, 1.0)).x * (right - left)
