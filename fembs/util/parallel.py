"""Running independent tasks on a user's executor, or on threads that can be abandoned."""

import inspect
import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from ..errors import InputError
from . import checks

Task = TypeVar("Task")
Result = TypeVar("Result")
_MAX_THREADS = 1024
_MAX_IN_FLIGHT = 64


class _ThreadState(threading.local):
    abandoned: threading.Event | None = None


_this_thread = _ThreadState()


def thread_count(threads: int | None) -> int:
    """Return the number of threads that was asked for, or one for each core."""
    if threads is not None:
        return checks.integer("threads", threads, at_least=1, at_most=_MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int | None) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool that does not wait for its tasks on exit, so that Ctrl-C takes effect at once.

    Tasks that are still running then end at their next `stop_if_abandoned`.
    """
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_this_thread, "abandoned", abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """End a task of a `thread_pool` whose result nobody waits for."""
    abandoned = _this_thread.abandoned
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


def check_executor(executor: Executor | None) -> None:
    """Refuse what is neither None nor an executor."""
    if executor is not None and (
        inspect.isclass(executor) or not callable(getattr(executor, "submit", None))
    ):
        raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")


def ordered_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    executor: Executor | None = None,
) -> Iterator[Result]:
    """Yield ``function(task)`` for each task, in order, so that results never depend on the executor.

    `executor` is None for this thread, a `concurrent.futures.Executor`, or a Dask client. At most
    `_MAX_IN_FLIGHT` tasks wait at once, and those left over are cancelled when the caller stops early.
    """
    if executor is None:
        yield from map(function, tasks)
        return
    check_executor(executor)
    # Dask would otherwise hash every task's data to name it.
    options = {"pure": False} if "pure" in inspect.signature(executor.submit).parameters else {}
    waiting: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(function, task, **options))
            if len(waiting) >= _MAX_IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except (pickle.PicklingError, AttributeError) as error:
        if "pickle" not in str(error).lower() and "local object" not in str(error):
            raise
        raise InputError(
            f"executor cannot send the work to its processes ({error}); define your functions at the top of "
            "a module, or use threads or Dask"
        ) from error
    finally:
        for future in waiting:
            future.cancel()
