"""A bound on the probability that the forward reaches an end of the domain and returns to the strike.

Only such a round trip before expiry lets an error in the boundary value change the price.

Let y = log(F/K), and let v(y) be at least σ²T at all times. A positive φ with ½v (φ″ − φ′) = Λφ is convex in
F, so e^(−Λt/T) φ(y) is a supermartingale. The probability is then at most e^Λ times the product, over the two
legs of the trip, of φ at the start of the leg divided by φ at its end. This holds whatever σ is outside the
domain. Locally φ is e^((½ ± k) y), where k² = 2Λ/v + ¼.
"""

import math

import numpy as np

from ...util.arrays import Array
from .compiling import inlined, kernel


@inlined
def _wave_numbers(vols: Array, maturity: float, exponent: float) -> Array:
    """Return k after each point but the last, from the largest volatility there or at the next."""
    k = np.zeros(vols.shape[1])
    for row in range(len(vols)):
        for i in range(len(k)):
            k[i] = max(k[i], vols[row, i])
    for i in range(len(k) - 1):
        k[i] = math.sqrt(2 * exponent / (max(k[i], k[i + 1]) ** 2 * maturity) + 0.25)
    return k


@kernel
def find_ends(
    y: Array, vols: Array, starts: tuple[float, float], maturity: float, exponent: float, margin: float
) -> tuple[float, float, float]:
    """Return the ends at which the bound is about e^−(Λ + margin), and the least σ√T between them.

    An end is NaN if the points do not reach it.

    Parameters
    ----------
    y, vols : ndarray
        Increasing points with the strike in the middle, and σ by time and point.
    starts : pair of float
        The y of the lowest and of the highest spot.
    exponent : float
        Λ.
    """
    waves = _wave_numbers(vols, maturity, exponent)
    ends = np.empty(2)
    least = np.inf
    for upper in range(2):
        side = 2 * upper - 1
        needed = 2 * exponent + margin
        ends[upper] = np.nan
        for count in range(len(y) // 2):
            i, variance = len(y) // 2 + side * count, 0.0
            for row in range(len(vols)):
                variance += vols[row, i] ** 2 / len(vols)
            if not variance > 0:
                break
            least = min(least, variance)
            k, width = waves[i + upper - 1], abs(y[i + side] - y[i])
            # Between the strike and the spot only the return leg counts; beyond the spot both legs do.
            inner = min(max(side * (starts[upper] - y[i]), 0.0), width)
            back, both = (k - side / 2) * inner, 2 * k * (width - inner)
            if back + both >= needed:
                rest = needed / (k - side / 2) if back >= needed else inner + (needed - back) / (2 * k)
                ends[upper] = y[i] + side * rest
                break
            needed -= back + both
    return ends[0], ends[1], math.sqrt(least * maturity)


@kernel
def round_trip_chance(
    y: Array, vols: Array, starts: tuple[float, float], maturity: float, exponent: float
) -> float:
    """Sum the bounds for the two ends, solving for φ with v constant between neighbouring points.

    The arguments are those of `find_ends`, but the points end where the domain does. One of them is 0.
    """
    waves = _wave_numbers(vols, maturity, exponent)
    chance = 0.0
    strike = 0
    while y[strike] < 0:
        strike += 1
    for upper in range(2):
        side = 2 * upper - 1
        end = upper * (len(y) - 1)
        logarithm = exponent
        for leg in range(2):
            first, direction = (end, -side) if leg else (strike, side)
            # φ′ starts at 0. This is the logarithmic slope of φ e^(−y/2) along the way.
            slope = -direction / 2
            for count in range(abs(end - strike)):
                i = first + direction * count
                k, width = waves[min(i, i + direction)], abs(y[i + direction] - y[i])
                rising, falling = (1 + slope / k) / 2, (1 - slope / k) / 2 * math.exp(-2 * k * width)
                slope = k * (rising - falling) / (rising + falling)
                share = 1.0 if leg else min(max(side * (y[i + direction] - starts[upper]) / width, 0.0), 1.0)
                logarithm -= share * ((k + direction / 2) * width + math.log(rising + falling))
        chance += math.exp(logarithm)
    return chance
