"""What a search is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...util.arrays import Array

_MOST_DEVIATION, _MOST_SCANNED_DEVIATION = 16.0, 8.0
"""The largest σ√T that is tried without a bracket. At the first, a European price has reached its limit."""
LEAST_DEVIATION = 0.002
"""Below this σ√T, a search that has nothing else to go by tries a volatility of 0."""

Bracket = tuple[float, float] | None
"""The lowest and the highest vol to search, if the user gave them."""
Pricer = Callable[[Array, Array, Array], tuple[Array, Array]]
"""Takes the numbers of some quotes, with a vol and a tolerance for each, and returns prices and errors.

A price is NaN where the contract cannot be priced. The caller keeps the reason.
"""


class Status:
    """What a search says of a quote."""

    OK = "ok"
    BELOW_BOUND = "the quote is below the lower no-arbitrage bound"
    ABOVE_BOUND = "the quote is above the upper no-arbitrage bound"
    AT_EXERCISE = "the quote is at the exercise value, so no one vol is implied"
    NO_TIME_VALUE = "the time value is too small to fix a vol at this tol"
    TOO_LOW = "the quote is below the price at each vol that was searched"
    TOO_HIGH = "the quote is above the price at each vol that was searched"
    FLAT = "the price changes too little with vol to fix one at this tol"
    NOT_MONOTONE = "the price is not monotone in vol"
    NOT_REACHED = "tol was not reached: the prices are not accurate enough to match the quote"


class Quotes(NamedTuple):
    """The prices to match. Each field has an entry for each.

    Attributes
    ----------
    number : ndarray
        What the pricer knows the quote's contract by.
    tol, scale : ndarray
        How closely the value must be matched, and the strike or what stands for it, in money.
    low, high : ndarray
        The range of volatilities to search.
    """

    number: Array
    value: Array
    tol: Array
    scale: Array
    maturity: Array
    low: Array
    high: Array

    @classmethod
    def of(
        cls,
        value: Array,
        tol: Array | float,
        scale: Array | float,
        maturity: Array | float,
        rising: Array | bool,
        bracket: Bracket,
    ) -> "Quotes":
        """Return quotes that are numbered in order. `rising` tells whose prices are known to rise with σ."""
        low, high = bracket or (
            0.0,
            np.where(rising, _MOST_DEVIATION, _MOST_SCANNED_DEVIATION) / np.sqrt(maturity),
        )
        terms = (np.full(len(value), each) for each in (tol, scale, maturity, low, high))
        return cls(np.arange(len(value)), value, *terms)

    def take(self, index: Array) -> "Quotes":
        """Return some of the quotes."""
        return Quotes(*(field[index] for field in self))


class Found(NamedTuple):
    """For each quote, a volatility and the status "ok", or else NaN and the cause."""

    vol: Array
    status: Array

    @classmethod
    def nothing(cls, count: int, cause: str) -> "Found":
        """Return results that are still to be filled in."""
        return cls(np.full(count, np.nan), np.array([cause], dtype=object).repeat(count))

    def put(self, index: Array, some: "Found") -> None:
        """Fill in the results of some of the quotes."""
        self.vol[index] = some.vol
        self.status[index] = some.status
