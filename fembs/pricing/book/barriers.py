"""The European barrier options of a book, priced whole arrays at a time."""

import numpy as np

from ...util.arrays import Array
from ..engines.black_scholes.barriers import KnockOuts, price_knock_outs
from ..engines.black_scholes.european import price_europeans
from .columns import CHOICES, Rows
from .plain import europeans, with_theta


def price_barriers(rows: Rows) -> Array:
    """Return value, delta, gamma, theta and error, stacked. The error is infinite for a row left unpriced."""
    plain = europeans(rows)
    knock_in = rows.knock == CHOICES["knock"].index("in")
    # A knock-in is the plain option, less a knock-out that pays the payoff less the rebate.
    contracts = KnockOuts(
        side=plain.side,
        cash=plain.cash,
        shares=plain.shares,
        strike=plain.strike,
        constant=-rows.rebate * knock_in,
        lower=np.nan_to_num(rows.lower_barrier, nan=0.0),
        upper=np.where(np.isnan(rows.upper_barrier), np.inf, rows.upper_barrier),
        rebate=rows.rebate * ~knock_in,
        interest=rows.rate * rows.maturity,
        dividends=rows.dividend_yield * rows.maturity,
        deviation=plain.deviation,
    )
    found = price_knock_outs(contracts, rows.spot, 0.9 * rows.tol)
    if knock_in.any():
        some = rows.take(knock_in)
        greeks, error = price_europeans(europeans(some), some.spot, some.tol / 10)
        found[:3, knock_in] = greeks - found[:3, knock_in]
        found[3, knock_in] += error
    return with_theta(rows, found[:3], found[3], False)
