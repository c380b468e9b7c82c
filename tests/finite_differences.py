"""Prices under local volatility and curves by plain finite differences, which share nothing with the package.

The caller names the times and the spots at which the coefficients jump. Three grids give two Richardson
extrapolations, whose difference is the uncertainty.
"""

import itertools
import math

import numba
import numpy as np


@numba.njit
def _step(x, variances, rate, carry, weight, known, floor, exercised, bands, upper, new):
    """Solve one implicit step into `new`, by policy iteration. Plain loops keep it quick to compile."""
    size = len(x)
    for i in range(1, size - 1):
        below, above = 1 - math.exp(x[i - 1] - x[i]), math.exp(x[i + 1] - x[i]) - 1
        variance = (below + above) / (below / variances[i - 1] + above / variances[i])
        bands[i, 0] = -weight * (variance - carry * above) / (below * (below + above))
        bands[i, 2] = -weight * (variance + carry * below) / (above * (below + above))
    bands[0, 2] = -weight * max(carry, 0.0) / (math.exp(x[1] - x[0]) - 1)
    bands[-1, 0] = weight * min(carry, 0.0) / (1 - math.exp(x[-2] - x[-1]))
    for i in range(size):
        bands[i, 1] = 1 + weight * rate - bands[i, 0] - bands[i, 2]
    for _ in range(size):
        for i in range(size):
            pivot = bands[i, 1] - bands[i, 0] * upper[i - 1]
            upper[i] = 0.0 if exercised[i] else bands[i, 2] / pivot
            new[i] = floor[i] if exercised[i] else (known[i] - bands[i, 0] * new[i - 1]) / pivot
        for i in range(size - 2, -1, -1):
            new[i] -= upper[i] * new[i + 1]
        settled = True
        for i in range(size):
            excess = bands[i, 0] * new[i - 1] + bands[i, 1] * new[i] + bands[i, 2] * new[(i + 1) % size]
            flip = excess < known[i] - 1e-11 if exercised[i] else new[i] < floor[i] - 1e-11
            exercised[i] ^= flip
            settled &= not flip
        if settled:
            break


def march(x, variances, rates, yields, lengths, restarts, u, floor):
    """BDF2 in log S, above the obstacle `floor`. At the two ends the price is linear in S."""
    size = len(x)
    older = u
    exercised = np.zeros(size, bool)
    bands, upper, new = np.zeros((size, 3)), np.zeros(size), np.zeros(size)
    variances = np.ascontiguousarray(variances, dtype=float)
    for n, length in enumerate(lengths):
        ratio = 0.0 if restarts[n] else length / lengths[n - 1]
        weight = length * (1 + ratio) / (1 + 2 * ratio)
        known = u + ratio**2 / (1 + 2 * ratio) * (u - older)
        _step(
            x,
            variances[n],
            rates[n],
            rates[n] - yields[n],
            weight,
            known,
            floor,
            exercised,
            bands,
            upper,
            new,
        )
        older, u = u, new.copy()
    return u


def at(coefficient, *where):
    return (coefficient(*where) if callable(coefficient) else coefficient) + 0 * sum(where)


def _price(option, model, spot, width, times, spots, fineness):
    strike, maturity = option.payoff.strike, option.maturity
    # Nodes are uniform in asinh(log(S/K)/width), piece by piece.
    ends = np.array(
        [min(math.log(spot / strike), 0) - 8 * width, max(math.log(spot / strike), 0) + 8 * width]
    )
    fixed = np.unique(np.clip([*ends, 0, *np.log(np.array([spot, *spots]) / strike)], *ends))
    pieces = itertools.pairwise(np.arcsinh(fixed / width))
    y = np.concatenate(
        [np.linspace(a, b, math.ceil(60 * (b - a)) * fineness, endpoint=False) for a, b in pieces]
    )
    x = np.append(width * np.sinh(y), ends[1])

    dates = sorted({0.0, maturity, *(t for t in times if 0 < t < maturity)}, reverse=True)
    grids = []
    for late, early in itertools.pairwise(dates):
        count = math.ceil(120 * math.sqrt((late - early) / maturity)) * fineness
        grids.append(late - (late - early) * (np.arange(count + 1) / count) ** 2)
    t = np.concatenate([np.maximum(grid[1:], grid[-1] + 1e-12) for grid in grids])
    lengths = np.concatenate([-np.diff(grid) for grid in grids])
    restarts = np.concatenate([np.arange(len(grid) - 1) == 0 for grid in grids])

    variances = at(model.vol, strike * np.exp((x[1:] + x[:-1]) / 2), t[:, None]) ** 2
    payoff = np.maximum(option.payoff.side * strike * np.expm1(x), 0)
    floor = payoff if option.exercise else np.full(len(x), -np.inf)
    u = march(x, variances, at(model.rate, t), at(model.dividend_yield, t), lengths, restarts, payoff, floor)
    return u[np.abs(x - math.log(spot / strike)).argmin()]


def call_or_put(option, model, spot, width, times=(), spots=()):
    """Return the price and its uncertainty. `width` is about the largest σ√T."""
    coarse, middle, fine = (_price(option, model, spot, width, times, spots, k) for k in (2, 4, 8))
    best = fine + (fine - middle) / 3
    return best, 2 * abs(best - (middle + (middle - coarse) / 3)) + abs(fine - middle) / 10 + 1e-9 * spot
