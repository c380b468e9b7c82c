"""`implied_book`: a table of quotes in, volatilities out."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from ...util.arrays import Array
from ..vol_search import Bracket, Found, Guide, Quotes, search_by_scan, search_rising
from .book import price_rows, run_book, scales, tolerances
from .bounds import vanilla_guide
from .columns import Rows, same_text
from .plain import is_asian, is_convex, is_plain_vanilla

IMPLIED_RESULTS = ("vol", "status")
_EXPIRED = "the option has expired"


def implied_book(
    columns: object, *, tol: float | None = None, threads: int | None = None, executor: Executor | None = None
) -> dict[Any, Any]:
    """Find the constant volatility at which each row of a table has its quoted price.

    Parameters
    ----------
    columns : mapping or table
        A book as for `price_book`, with quotes in money in place of ``vol``: either ``value``, or ``bid`` and
        ``ask``, whose mid is then used. If there are all three, a row's ``value`` comes first. Dates
        in ``expiry`` and ``today`` may take the place of ``maturity``, and dividends may be given by date.
    tol : float, optional
        How closely the price at each vol must match its quote, in money and with the price's own error
        included. A vol is then good to about ``tol / vega``. The default is 1e-6 of each row's strike.
    threads : int, optional
        How many threads to use. The default is one for each core.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the work instead. The results are the same.

    Returns
    -------
    dict of ndarray
        The given columns, then ``vol``, per root year, and ``status``, in the rows' order. The status is "ok"
        or the reason why the row has no vol, which is then NaN. A given column that has a result's name gets
        the prefix "input_".
    """
    return run_book(implied_rows, IMPLIED_RESULTS, columns, tol, threads, executor, quoted=True)


def implied_rows(
    rows: Rows, tol: float | None, executor: Executor | None, bracket: Bracket = None
) -> tuple[Array, Array]:
    """Return the vols, as a stack of one, and each row's status."""
    found = Found(np.full(len(rows.spot), np.nan), rows.fault.copy())
    found.status[rows.maturity <= 0] = _EXPIRED
    (live,) = np.nonzero(found.status == "")
    rows = rows.take(live)
    # Any usual σ√T serves to sort the rows by their other terms.
    rows.columns["vol"] = 1 / np.sqrt(rows.maturity)
    convex = is_convex(rows)
    pricer = _RowPricer(rows, executor)
    quotes = Quotes.of(rows.value, tolerances(rows, tol), scales(rows), rows.maturity, convex, bracket)
    if convex.any():
        some = quotes.take(convex)
        found.put(live[convex], search_rising(pricer, some, _guide(rows.take(convex), some, pricer)))
    if not convex.all():
        found.put(live[~convex], search_by_scan(pricer, quotes.take(~convex)))
    failed = pricer.faults != ""
    found.vol[live[failed]] = np.nan
    found.status[live[failed]] = pricer.faults[failed]
    return found.vol[None], found.status


class _RowPricer:
    """Prices some rows at given vols. `faults` has the reason for each row that could not be priced."""

    def __init__(self, rows: Rows, executor: Executor | None) -> None:
        self._rows = rows
        self._executor = executor
        self.faults = same_text("", len(rows.spot))

    def __call__(self, numbers: Array, vols: Array, tols: Array) -> tuple[Array, Array]:
        rows = self._rows.take(numbers)
        rows.columns["vol"] = vols
        (value, *_, error), status = price_rows(rows, tols, self._executor, persist=False)
        failed = np.isnan(value)
        self.faults[numbers[failed]] = status[failed]
        return value, error


def _guide(rows: Rows, quotes: Quotes, pricer: _RowPricer) -> Guide:
    """Return the guide. Where a row is not a plain call or put, its floor is its price at a vol of 0."""
    guide = vanilla_guide(rows)
    (others,) = np.nonzero(~is_plain_vanilla(rows) | np.isnan(guide.floor))
    if len(others):
        floor, _ = pricer(quotes.number[others], np.zeros(len(others)), quotes.tol[others])
        asset, strike, base, maturity = guide.europeans[others, 0].T
        base = np.where(is_asian(rows)[others], floor, np.fmin(base, floor))
        guide.put(others, Guide.of_european(floor, asset, strike, base, maturity))
    return guide
