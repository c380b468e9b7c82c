"""The tuned path for calls and puts with dividends or curves, under a constant volatility.

Linear elements on a uniform mesh, whose mass is the mean of the consistent and the lumped one, are of fourth
order for the heat equation. So is BDF4. The exercise boundary lowers the order to about 2.5, which the
last two levels are extrapolated for.
"""

import bisect
import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from skfem import Basis, ElementLineP1, MeshLine

from ....fem import forms
from ....pde.curves import FunctionCurve, TermStructure
from ....stepping import kernels
from ....util.arrays import Array

FINEST = 1e-9
"""The share of the strike below which this path meets no tolerance."""

_ORDER = 4
_GROWTH = 1.5
_NODES_PER_DEVIATION, _STEPS = 6.0, 7.5
"""At level 0. Each level has `_GROWTH` times as many."""
_MOST_WORK, _MOST_NODES = 1e8, 100_000
"""Nodes times steps, and nodes, beyond which no finer level is tried."""
_MOST_LINEAR_WORK = 3e6
"""The same for a contract without an exercise boundary. A call at a large σ√T needs far more."""
_WIDEST, _MOST_DRIFT = 80.0, 4.0
"""The domain and the drift, in deviations, beyond which a graded mesh does better."""
_OFFSETS = np.array([0.0, -0.1, 0.1, -0.3, 0.3])
"""Where levels are compared, in deviations from a spot. At a single point they may agree by chance."""
_TRUNCATION, _ROUNDING = 1 / 100, 1e-12
"""The share of the tolerance for truncating the domain, and the share of the strike for rounding."""
# The rest are empirical.
_EXTRAPOLATION = 0.6
"""The share of the last change that is added to a price. For the order 2.5 it would be 1/(1.5^2.5 − 1)."""
_SAFETY, _MOST_GAIN = 2.0, 2.0
"""The factor on the last change between levels, and the most by which a level is believed to gain."""
_MOST_VARIATION = 0.1
"""The most that the rises and falls of a gentle curve add up to."""
_NEAR_A_DATE = 0.01
"""The share of the maturity within which a jump of a rate needs no restart."""
_COARSEST_ERROR, _COARSEST_ERROR_ALONE = 3e-5, 3e-4
"""A guess at the error of level 2 over σ√T, which sets the first level. One contract alone starts finer."""


class Vanillas(NamedTuple):
    """Calls (`side` 1) and puts (−1) with equally many dividends. Each field has a row for each.

    Attributes
    ----------
    early : ndarray
        Whether exercise is American. The yield must then not be negative.
    rates : ndarray
        The constant parts of the rate and of the yield.
    dates : ndarray
        The maturity, the dividend dates and any `restarts` from the last to the first, and 0.
    drops : ndarray
        The cash and the fraction that are paid on each of these dates but 0.
    moving_strike : ndarray, optional
        For `price_escrowed`, the escrow over the strike and the sum J of the jumps: after maturity, and then
        before each of these dates but 0.
    """

    side: Array
    strike: Array
    early: Array
    vol: Array
    rates: Array
    dates: Array
    drops: Array
    moving_strike: Array | None = None

    def take(self, index: Array) -> "Vanillas":
        """Return some of the contracts."""
        return Vanillas(*(field[index] for field in self if field is not None))


def is_gentle(curve: TermStructure) -> bool:
    """Tell whether a curve keeps its sign and varies little, so that the steps need not follow it."""
    if not isinstance(curve, FunctionCurve):
        return True
    rates = curve(curve.times)
    return bool(rates.min() * rates.max() >= 0 and np.abs(np.diff(rates)).sum() <= _MOST_VARIATION)


def restarts(dates: Sequence[float], breaks: Sequence[float]) -> list[float]:
    """Return those breaks of the curves at which the steps have to start afresh, given the increasing dates.

    A jump of a rate within a step makes the convergence erratic. Next to a date, the steps are short anyway.
    """
    known = list(dates)
    chosen = []
    gap = _NEAR_A_DATE * dates[-1]
    for t in breaks:
        place = bisect.bisect(known, t)
        if 0 < place < len(known) and known[place - 1] + gap < t < known[place] - gap:
            known.insert(place, t)
            chosen.append(t)
    return chosen


@cache
def _element() -> Array:
    """Return the diagonal entry and the one beside it, of the mass and of the stiffness matrix."""
    basis = Basis(MeshLine(np.arange(3.0)), ElementLineP1())
    consistent = forms.mass.assemble(basis).toarray()
    mass = (consistent + np.diag(consistent.sum(axis=1))) / 2
    return np.array([mass[1, 1:], forms.heat_operator.assemble(basis, diffusion=1.0).toarray()[1, 1:]])


@lru_cache(maxsize=128)
def _unit_steps(count: int) -> tuple[Array, Array]:
    """Return the ends of steps up to τ = 1, and the weights of each one's formula.

    At first they are uniform in √τ, as a kink spreads. They shrink again at the end, since a put's exercise
    boundary moves fastest just after a dividend.
    """
    shares = np.arange(count + 1) / count
    ends = shares**2 * (2.6 - 1.6 * shares)
    weights = np.zeros((count, 1 + _ORDER))
    for step in range(count):
        # The first steps grow fast, so the highest order waits for one more.
        order = min(step + 1, max(step, _ORDER - 1), _ORDER)
        times = (ends[step + 1 - np.arange(order + 1)] - ends[step + 1]) / (ends[step + 1] - ends[step])
        slope = np.linalg.solve(np.vander(times, increasing=True).T, np.eye(order + 1)[1])
        weights[step, : order + 1] = np.append(1.0, -slope[1:]) / slope[0]
    return ends[1:], weights


@lru_cache(maxsize=128)
def _steps(level: int, intervals: int) -> tuple[Array, Array, Array]:
    """Return the interval and the share of it at maturity and at each step's end, and the steps' weights."""
    count = _STEPS * _GROWTH**level / intervals**0.25
    # The payoff's kink needs more steps than a dividend's.
    parts = [_unit_steps(math.ceil(1.25 * count))] + [_unit_steps(math.ceil(count))] * (intervals - 1)
    numbers = np.repeat(np.arange(intervals), [len(ends) for ends, _ in parts])
    shares = np.concatenate([[0.0], *(ends for ends, _ in parts)])
    return np.append(0, numbers), shares, np.vstack([weights for _, weights in parts])


def _paths(contracts: Vanillas, curves: Sequence[TermStructure], level: int) -> Array:
    """Return t, ∫ r dt and ∫ q dt at the ends of a level's steps."""
    intervals, shares, _ = _steps(level, contracts.dates.shape[1] - 1)
    paths = kernels.dividends.flat_paths(contracts.dates, contracts.rates, intervals, shares)
    for row, each in enumerate(curves, 1):
        if isinstance(each, FunctionCurve):
            paths[row] += each.integral(paths[0])
    if (moving := contracts.moving_strike) is not None:
        # The march has one exercise value on a date. A call's is best before the dividend, and a put's after.
        pieces = np.where(
            contracts.side[:, None] > 0, intervals + 1 + (shares == 1), intervals + (shares > 0)
        )
        escrow, jumps = moving[np.arange(len(moving))[:, None], np.minimum(pieces, moving.shape[1] - 1)].T
        paths[1] -= np.log1p(moving[:, -1:, 0] - escrow.T * np.exp(paths[1] - paths[2]))
        paths[2] -= jumps.T
    return paths


def _domains(contracts: Vanillas, curves: Sequence[TermStructure], x: Array, allowed: Array) -> Array:
    """Return the ends in log S, for a strike of 1. They are NaN where this path does not suit."""
    side, strike, _, vol, _, dates, drops, _ = contracts
    times, interest, yields = _paths(contracts, curves, 0)
    deviation = vol * np.sqrt(dates[:, 0])
    frame = interest - yields - times * (vol * vol / 2)[:, None]
    rise = frame.max(axis=1)
    fall = -frame.min(axis=1)
    compounding = np.exp(-np.minimum(interest, yields).min(axis=1))
    cash = drops[:, :, 0].sum(axis=1) / strike
    kept = (1 - drops[:, :, 1]).prod(axis=1)
    terms = side, deviation, x.min(axis=1), x.max(axis=1), rise, fall, cash, kept, allowed / compounding
    ends = kernels.dividends.domain_ends(np.array(terms))
    ends[(ends[:, 1] - ends[:, 0] > _WIDEST * deviation) | (rise + fall > _MOST_DRIFT * deviation)] = np.nan
    return ends


def _is_linear(contracts: Vanillas, curves: Sequence[TermStructure]) -> Array:
    """Tell which contracts have exact rates, and are exercised early only before a dividend, if at all."""
    if contracts.moving_strike is not None or FunctionCurve in map(type, curves):
        return np.zeros(len(contracts.side), dtype=bool)
    pillars = [each(each.times) if isinstance(each, FunctionCurve) else np.zeros(1) for each in curves]
    rate, dividend_yield = contracts.rates.T
    waits = (contracts.side > 0) & (rate + pillars[0].min() >= 0) & (dividend_yield + pillars[1].max() <= 0)
    return (contracts.early == 0) | waits


def price_vanillas(
    contracts: Vanillas, curves: Sequence[TermStructure], spots: Array, tol: Array, *, persist: bool = False
) -> Array:
    """Return value, delta, gamma, the error, and 1 where exercise is optimal today, stacked.

    Of the `curves` of the rate and the yield, those that are functions are added to the contracts' `rates`.
    `spots` has a row for each contract, and so has each result. The error is infinite where this path does
    not suit. Without `persist`, a contract with no exercise boundary is given up early, with an error above
    `tol`, since elements of high degree then price it faster.
    """
    side, strike, early, vol, _, dates, drops, _ = contracts
    most_work = np.where(_is_linear(contracts, curves) & (not persist), _MOST_LINEAR_WORK, _MOST_WORK)
    deviation = vol * np.sqrt(dates[:, 0])
    x = np.log(spots / strike[:, None])
    allowed = tol / strike
    truncation = np.minimum(_TRUNCATION * allowed, 1e-6)
    fixed_errors = (truncation + _ROUNDING)[:, None]
    low, high = _domains(contracts, curves, x, truncation / 2).T
    # A kink has only the time to the next date in which to spread.
    shortest = np.where(drops.any(axis=(1, 2)), (dates[:, :-1] - dates[:, 1:]).min(axis=1) / dates[:, 0], 1.0)
    spacing = np.minimum(deviation, 0.6) / _NODES_PER_DEVIATION * np.minimum(8 * shortest, 1) ** 0.25
    table = np.array(
        [side, vol * vol / 2, early, np.where(side > 0, high, low), spacing, (high - low) / spacing]
    ).T
    probes = (x[:, :, None] + deviation[:, None, None] * _OFFSETS).reshape(len(x), -1)
    drops = drops / np.array([strike, np.ones(len(x))]).T[:, None]
    coarsest_error = (_COARSEST_ERROR if len(x) > 1 else _COARSEST_ERROR_ALONE) * deviation
    first = np.minimum(np.maximum(np.log(coarsest_error / allowed) // (4 * math.log(_GROWTH)), 0), 6)

    results = np.zeros((*probes.shape, 4))
    errors = np.full(x.shape, np.inf)
    # The last level's values at the probes, as found and extrapolated, and how much they had changed.
    values = np.full((2, *probes.shape), np.inf)
    changes = errors.copy()
    # Contracts of like size share the lanes.
    waiting = table[:, -1].argsort()
    level = int(np.nan_to_num(first).min())
    while True:
        growth = _GROWTH**level
        (_, _, steps) = _steps(level, dates.shape[1] - 1)
        waiting = waiting[
            table[waiting, -1] * growth <= np.minimum(most_work[waiting] / len(steps), _MOST_NODES)
        ]
        if not len(waiting):
            break
        rows = waiting[first[waiting] <= level]
        meshes = table[rows]
        meshes[:, -2], meshes[:, -1] = meshes[:, -2] / growth, np.ceil(meshes[:, -1] * growth) + 2
        paths = _paths(contracts.take(rows), curves, level)
        found = kernels.dividends.march_dividends(meshes, _element(), steps, paths, drops[rows], probes[rows])
        plain, before = found[:, :, 0], values[:, rows]
        now = np.array([plain, plain + _EXTRAPOLATION * np.where(before[0] < np.inf, plain - before[0], 0.0)])
        change = np.abs(now - before).reshape(2, len(rows), x.shape[1], len(_OFFSETS)).max(axis=(0, 3))
        # Two levels can agree by chance, so the error is also bounded by the change before.
        errors[rows] = np.maximum(_SAFETY * change, changes[rows] / _MOST_GAIN) + fixed_errors[rows]
        results[rows] = found
        values[:, rows] = now
        changes[rows] = change
        waiting = waiting[errors[waiting].max(axis=1) > allowed[waiting]]
        level = level + 1
        if not len(waiting):
            break

    results[:, :, 0] = np.where(values[1] < np.inf, values[1], 0.0)
    u, u_x, u_xx, exercised = results[:, :: len(_OFFSETS)].transpose(2, 0, 1)
    strike = strike[:, None]
    held = exercised == 0
    value = np.where(held, strike * u, side[:, None] * (spots - strike))
    delta = np.where(held, strike * u_x / spots, side[:, None])
    return np.array([value, delta, strike * (u_xx - u_x) / spots / spots, strike * errors, exercised])
