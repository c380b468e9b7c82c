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
        escrowed = some.is_escrowed()
        for at, contracts in by_dividend_count(some, curves[0].breaks + curves[1].breaks):
            with np.errstate(all="ignore"):
                guide.put(places[at], _guide(contracts, curves, some.spot[at], bool(escrowed[at[0]])))
    return guide


class _ForwardPaths:
    """The paths of some contracts' spots without volatility, in intervals that end with each dividend.

    Exercise at time t is worth ω (A e^(−Q(t)) − K e^(−R(t))) today, where R and Q are the integrals of the
    rate and the yield. A starts at the spot and falls with each dividend.

    Attributes
    ----------
    dates : ndarray
        From today to maturity, which comes twice: the last interval follows a dividend at maturity.
    money, shares : ndarray
        e^(−R) and e^(−Q) on those dates.
    interest, yields : ndarray
        The rise of R and of Q over each interval.
    amounts : ndarray
        A in each interval.
    kept, owed : ndarray
        For each dividend, the share of A that fractions have left, and its cash as a part of today's spot.
    at_start, at_end : ndarray
        What exercise is worth at the ends of each interval.
    """

    def __init__(self, contracts: Vanillas, curves: Sequence[TermStructure], spot: Array) -> None:
        self._contracts = contracts
        self._curves = curves
        self.dates = np.column_stack([contracts.dates[:, ::-1], contracts.dates[:, 0]])
        self.money, self.shares = self._discounts(self.dates)
        self.interest = np.log(self.money[:, :-1] / self.money[:, 1:])
        self.yields = np.log(self.shares[:, :-1] / self.shares[:, 1:])
        cash, fraction = contracts.drops[:, ::-1].transpose(2, 0, 1)
        self.kept = np.cumprod(1 - fraction, axis=1)
        self.owed = cash * (self.money / self.shares)[:, 1:-1] / self.kept
        left = np.maximum(spot[:, None] - self.owed.cumsum(axis=1), 0.0)
        self.amounts = np.column_stack([spot, self.kept * left])
        self.at_start = self._worth(self.money[:, :-1], self.shares[:, :-1])
        self.at_end = self._worth(self.money[:, 1:], self.shares[:, 1:])

    def _discounts(self, t: Array) -> tuple[Array, Array]:
        rate, dividend_yield = self._contracts.rates.T[:, :, None]
        return (
            np.exp(-rate * t - self._curves[0].integral(t)),
            np.exp(-dividend_yield * t - self._curves[1].integral(t)),
        )

    def _worth(self, money: Array, shares: Array) -> Array:
        return self._contracts.side[:, None] * (
            self.amounts * shares - self._contracts.strike[:, None] * money
        )

    def best_exercise(self) -> Array:
        """Return the most that exercise at any time is worth.

        Within an interval, waiting stops paying where qA e^(−Q) = rK e^(−R). Curves are taken at their means
        to find that time, which can only make the result a little low.
        """
        on_strike = self.interest * self._contracts.strike[:, None] * self.money[:, :-1]
        on_asset = self.yields * self.amounts * self.shares[:, :-1]
        share = np.fmin(np.fmax(np.log(on_strike / on_asset) / (self.interest - self.yields), 0.0), 1.0)
        within = self._worth(*self._discounts(self.dates[:, :-1] + share * np.diff(self.dates)))
        return np.maximum(np.maximum(self.at_start, self.at_end), within).max(axis=1)

    def european(self, interval: Array | int, date: Array | int, escrowed: bool) -> Array:
        """Return one of `Guide.europeans`, which ends on a date at one end of an interval."""
        rows = np.arange(len(self.dates))
        maturity, shares = self.dates[rows, date], self.shares[rows, date]
        asset = self.amounts[rows, interval] * shares
        strike = self._contracts.strike * self.money[rows, date]
        base = np.maximum(self._contracts.side * (asset - strike), 0.0)
        paid = np.arange(self.owed.shape[1]) < np.reshape(interval, (-1, 1))
        if escrowed:
            # The dividends that are still to come have no volatility.
            shift = -(self.owed * ~paid).sum(axis=1)
        else:
            # As Bos and Vandermark do, take early dividends off the spot and add late ones to the strike.
            shift = (self.owed * paid * self.dates[:, 1:-1]).sum(axis=1) / maturity
        shift *= shares * np.pad(self.kept, ((0, 0), (1, 0)), constant_values=1.0)[rows, interval]
        return np.column_stack([asset + shift, strike + shift, base, maturity])


def _guide(contracts: Vanillas, curves: Sequence[TermStructure], spot: Array, escrowed: bool) -> Guide:
    """Return the guide. By Jensen's inequality, the best exercise on the forward path is a lower bound."""
    paths = _ForwardPaths(contracts, curves, spot)
    side = contracts.side[:, None]
    call = contracts.side > 0
    american = contracts.early
    floor = np.maximum(np.where(american, paths.best_exercise(), paths.at_end[:, -1]), 0.0)
    exercised = american & (floor > 0) & (floor == paths.at_start[:, 0])
    if escrowed:
        # The general path explains that such a spot is too low.
        floor[paths.amounts[:, -1] == 0] = np.nan

    # A call is worth less than the share without its cash dividends, and a put less than the strike.
    most = np.where(side > 0, spot[:, None] * paths.shares, contracts.strike[:, None] * paths.money)
    ceiling = np.where(american, most.max(axis=1), most[:, -1])
    if any(each.sign_changes for each in curves):
        ceiling[american] = np.inf

    waits = ((side * paths.yields <= 0) & (side * paths.interest >= 0)).all(axis=1)
    never_early = ~american | (waits & ~contracts.drops.any(axis=(1, 2)))
    exact = never_early & (escrowed | ~paths.owed.any(axis=1))

    # A call's best date is just before a dividend, and a put's just after one.
    count = paths.owed.shape[1]
    best = np.where(side > 0, paths.at_end[:, :-1], paths.at_start[:, 1:]).argmax(axis=1)
    at_maturity = paths.european(count, count + 1, escrowed)
    earlier = paths.european(best + ~call, best + 1, escrowed)
    earlier[~american | (earlier == at_maturity).all(axis=1)] = np.nan
    return Guide(floor, ceiling, exercised, exact, np.stack([at_maturity, earlier], axis=1))
