"""The ``--scheduler`` option."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Option as Flag

from ..errors import InputError

Scheduler = Annotated[
    str | None,
    Flag(
        metavar="threads|processes|dask|ADDRESS",
        help="Spread the work over local threads, processes, a local Dask cluster, or the Dask scheduler at "
        "tcp://HOST:PORT.",
    ),
]


@contextmanager
def open_executor(scheduler: str | None) -> Iterator[Any]:
    """Yield the executor that the option names, or None, and close it afterwards."""
    if scheduler is None:
        yield None
        return
    with _start(scheduler) as executor:
        yield executor


def _start(scheduler: str) -> Any:
    if scheduler == "threads":
        return ThreadPoolExecutor()
    if scheduler == "processes":
        return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    if scheduler != "dask" and ":" not in scheduler:
        raise InputError(
            f"--scheduler must be threads, processes, dask or tcp://HOST:PORT, not {scheduler!r}"
        )
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask for this; install fembs with its 'dask' extra") from None
    if scheduler == "dask":
        return Client(host="127.0.0.1", dashboard_address=None)
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler} could not be reached: {error}") from error
