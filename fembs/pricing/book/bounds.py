"""The no-arbitrage bounds of a book's calls and puts, and the guide to their implied volatilities."""

from collections.abc import Sequence

import numpy as np

from ...pde.curves import TermStructure
from ...util.arrays import Array
from ..engines.black_scholes.dividends import Vanillas
from ..vol_search import Guide
from .columns import Rows
from .dividends import by_dividend_count, by_term_structures


def vanilla_guide(rows: Rows) -> Guide:
    """Return the guide for the rows, as if each were a European or an American call or put.

    Its floor is NaN for a row whose dividends or curves only the general path can read.
    """
    unknown = np.full(len(rows.spot), np.nan)
    guide = Guide.of_european(unknown, rows.spot, rows.strike, unknown, rows.maturity)
    for curves, places in by_term_structures(rows):
        some = rows.take(places)
        for at, contracts in by_dividend_count(some, curves[0].breaks + curves[1].breaks):
            with np.errstate(all="ignore"):
                guide.put(places[at], _guide(contracts, curves, some.spot[at]))
    return guide


def _guide(contracts: Vanillas, curves: Sequence[TermStructure], spot: Array) -> Guide:
    """Follow the forward path, on which exercise at time t is worth ω (A e^(−Q(t)) − K e^(−R(t))) today.

    R and Q are the integrals of the rate and the yield. A starts at the spot and falls with each dividend.
    By Jensen's inequality, the best exercise on this path is a lower bound at any volatility.
    """
    side, strike, american = contracts.side[:, None], contracts.strike[:, None], contracts.early
    # From today to maturity, with a last interval of no length that follows a dividend at maturity.
    dates = np.column_stack([contracts.dates[:, ::-1], contracts.dates[:, 0]])
    cash, fraction = contracts.drops[:, ::-1].transpose(2, 0, 1)

    def discounts(t: Array) -> tuple[Array, Array]:
        rate, dividend_yield = contracts.rates.T[:, :, None]
        return np.exp(-rate * t - curves[0].integral(t)), np.exp(-dividend_yield * t - curves[1].integral(t))

    money, shares = discounts(dates)
    kept = np.cumprod(1 - fraction, axis=1)
    owed = cash * (money / shares)[:, 1:-1] / kept
    amounts = np.column_stack([spot, kept * np.maximum(spot[:, None] - owed.cumsum(axis=1), 0.0)])
    at_start = side * (amounts * shares[:, :-1] - strike * money[:, :-1])
    at_end = side * (amounts * shares[:, 1:] - strike * money[:, 1:])

    # Within an interval, waiting stops paying where qA e^(−Q) = rK e^(−R). Curves are taken at their means.
    interest, yields = np.log(money[:, :-1] / money[:, 1:]), np.log(shares[:, :-1] / shares[:, 1:])
    turn = np.log(interest * strike * money[:, :-1] / (yields * amounts * shares[:, :-1])) / (
        interest - yields
    )
    turn_money, turn_shares = discounts(dates[:, :-1] + np.diff(dates) * np.fmin(np.fmax(turn, 0.0), 1.0))
    best = np.maximum(np.maximum(at_start, at_end), side * (amounts * turn_shares - strike * turn_money))
    european = np.maximum(at_end[:, -1], 0.0)
    floor = np.where(american, np.maximum(best.max(axis=1), 0.0), european)

    # A call is worth less than the share without its cash dividends, and a put less than the strike.
    most = np.where(side > 0, spot[:, None] * shares, strike * money)
    ceiling = np.where(american, most.max(axis=1), most[:, -1])
    for each in curves:
        ceiling[american & bool(each.sign_changes)] = np.inf

    worth_waiting = (side * yields <= 0) & (side * interest >= 0)
    never_early = worth_waiting.all(axis=1) & ~fraction.any(axis=1)
    exact = ~cash.any(axis=1) & (~american | never_early)

    # A call's best date is just before a dividend, and a put's just after one.
    rows, count = np.arange(len(spot)), cash.shape[1]
    earlier = np.where(side > 0, at_end[:, :-1], at_start[:, 1:]).argmax(axis=1)
    timed = np.column_stack([0 * spot, (owed * dates[:, 1:-1]).cumsum(axis=1) * kept])
    europeans = np.full((len(spot), 2, 4), np.nan)
    for which, (interval, end) in enumerate([(count, count + 1), (earlier + (side[:, 0] < 0), earlier + 1)]):
        # As Bos and Vandermark do, take early dividends off the spot and add late ones to the strike.
        late = timed[rows, interval] / dates[rows, end] * shares[rows, end]
        asset, paid = amounts[rows, interval] * shares[rows, end], contracts.strike * money[rows, end]
        base = np.maximum(contracts.side * (asset - paid), 0.0)
        europeans[:, which] = np.column_stack([asset + late, paid + late, base, dates[rows, end]])
    europeans[~american | (europeans[:, 1] == europeans[:, 0]).all(axis=1), 1] = np.nan
    return Guide(floor, ceiling, american & (floor > 0) & (floor == at_start[:, 0]), exact, europeans)
