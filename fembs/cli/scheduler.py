"""The ``--scheduler`` option."""

import logging
import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from multiprocessing.process import BaseProcess
from typing import Annotated, Any

from typer import Option as Flag

from ..errors import InputError
from ..util.parallel import thread_pool
from .signals import WorkerLost, shielding_children

Scheduler = Annotated[
    str | None,
    Flag(
        metavar="threads|processes|dask|ADDRESS",
        help="Spread the work over local threads, processes, a local Dask cluster, or the Dask scheduler at "
        "tcp://HOST:PORT.",
    ),
]


def open_executor(scheduler: str | None) -> AbstractContextManager[Executor | None]:
    """Return the executor that the option names, or None, for a ``with`` block.

    It is closed without waiting for its tasks: any that still run have been interrupted.
    """
    if scheduler is None:
        return nullcontext()
    if scheduler == "threads":
        return thread_pool(None)
    if scheduler == "processes":
        return _process_pool()
    if scheduler != "dask" and ":" not in scheduler:
        raise InputError(
            f"--scheduler must be threads, processes, dask or tcp://HOST:PORT, not {scheduler!r}"
        )
    return _dask_client(scheduler)


class _KillablePool(ProcessPoolExecutor):
    """A pool whose processes ignore Ctrl-C, and can be killed at any moment."""

    _call_queue: Any
    _result_queue: Any

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        # The processes start here, as they are needed.
        with shielding_children():
            future = super().submit(function, *arguments, **keywords)
        # Before Python 3.12, a pool hangs if it loses a process while it holds a cancelled future.
        future.cancel = lambda: False  # type: ignore[method-assign]
        return future

    def close_worker_ends(self) -> None:
        """Close the workers' ends of the pipes, or a half-sent message would block for ever."""
        with suppress(OSError):
            self._call_queue._reader.close()
            self._result_queue._writer.close()


@contextmanager
def _process_pool() -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    with shielding_children():
        pool = _KillablePool(mp_context=multiprocessing.get_context("spawn"))
    with pool:
        try:
            yield pool
        except BrokenExecutor as error:
            raise WorkerLost from error
        finally:
            pool.close_worker_ends()
            _kill_children(sparing=others)


def _kill_children(sparing: set[BaseProcess]) -> None:
    for child in set(multiprocessing.active_children()) - sparing:
        child.kill()


@contextmanager
def _local_cluster() -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    others = set(multiprocessing.active_children())
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set(temporary_directory=folder))
        with shielding_children():
            # Dask serves HTTP even without a dashboard, and warns if its usual port is taken.
            cluster = LocalCluster(
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        try:
            yield cluster
        finally:
            # Dask would wait some seconds for a busy worker. Its nanny must not start another.
            for nanny in cluster.workers.values():
                nanny.close_gracefully()
            _kill_children(sparing=others)


@contextmanager
def _dask_client(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask for this; install fembs with its 'dask' extra") from None
    with ExitStack() as stack:
        address = stack.enter_context(_local_cluster()) if scheduler == "dask" else scheduler
        try:
            client = stack.enter_context(Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler} could not be reached: {error}") from error
        try:
            yield client
        except KilledWorker as error:
            raise WorkerLost from error
