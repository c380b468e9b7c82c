"""Calls and puts with escrowed dividends on the uniform mesh, as options on X = S − D(t).

Early exercise is then against the moving strike k(t) = K − D(t), and pays (k(t)/k(0)) ω (Y − k(0)), where
Y = X k(0)/k(t). So this is the option on Y with a fixed strike, in which a rise of k is a proportional
dividend. With J(t) the sum of the jumps of log k so far, ∫ r dt is lower by log(k(t)/k(0)), and ∫ q dt by
J(t).
"""

from collections.abc import Sequence

import numpy as np

from ....pde.curves import FunctionCurve, TermStructure
from ....util.arrays import Array
from .dividends import Vanillas, price_vanillas

_LEAST_STRIKE = 0.05
"""The share of the strike that the escrow has to leave, for the uniform mesh to suit. It is empirical."""
_LOWER_END = 0.1
"""The share of the tolerance for a put's value at the lower end of the domain."""


def escrows(contracts: Vanillas, curves: Sequence[TermStructure]) -> tuple[Array, Array]:
    """Return the escrow D, discounted to today at r − q, and the growth at r − q up to each date but 0.

    The escrow is given after maturity, and then before each of those dates. So its last column is D(0).
    """
    dates, (rate, dividend_yield) = contracts.dates[:, :-1], contracts.rates.T[:, :, None]
    # As in `price_vanillas`, the contracts' `rates` hold a curve that is flat.
    interest, yields = (each.integral(dates) if isinstance(each, FunctionCurve) else 0.0 for each in curves)
    growth = np.exp((rate - dividend_yield) * dates + interest - yields)
    cash, fraction = contracts.drops.transpose(2, 0, 1)
    kept = np.cumprod(1 - fraction, axis=1)
    before = (cash / growth * kept / (1 - fraction)).cumsum(axis=1) / kept
    return np.pad(before, ((0, 0), (1, 0))), growth


def price_escrowed(contracts: Vanillas, curves: Sequence[TermStructure], spots: Array, tol: Array) -> Array:
    """Return what `price_vanillas` does, under the escrowed model."""
    found = np.zeros((5, *spots.shape))
    found[3] = np.inf
    escrow, growth = escrows(contracts, curves)
    starts = spots - escrow[:, -1:]
    # A European option sees the strike only at maturity, when the escrow is empty.
    escrow = escrow * contracts.early[:, None]
    after = contracts.strike[:, None] - escrow[:, :-1] * growth
    before = contracts.strike[:, None] - escrow[:, 1:] * growth
    strike = contracts.strike - escrow[:, -1]
    least = np.minimum(np.minimum(after, before).min(axis=1), strike)
    (at,) = np.nonzero((least > _LEAST_STRIKE * contracts.strike) & (starts.min(axis=1) > 0))
    if not len(at):
        return found

    contracts = contracts.take(at)
    escrow = escrow[at]
    strike = strike[at]
    rises = after[at] / before[at]
    fractions = 1 - (1 - contracts.drops[:, :, 1]) / rises
    jumps = np.pad(np.log(rises)[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    contracts = contracts._replace(
        strike=strike,
        drops=np.stack([np.zeros_like(fractions), fractions], axis=2),
        moving_strike=np.stack([escrow / strike[:, None], jumps], axis=2),
    )
    margin = _LOWER_END * tol[at] * ((contracts.side < 0) & (escrow[:, -1] > 0))
    probes = _with_lower_probe(contracts, starts[at], escrow[:, -1], margin)
    found[:, at] = price_vanillas(contracts, curves, probes, tol[at] - margin)[:, :, : spots.shape[1]]
    found[3, at] += margin[:, None]
    return found


def _with_lower_probe(contracts: Vanillas, starts: Array, escrow: Array, allowed: Array) -> Array:
    """Add a further spot to price, if a put needs a wider domain than `price_vanillas` would choose.

    `price_vanillas` assumes that the value at the lower end is wrong by at most the spot there. Here that
    value also lacks the gain from waiting for the dividends, which is up to the escrow.
    """
    lowest = starts.min(axis=1)
    put = allowed > 0
    deviations = np.sqrt(2 * np.log(np.maximum(escrow / np.where(put, allowed, np.inf), 1.0)))
    far_enough = lowest * np.exp(-deviations * contracts.vol * np.sqrt(contracts.dates[:, 0]))
    needed = put & (far_enough < _LOWER_END * escrow)
    return np.column_stack([starts, np.where(needed, far_enough, lowest)]) if needed.any() else starts
