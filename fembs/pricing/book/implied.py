"""`implied_book`: a table of quotes in, volatilities out."""

from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...util import checks
from ...util.arrays import Array
from ...util.parallel import thread_count, thread_pool
from .book import price_rows, renamed
from .columns import Rows, read_rows
from .percentages import LikelyPercentages
from .tables import table_columns

IMPLIED_RESULTS = ("vol", "status")


def implied_book(
    columns: object, *, tol: float | None = None, threads: int | None = None, executor: Executor | None = None
) -> dict[Any, Any]:
    """Find the volatility at which each row of a table has its quoted price."""
    threads = thread_count(threads)
    tol = None if tol is None else checks.number("tol", tol, above=0)
    given = table_columns(columns)
    rows = read_rows(given, quoted=True)
    percentages = LikelyPercentages()
    percentages.count(rows)
    percentages.warn()
    with ExitStack() as stack:
        if executor is None and threads > 1:
            executor = stack.enter_context(thread_pool(threads))
        results, status = implied_rows(rows, tol, executor)
    return {**renamed(given, IMPLIED_RESULTS), **dict(zip(IMPLIED_RESULTS, (*results, status), strict=True))}


def implied_rows(rows: Rows, tol: float | None, executor: Executor | None) -> tuple[Array, Array]:
    """Return the vols, as a stack of one, and each row's status."""
    low, high = np.full(len(rows.spot), 0.05), np.full(len(rows.spot), 3.0)
    for _ in range(26):
        vols = (low + high) / 2
        results, status = price_rows(Rows(rows.columns | {"vol": vols}), tol, executor)
        above = results[0] > rows.value
        low, high = np.where(above, low, vols), np.where(above, vols, high)
    status[(status == "ok") & ((low == 0.05) | (high == 3.0))] = "no vol from 0.05 to 3 gives the quote"
    return np.where(status == "ok", vols, np.nan)[None], status
