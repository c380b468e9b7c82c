"""Black's formula as a guide: it turns a price into a number that is close to its implied volatility.

The search iterates on that number, which is nearly linear in σ even where the price is exponentially flat.
The guide only chooses which volatilities are tried. The finite element price decides which is returned.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ...util.arrays import Array

_NEWTON_STEPS = 5
_ROUNDING = 1e-12
_EXERCISE_WEIGHT = 0.15
"""How fast the guess falls below the European vol as early exercise takes over the price. Empirical."""


def black_deviation(moneyness: Array, share: Array) -> Array:
    """Return the s = σ√T at which N(d) − eᵏ N(d − s) is `share`, where d = s/2 − k/s and k is `moneyness`.

    That is the price of an option that is out of the money by k = |log F/K|, over its limit for large s. Its
    logarithm is concave in s, so Newton's method rises to the root from a lower bound. The bound is that of
    Choi, Huh and Su.
    """
    erfcx = scipy.special.erfcx
    k = moneyness
    share = np.maximum(share, 1e-100)
    excess = np.expm1(k)
    d = scipy.special.ndtri(share * (share + 1 + excess) / (2 * share + excess))
    root = np.sqrt(d * d + 2 * k)
    # Where d is negative, this form of root + d does not cancel.
    s = np.maximum(np.where(d < 0, 2 * k / np.maximum(root + np.abs(d), 1e-300), root + d), 1e-12)
    target = np.log(share * math.sqrt(2 * math.pi))
    for _ in range(_NEWTON_STEPS):
        d = s / 2 - k / s
        price_over_vega = math.sqrt(math.pi / 2) * (erfcx(-d / math.sqrt(2)) - erfcx((s - d) / math.sqrt(2)))
        s = s + (target + d * d / 2 - np.log(price_over_vega)) * price_over_vega
    return s


class Guide(NamedTuple):
    """The bounds of each contract's price, and the European options that are most like it.

    Attributes
    ----------
    floor, ceiling : ndarray
        The price without volatility, and a bound that no price exceeds.
    exercised : ndarray
        Whether the floor is what exercise pays today.
    exact : ndarray
        Whether the contract is its own European option, so that the first guess should be right.
    europeans : ndarray
        By contract, for two options: the present values of the asset and of the strike, the price without
        volatility, and the maturity. The first ends with the contract. The second ends on the best earlier
        date for exercise, and is NaN if there is none.
    """

    floor: Array
    ceiling: Array
    exercised: Array
    exact: Array
    europeans: Array

    @classmethod
    def of_european(
        cls, floor: Array, asset: Array, strike: Array | float, base: Array, maturity: Array | float
    ) -> "Guide":
        """Return a guide that knows only the floor and the first of the `europeans`."""
        europeans = np.full((len(floor), 2, 4), np.nan)
        for column, values in enumerate((asset, strike, base, maturity)):
            europeans[:, 0, column] = values
        exercised, exact = np.zeros((2, len(floor)), dtype=bool)
        return cls(floor, np.full(len(floor), np.inf), exercised, exact, europeans)

    def take(self, index: Array) -> "Guide":
        """Return the guide for some of the contracts."""
        return Guide(*(field[index] for field in self))

    def put(self, index: Array, some: "Guide") -> None:
        """Fill in the guide for some of the contracts."""
        for field, values in zip(self, some, strict=True):
            field[index] = values

    def is_european_at_floor(self) -> Array:
        """Tell whose floor owes nothing to early exercise."""
        return self.floor <= self.europeans[:, 0, 2] + _ROUNDING * self.floor

    def vol(self, prices: Array) -> Array:
        """Return a guess at σ from the prices, or NaN for one that is out of the guide's range.

        An American option is worth at least each European one, so the lower of their vols is the better
        guess. But as the price V falls to the floor L, the vol of a European option with the lower floor
        L₀ stops falling. So its square is divided by 1 − c log((V − L)/(V − L₀)), which makes the time value
        vanish like e^(−const/σ²), as a European one does.
        """
        rows, which = np.nonzero((self.europeans[:, :, 0] > 0) & (prices > self.floor)[:, None])
        asset, strike, base, maturity = self.europeans[rows, which].T
        floor, time_value = self.floor[rows], (prices - self.floor)[rows]
        vols = np.full((len(prices), 2), np.nan)
        with np.errstate(all="ignore"):
            # Early exercise takes a price beyond the European limit, which is stretched to the ceiling.
            limit = np.minimum(asset, strike)
            room = self.ceiling[rows] - floor
            stretch = time_value * np.fmax((room - limit) / room, 0.0)
            excess = time_value + (floor - base)
            share = excess / (limit + (floor - base) + stretch)
            deviation = black_deviation(np.abs(np.log(asset / strike)), np.where(share < 1, share, np.nan))
            vols[rows, which] = deviation / np.sqrt(
                maturity * (1 - _EXERCISE_WEIGHT * np.log(time_value / excess))
            )
        return np.fmin(vols[:, 0], vols[:, 1])
