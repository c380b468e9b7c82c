"""The search where the price need not be monotone in the volatility: digitals, barriers and own payoffs."""

import math

import numpy as np

from ...util.arrays import Array
from .quotes import LEAST_DEVIATION, Found, Pricer, Quotes, Status
from .secant import Iterates, find_roots

# All are empirical.
_POINTS, _ACCURACY = 25, 1e-5
"""How many positive vols are scanned, and the tolerance of their prices as a share of the strike."""
_HUMP_STEPS = 16
_GOLDEN = (3 - math.sqrt(5)) / 2


def scanned_vols(quotes: Quotes) -> Array:
    """Return a row of vols for each quote: the low end of its range, and then a geometric sequence."""
    least = np.minimum(LEAST_DEVIATION / np.sqrt(quotes.maturity), quotes.high / 16)
    second = np.maximum(least, quotes.low ** (1 - 1 / _POINTS) * quotes.high ** (1 / _POINTS))
    return np.column_stack([quotes.low, np.geomspace(second, quotes.high, _POINTS, axis=1)])


def rough_tolerance(quotes: Quotes) -> Array:
    """Return the tolerance of the prices of a scan."""
    return np.maximum(quotes.tol, _ACCURACY * quotes.scale)


def search_by_scan(pricer: Pricer, quotes: Quotes) -> Found:
    """Find every root that a scan of the range shows. Several are a failure, whose status lists them."""
    found = Found.nothing(len(quotes.value), Status.NOT_REACHED)
    vols = scanned_vols(quotes)
    gaps, errors = np.full((2, *vols.shape), np.nan)
    valid = np.arange(len(vols))
    for column in range(vols.shape[1]):
        gaps[valid, column], errors[valid, column] = _gaps(pricer, quotes.take(valid), vols[valid, column])
        valid = valid[~np.isnan(gaps[valid, column])]
    if len(valid):
        quotes = quotes.take(valid)
        points = _with_humps(pricer, quotes, np.array([vols[valid], gaps[valid], errors[valid]]))
        found.put(valid, _roots(pricer, quotes, points))
    return found


def _gaps(pricer: Pricer, quotes: Quotes, vols: Array) -> tuple[Array, Array]:
    """Return rough prices less the quotes, and their errors."""
    prices, errors = pricer(quotes.number, vols, rough_tolerance(quotes))
    return prices - quotes.value, errors


def _with_humps(pricer: Pricer, quotes: Quotes, points: Array) -> Array:
    """Move each point that is nearer to the quote than its neighbours to the top of its hump.

    A hump between two scanned vols could cross the quote unseen. `points` holds vols, gaps and errors, by
    quote and point. The golden section search ends early where it has crossed.
    """
    vols, gaps, errors = points
    sign = np.sign(gaps[:, :-2])
    before = sign * gaps[:, :-2]
    here = sign * gaps[:, 1:-1]
    after = sign * gaps[:, 2:]
    # A smooth hump rises above its best point by less than that point rises above its worse neighbour.
    rise = np.maximum(before, after) - here
    margin = errors[:, 1:-1] + quotes.tol[:, None]
    near = (here >= -margin) & (here < rise) & (rise > margin)
    rows, left = np.nonzero((here < before) & (here <= after) & (after > 0) & near)
    sign = sign[rows, left]
    low = vols[rows, left]
    high = vols[rows, left + 2]
    middle = left + 1
    for _ in range(_HUMP_STEPS if len(rows) else 0):
        best = vols[rows, middle]
        upwards = high - best > best - low
        trial = best + _GOLDEN * (np.where(upwards, high, low) - best)
        gap, error = _gaps(pricer, quotes.take(rows), trial)
        better = sign * gap < sign * gaps[rows, middle]
        points[:, rows[better], middle[better]] = trial[better], gap[better], error[better]
        worse = np.where(better, best, trial)
        low, high = np.where(better == upwards, worse, low), np.where(better == upwards, high, worse)
        going = sign * gap >= -(error + quotes.tol[rows])
        if not going.any():
            break
        rows, middle, sign, low, high = (each[going] for each in (rows, middle, sign, low, high))
    return points


def _roots(pricer: Pricer, quotes: Quotes, points: Array) -> Found:
    """Refine each change of sign, passing over the vols whose price cannot be told from the quote."""
    vols, gaps, errors = points
    found = Found.nothing(len(vols), Status.FLAT)
    clear = np.abs(gaps) > errors + quotes.tol[:, None]
    found.status[(clear & (gaps > 0)).all(axis=1)] = Status.TOO_LOW
    found.status[(clear & (gaps < 0)).all(axis=1)] = Status.TOO_HIGH

    rows, columns = np.nonzero(clear)
    (changes,) = np.nonzero((np.diff(rows) == 0) & (np.diff(np.sign(gaps[rows, columns])) != 0))
    rows, left, right = rows[changes], columns[changes], columns[changes + 1]
    # The price may also just touch the quote, at the top of a hump or at an end of the range.
    touch = (~clear).argmax(axis=1)
    touches = ((~clear).sum(axis=1) == 1) & (vols[np.arange(len(vols)), touch] > 0)
    touches[rows] = False
    rows = np.append(rows, np.flatnonzero(touches))
    left, right = np.append(left, touch[touches]), np.append(right, touch[touches])
    roots = _between(pricer, quotes.take(rows), points[:, rows, left], points[:, rows, right])

    counts = np.bincount(rows, minlength=len(vols))
    single = (counts[rows] == 1) & ((left < right) | (roots.status == Status.OK))
    found.put(rows[single], Found(roots.vol[single], roots.status[single]))
    # Where a root could not be refined, the middle of its bracket is good enough to name it.
    listed = np.where(np.isnan(roots.vol), (vols[rows, left] + vols[rows, right]) / 2, roots.vol)
    for row in np.flatnonzero(counts > 1).tolist():
        first = np.searchsorted(rows[: len(changes)], row)
        several = " and ".join(f"{vol:.6g}" for vol in listed[first : first + counts[row]])
        found.status[row] = f"{Status.NOT_MONOTONE}: the quote is reached at vols {several}"
    return found


def _between(pricer: Pricer, quotes: Quotes, left: Array, right: Array) -> Found:
    """Find the root between two points, each of which is a vol, a gap and an error."""
    (low, low_gap, low_error) = left
    (high, high_gap, _) = right
    direction = np.where(low_gap < 0, 1.0, -1.0)
    # The variable is the gap, as a share of its change over the bracket.
    change = np.where(low < high, high_gap - low_gap, 1.0)
    first = low - (high - low) * low_gap / change
    state = Iterates.starting(first, rough_tolerance(quotes), np.zeros(len(low)), direction)
    state.low = low
    state.high = high
    state.last_vol = low
    state.last_variable = low_gap / change
    state.last_gap = direction * low_gap
    state.last_error = low_error
    state.slope = 1 / np.where(low < high, high - low, 1.0)

    def variable(places: Array, prices: Array) -> Array:
        return (prices - quotes.value[places]) / change[places]

    return find_roots(pricer, quotes._replace(low=low, high=high), state, variable)
