"""Ending promptly and tidily on Ctrl-C, SIGTERM and SIGHUP, or when a worker dies."""

import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import TypeVar

from ..util.parallel import thread_pool

Result = TypeVar("Result")
_ENDING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_ECHO_SECONDS = 1.0
"""A signal so soon after another is ignored, or it would interrupt the clean-up. `timeout` sends two."""
_RETRY_SECONDS = 0.05


class _Interrupter:
    """Turns signals into KeyboardInterrupt, and resends those whose exception Python had to discard."""

    def __init__(self, stack: ExitStack) -> None:
        self.received: list[signal.Signals] = []
        self._ignored_until = -math.inf
        self._stack = stack
        self._earlier_hook = sys.unraisablehook

    def interrupt(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() < self._ignored_until:
            return
        self._ignored_until = time.monotonic() + _ECHO_SECONDS
        self.received.append(signal.Signals(number))
        # Dask would log a traceback for each worker that the same signal ends.
        logging.disable()
        raise KeyboardInterrupt

    def retry(self, dropped: "sys.UnraisableHookArgs") -> None:
        """Send the signal again if it met a destructor or a callback, from which nothing can be raised."""
        if dropped.exc_type is not KeyboardInterrupt or not self.received:
            self._earlier_hook(dropped)
            return
        self._ignored_until = -math.inf
        timer = threading.Timer(_RETRY_SECONDS, os.kill, (os.getpid(), self.received[-1]))
        self._stack.callback(timer.cancel)
        timer.start()


@contextmanager
def signals_as_interrupts() -> Iterator[list[signal.Signals]]:
    """Let each signal that ends a program raise KeyboardInterrupt, so that scratch files are removed.

    Yield the list of those that have come.
    """
    with ExitStack() as stack:
        handler = _Interrupter(stack)
        if threading.current_thread() is threading.main_thread():
            stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
            sys.unraisablehook = handler.retry
            for number in _ENDING:
                # A signal that is ignored, as under nohup, stays so.
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, handler.interrupt))
        yield handler.received


class WorkerLost(RuntimeError):
    """A worker process died in a task."""

    def __init__(self) -> None:
        super().__init__("a worker process died, perhaps for lack of memory; try without --scheduler")


def interruptibly(work: Callable[[], Result]) -> Result:
    """Return ``work()`` from another thread, since a thread within a compiled loop cannot take a signal."""
    with thread_pool(1) as pool:
        return pool.submit(work).result()


@contextmanager
def shielding_children() -> Iterator[None]:
    """Block a terminal's signals in the processes started within, or each would print a traceback.

    The processes inherit the signal mask, so it protects them even while they start.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    blocked = signal.SIGINT, signal.SIGHUP
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, blocked)
    try:
        # The start of this helper process unblocks SIGINT.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, blocked)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
