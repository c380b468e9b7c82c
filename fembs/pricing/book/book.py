"""`price_book`: a table of contracts in, prices out."""

import math
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ...pde.one_factor import OneFactorProblem
from ...util import checks
from ...util.arrays import Array
from ...util.parallel import ordered_map, thread_count, thread_pool
from ..engines.black_scholes.front_fixing import FRONT_ACCURACY
from ..refinement import meets_tolerance
from .barriers import price_barriers
from .blas import one_blas_thread
from .columns import Rows, plain_name, read_rows, same_text
from .dates import in_years
from .dividends import price_with_dividends
from .general import group_rows, price_requests
from .percentages import LikelyPercentages
from .plain import classify, price_plain_americans, price_plain_europeans
from .tables import table_columns

RESULTS = ("value", "delta", "gamma", "theta", "error", "status")
# Tasks are cut by the book alone, so that results cannot depend on who runs them.
_SOLVES_A_TASK, _ROWS_A_TASK, _REQUESTS_A_TASK = 2000, 16_384, 48
_MARCHES_A_TASK = 1000

Task = tuple[Callable[[Any], Any], Any]


def price_book(
    columns: object, *, tol: float | None = None, threads: int | None = None, executor: Executor | None = None
) -> dict[Any, Any]:
    """Price a table of one-factor contracts, each to `tol`.

    Calls and puts are priced whole arrays at a time. Other rows share one solve if they differ only in spot
    or by the unit of money.

    Parameters
    ----------
    columns : mapping or table
        Column names, in any letter case, to arrays: a dict, a pandas or polars DataFrame, an Arrow table or
        a structured array. Needed are ``payoff`` (call, put, cash-call, cash-put, asset-call, asset-put,
        asian-call, asian-put), ``spot``, ``strike``, ``maturity``, ``rate`` and ``vol``. Optional are
        ``dividend_yield``, ``cash``, ``exercise`` (european, american, bermudan), ``exercise_start``,
        ``exercise_dates`` ("0.25 0.5"), ``dividends`` ("0.25:1.2 0.75:3%"), ``dividend_model`` (spot,
        escrowed), ``lower_barrier``, ``upper_barrier``, ``knock`` (out, in), ``rebate``, ``barrier_dates``
        and ``barrier_window``; and for an Asian ``fixing_dates`` or ``fixing_count`` with ``past_fixings``,
        or else ``past_average`` with ``past_period``. In these an empty, NaN, null or masked cell means the
        default. A single value stands for a whole column. A cell of ``rate`` or ``dividend_yield`` may be a
        `Curve` or a function ``f(t)``. Dates in ``expiry`` and ``today`` may take the place of ``maturity``,
        which is then worked out on Actual/365 and added to the result. With ``today``, dividends may be given
        by date ("2027-02-10:0.63").
    tol : float, optional
        The largest absolute error of each value, in money. The default is 1e-6 of each row's strike.
    threads : int, optional
        How many threads to use. The default is one for each core.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the work instead. The results are the same.

    Returns
    -------
    dict of ndarray
        The given columns, then ``value``, ``delta``, ``gamma``, ``theta``, ``error`` and ``status``, in the
        rows' order. The status is "ok" or the cause of failure. A bad row's numbers are NaN; a row that
        missed `tol` keeps its best ones. A given column that has a result's name gets the prefix "input_".
        One that a NumPy array would change, such as a nullable or a categorical column, keeps its own type.
    """
    return run_book(price_rows, RESULTS, columns, tol, threads, executor)


def run_book(
    work: Callable[[Rows, float | None, Executor | None], tuple[Array, Array]],
    names: tuple[str, ...],
    columns: object,
    tol: float | None,
    threads: int | None,
    executor: Executor | None,
    *,
    quoted: bool = False,
) -> dict[Any, Any]:
    """Read a user's table, do the `work` on its rows, and add the results to it under their `names`."""
    threads = thread_count(threads)
    tol = None if tol is None else checks.number("tol", tol, above=0)
    given = table_columns(columns)
    dated = in_years(given)
    rows = dated.blame(read_rows(dated.columns, quoted=quoted))
    percentages = LikelyPercentages()
    percentages.count(rows)
    percentages.warn(stacklevel=4)
    with ExitStack() as stack:
        if executor is None and threads > 1:
            executor = stack.enter_context(thread_pool(threads))
        results, status = work(rows, tol, executor)
    return {**_renamed(given | dated.added, names), **dict(zip(names, (*results, status), strict=True))}


def scales(rows: Rows) -> Array:
    """Return each row's strike or, where that is 0, its spot."""
    return np.where(rows.strike > 0, rows.strike, np.where(rows.spot > 0, rows.spot, 1.0))


def tolerances(rows: Rows, tol: float | Array | None) -> Array:
    """Return each row's tolerance."""
    return OneFactorProblem.default_tolerance * scales(rows) if tol is None else np.full(len(rows.spot), tol)


def price_rows(
    rows: Rows, tol: float | Array | None, executor: Executor | None, *, persist: bool = True
) -> tuple[Array, Array]:
    """Return value, delta, gamma, theta and error, stacked, and each row's status.

    With `persist`, a row with dividends stays on the uniform mesh for as long as that can meet `tol`.
    """
    scale = scales(rows)
    rows = Rows(rows.columns | {"tol": tolerances(rows, tol)})
    results = np.full((5, len(scale)), np.nan)
    status = same_text("ok", len(scale))
    # The matrix products are small, and BLAS's own threads would only fight with ours.
    with one_blas_thread():
        _run_engines(rows, executor, persist, results, status)

    missed = ~meets_tolerance(results[4], rows.spot, results[0], results[1], scale, rows.tol) & (
        status == "ok"
    )
    status[missed] = [f"tol was not reached: the error is {error:.2g}" for error in results[4, missed]]
    return results, status


def _run_engines(rows: Rows, executor: Executor | None, persist: bool, results: Array, status: Array) -> None:
    """Fill in the results and the status of every row."""
    classes = classify(rows)
    # Rows of like maturity tend to have equally many dividends.
    ranks = (
        np.argsort(np.argsort(rows.maturity, kind="stable")) if classes.with_dividends.any() else classes.key
    )
    chunks = [
        (function, places)
        for function, chosen, key, most in (
            (partial(price_with_dividends, persist=persist), classes.with_dividends, ranks, _MARCHES_A_TASK),
            (price_barriers, classes.with_barriers, np.arange(len(status)), _SOLVES_A_TASK),
            (price_plain_americans, classes.american, classes.key, _SOLVES_A_TASK),
            (price_plain_europeans, classes.european, classes.key, _SOLVES_A_TASK),
        )
        for places in _chunks(np.flatnonzero(chosen), key, most)
    ]
    tasks = ((function, rows.take(places)) for function, places in chunks)
    for (_, places), priced in zip(chunks, ordered_map(_run, tasks, executor), strict=True):
        results[:, places] = priced

    # A row that missed its tolerance on a tuned path goes to the general one, unless that can do no better.
    finest = np.where(classes.american, FRONT_ACCURACY * np.maximum(rows.strike, 1e-6 * rows.spot), 0.0)
    settled = classes.european | (results[4] <= np.fmax(rows.tol, finest))
    results[:, ~settled] = np.nan
    groups = group_rows(rows, np.flatnonzero(~settled), status)
    batches = [groups[first : first + _REQUESTS_A_TASK] for first in range(0, len(groups), _REQUESTS_A_TASK)]
    requests = ((price_requests, [request for request, _, _ in batch]) for batch in batches)
    for batch, outcomes in zip(batches, ordered_map(_run, requests, executor), strict=True):
        for (_, places, units), outcome in zip(batch, outcomes, strict=True):
            if isinstance(outcome, str):
                status[places] = outcome
                results[:, places] = np.nan
            else:
                results[:, places] = outcome * units ** np.array([[1], [0], [-1], [1], [1]])


def _chunks(places: Array, key: Array, most_solves: int) -> Iterator[Array]:
    """Cut rows into tasks, keeping together those with equal keys. The slowest tasks come first."""
    places = places[np.argsort(-key[places])]
    solves = np.cumsum(np.diff(key[places], prepend=np.nan) != 0) - 1
    # Tasks of one size, and an even number of them, leave no thread to finish alone.
    count = solves.max(initial=0) + 1
    tasks = 2 * math.ceil(count / most_solves / 2) if count > 256 else 1
    for part in np.split(places, np.flatnonzero(np.diff(solves * tasks // count)) + 1):
        yield from (part[first : first + _ROWS_A_TASK] for first in range(0, len(part), _ROWS_A_TASK))


def _run(task: Task) -> Any:
    function, argument = task
    return function(argument)


def _renamed(arrays: dict[Hashable, Any], results: tuple[str, ...]) -> dict[Hashable, Any]:
    """Return the given columns, with the prefix "input_" on those that have a result's name."""
    kept = {}
    for name, array in arrays.items():
        if plain_name(name) in results:
            name = f"input_{name}"
            while name in arrays:
                name = f"input_{name}"
        kept[name] = array
    return kept
