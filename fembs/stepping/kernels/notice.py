"""The message that tells a terminal that kernels are being compiled."""

import contextlib
import math
import sys
import time

MESSAGE = "fembs: compiling loops for first use, which takes some seconds"
_PAUSE = 3.0
"""Kernels that compile within so many seconds of one another share a line."""


class CompileNotice:
    """A line on standard error for each run of compilations, if that is a terminal."""

    def __init__(self) -> None:
        self._last_end = -math.inf

    def begin(self) -> None:
        """Note that a kernel is about to be compiled."""
        if time.monotonic() - self._last_end < _PAUSE:
            return
        # Standard error may be missing, closed or gone, and a price must not fail for that.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            # A progress bar puts a proxy in its place, which in older versions of rich is never a terminal.
            if getattr(sys.stderr, "rich_proxied_file", sys.stderr).isatty():
                print(MESSAGE, file=sys.stderr, flush=True)

    def end(self) -> None:
        """Note that a kernel has been compiled."""
        self._last_end = time.monotonic()
