"""The calls and puts of a book that have dividends or curves, priced whole arrays at a time."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...contracts.schedule import SAME_DATE
from ...errors import InputError
from ...pde.curves import TermStructure, curve
from ...util.arrays import Array
from ...util.limits import MAX_DATES, MAX_LEVEL
from ..engines.black_scholes.dividends import FINEST, Vanillas, is_gentle, price_vanillas, restarts
from ..engines.black_scholes.moving_strike import escrows, price_escrowed
from .columns import CURVES, Rows
from .plain import is_american, sides, with_theta

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_WELL_FORMED = re.compile(rf"(?:{_NUMBER}:{_NUMBER}%?(?:[ ;|]+|\Z))*", re.ASCII)
_SEPARATORS = str.maketrans(":;|", "   ")
_MOST_DATES_AT_ONCE = 40_000


class _Dividends(NamedTuple):
    """The dividends that some rows are paid, by row and from the last to the first."""

    rows: Array
    times: Array
    drops: Array


def _read(rows: Rows) -> tuple[_Dividends, Array]:
    """Return the dividends, and the rows that this path takes. The general one explains what is wrong."""
    # The rows of a chain have the same dividends, which are read once.
    numbers: dict[str, int] = {}
    which = np.array([numbers.setdefault(text, len(numbers)) for text in rows.dividends.tolist()])
    texts = list(numbers)
    usable = np.array([_WELL_FORMED.fullmatch(text) is not None for text in texts])
    texts = [text if ok else "" for text, ok in zip(texts, usable.tolist(), strict=True)]
    counts = np.array([text.count(":") for text in texts])
    owners = np.repeat(np.arange(len(texts)), counts)
    joined = " ".join(texts).translate(_SEPARATORS)
    times, amounts = np.array(joined.replace("%", "").split(), dtype=float).reshape(-1, 2).T
    percent = np.array([word[-1] == "%" for word in joined.split()[1::2]]) if "%" in joined else False
    drops = np.column_stack([np.where(percent, 0.0, amounts), np.where(percent, amounts / 100, 0.0)])
    usable[owners[(drops[:, 0] > MAX_LEVEL) | (drops[:, 1] >= 1) | (times == np.inf)]] = False

    firsts = (counts.cumsum() - counts)[which]
    usable, counts = usable[which], counts[which]
    owners = np.repeat(np.arange(len(which)), counts)
    entries = np.arange(len(owners)) + (firsts - counts.cumsum() + counts)[owners]
    times, amounts, drops = times[entries], amounts[entries], drops[entries]
    order = np.lexsort((-times, owners))
    order = order[((times <= rows.maturity[owners] * (1 + SAME_DATE)) & (amounts > 0))[order]]
    owners, times, drops = owners[order], times[order], drops[order]
    # Two on one date, or one today, are left to the general path.
    following = np.where(np.diff(owners, append=-1) == 0, np.roll(times, -1), 0.0)
    usable[owners[times - following <= 2 * SAME_DATE * rows.maturity[owners]]] = False
    return _Dividends(owners, times, drops), usable & (counts <= MAX_DATES)


def _with_restarts(paid: _Dividends, maturities: Array, breaks: Sequence[float]) -> _Dividends:
    """Add a dividend of 0 wherever a row's steps have to start afresh."""
    own = np.split(paid.times, np.searchsorted(paid.rows, np.arange(1, len(maturities))))
    added = [
        restarts([0.0, *times[::-1].tolist(), maturity], breaks)
        for times, maturity in zip(own, maturities.tolist(), strict=True)
    ]
    owners = np.append(paid.rows, np.repeat(np.arange(len(added)), [len(each) for each in added]))
    times = np.concatenate([paid.times, *added])
    drops = np.pad(paid.drops, ((0, len(times) - len(paid.times)), (0, 0)))
    order = np.lexsort((-times, owners))
    return _Dividends(owners[order], times[order], drops[order])


def by_dividend_count(rows: Rows, breaks: Sequence[float]) -> Iterator[tuple[Array, Vanillas]]:
    """Yield the places and the contracts of rows with one dividend model and equally many dividends."""
    paid, usable = _read(rows)
    if breaks:
        paid = _with_restarts(paid, rows.maturity, breaks)
    last = paid.times >= rows.maturity[paid.rows] * (1 - SAME_DATE)
    at_maturity = np.zeros((len(usable), 2))
    at_maturity[paid.rows[last]] = paid.drops[last]
    owners, times, drops = (each[~last] for each in paid)
    counts = np.bincount(owners, minlength=len(usable))
    starts = counts.cumsum() - counts
    side = sides(rows)
    early = is_american(rows)
    rates = np.column_stack([rows.rate, rows.dividend_yield])
    kinds = 2 * counts + rows.is_escrowed()
    for kind in np.unique(kinds[usable]).tolist():
        (alike,) = np.nonzero(usable & (kinds == kind))
        count = kind // 2
        for at in np.array_split(alike, 1 + len(alike) * count // _MOST_DATES_AT_ONCE):
            own = starts[at, None] + np.arange(count)
            dates = np.column_stack([rows.maturity[at], times[own], np.zeros(len(at))])
            amounts = np.concatenate([at_maturity[at, None], drops[own]], axis=1)
            yield at, Vanillas(side[at], rows.strike[at], early[at], rows.vol[at], rates[at], dates, amounts)


def _price_on(rows: Rows, curves: tuple[TermStructure, TermStructure], persist: bool) -> Array:
    """Price rows that share their curves. A row has 0 for a number that a curve replaces, and the reverse."""
    rate, dividend_yield = curves
    found = np.zeros((5, len(rows.spot)))
    vol = rows.vol.copy()
    found[3] = np.inf
    escrowed = rows.is_escrowed()
    for at, contracts in by_dividend_count(rows, rate.breaks + dividend_yield.breaks):
        spots, tol = rows.spot[at, None], rows.tol[at]
        if escrowed[at[0]]:
            found[:, at] = price_escrowed(contracts, curves, spots, tol)[:, :, 0]
            # Theta needs the volatility of the whole spot.
            vol[at] *= 1 - escrows(contracts, curves)[0][:, -1] / rows.spot[at]
        else:
            found[:, at] = price_vanillas(contracts, curves, spots, tol, persist=persist)[:, :, 0]
    today = {"rate": rows.rate + rate(0.0), "dividend_yield": rows.dividend_yield + dividend_yield(0.0)}
    found[3] += (rate.error + dividend_yield.error) * (rows.spot + rows.strike)
    found[:3, ~(found[3] < np.inf)] = 0.0
    return with_theta(Rows(rows.columns | today | {"vol": vol}), found[:3], found[3], found[4] > 0)


def by_term_structures(rows: Rows) -> Iterator[tuple[tuple[TermStructure, TermStructure], Array]]:
    """Yield each pair of a rate and a yield with the places of its rows, unless a function of theirs fails.

    A term structure is 0 where the rows have numbers of their own.
    """
    for functions, at in rows.by_curves():
        try:
            longest = float(rows.maturity[at].max())
            rate, dividend_yield = (
                curve(name, 0.0 if each is None else each, longest)
                for name, each in zip(CURVES, functions, strict=True)
            )
        except InputError:
            continue
        yield (rate, dividend_yield), at


def price_with_dividends(rows: Rows, persist: bool) -> Array:
    """Return value, delta, gamma, theta and error, stacked. The error is infinite for a row left unpriced."""
    results = np.full((5, len(rows.spot)), np.inf)
    for (rate, dividend_yield), at in by_term_structures(rows):
        if is_gentle(rate) and is_gentle(dividend_yield):
            some = rows.take(at)
            longest = float(some.maturity.max())
            one_boundary = some.dividend_yield * longest + dividend_yield.integral(longest) >= 0
            at = at[(one_boundary | ~is_american(some)) & (some.tol >= FINEST * some.strike)]
            if len(at):
                results[:, at] = _price_on(rows.take(at), (rate, dividend_yield), persist)
    return results
