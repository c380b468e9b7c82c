"""Static arbitrage among quotes, which no model can fit.

In units of the forward, a call price c(k) starts from c(0) = 1, falls, and is convex in the strike k = K/F.
At a fixed k it rises with the maturity. Each test compares quoted prices only, with no interpolation.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from . import black

_MARGIN = 1e-9
"""The relative gap in price that is put down to rounding."""
_NO_ROW = -1


class _Slice(NamedTuple):
    """The quotes of one maturity in order of strike, after the strike 0, whose price is known."""

    rows: Array
    k: Array
    time_value: Array

    def line(self, left: Array, right: Array, k: Array) -> Array:
        """Return the time value at k that the line through two quotes' call prices gives."""
        # Puts have the same lines by parity, and at low strikes they keep their digits.
        side = np.where(k < 1, -1.0, 1.0)
        low, high = self.k[left], self.k[right]
        first = self.time_value[left] + np.maximum(side * (1 - low), 0)
        second = self.time_value[right] + np.maximum(side * (1 - high), 0)
        share = (k - low) / (high - low)
        return first * (1 - share) + second * share


def find_arbitrage(strike: Array, maturity: Array, x: Array, vol: Array) -> Array:
    """Return for each quote the first arbitrage in which it has a part, or empty text. x is log(K/F)."""
    found = np.full(len(x), "", dtype=object)
    time_value = np.exp(black.log_time_value(x, vol * np.sqrt(maturity)))
    slices = []
    for each in np.unique(maturity):
        rows = np.flatnonzero(maturity == each)
        _, first, same = np.unique(strike[rows], return_index=True, return_inverse=True)
        differing = np.abs(vol[rows] / vol[rows[first]][same] - 1) > _MARGIN
        found[rows[np.isin(same, same[differing])]] = "the same strike and maturity are quoted at another vol"
        rows = rows[first]
        slices.append(
            _Slice(np.append(_NO_ROW, rows), np.append(0, np.exp(x[rows])), np.append(0, time_value[rows]))
        )

    def name(kind: str, legs: Array) -> None:
        legs = legs[legs != _NO_ROW]
        if (unnamed := legs[found[legs] == ""]).size:
            found[unnamed] = f"{kind} of the strikes {_listed(strike[legs], maturity[legs])}"

    for one in slices:
        for kind, legs in _within_an_expiry(one):
            name(kind, legs)
    # Neighbouring expiries come first, since they give the clearest account.
    for distance in range(1, len(slices)):
        for early, late in zip(slices, slices[distance:], strict=False):
            for legs in _calendar_spreads(early, late):
                name("calendar spread", legs)
    return found


def _listed(strikes: Array, maturities: Array) -> str:
    parts = []
    for maturity in np.unique(maturities):
        levels = ", ".join(f"{strike:g}" for strike in np.sort(strikes[maturities == maturity]))
        parts.append(f"{levels} at maturity {maturity:.4g}")
    return " and ".join(parts)


def _exceeds(value: Array, bound: Array) -> Array:
    return value - bound > _MARGIN * np.abs(value) + sys.float_info.min


def _within_an_expiry(one: _Slice) -> Iterator[tuple[str, Array]]:
    calls = one.time_value + np.maximum(1 - one.k, 0)
    for i in np.flatnonzero(_exceeds(calls[1:], calls[:-1])):
        yield "call spread", one.rows[i : i + 2]
    middle = np.arange(1, len(one.k) - 1)
    for i in middle[_exceeds(one.time_value[middle], one.line(middle - 1, middle + 1, one.k[middle]))]:
        yield "butterfly" if i > 1 else "put spread", one.rows[i - 1 : i + 2]


def _calendar_spreads(early: _Slice, late: _Slice) -> Iterator[Array]:
    # An early price is at most the chord of the later ones about it or, beyond them, the last of them.
    right = np.searchsorted(late.k, early.k[1:]).clip(max=len(late.k) - 1)
    k = np.minimum(early.k[1:], late.k[-1])
    inside = early.k[1:] <= late.k[-1]
    ceiling = late.line(right - 1, right, k) + (np.maximum(1 - k, 0) - np.maximum(1 - early.k[1:], 0))
    for i in np.flatnonzero(_exceeds(early.time_value[1:], ceiling)):
        on_a_strike = not inside[i] or np.isclose(k[i], late.k[right[i]], rtol=_MARGIN, atol=0)
        yield np.append(early.rows[i + 1], late.rows[right[i] - (not on_a_strike) : right[i] + 1])

    # A later price is at least what the lines through the early pairs on either side of it give.
    following = np.searchsorted(early.k, late.k[1:])
    # Equal strikes were compared above.
    apart = np.abs(late.k[1:, None] / early.k[1:].take([following - 2, following - 1], mode="clip").T - 1)
    for first in (following - 2, following):
        (places,) = np.nonzero((first >= 0) & (first + 1 < len(early.k)) & (apart.min(axis=1) > _MARGIN))
        floor = early.line(first[places], first[places] + 1, late.k[1:][places])
        for i in places[_exceeds(floor, late.time_value[1:][places])]:
            yield np.append(late.rows[i + 1], early.rows[first[i] : first[i] + 2])
