"""Showing how far a long run has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 3.0
"""A notebook gets progress lines only after a run has taken so long."""


@contextmanager
def reporting(total: int | None, wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield the function to call with a description of each finished level.

    A terminal gets a bar on standard error. Elsewhere there is a line for each level: always if `wanted`,
    and by default in a notebook once the run proves slow.
    """
    if wanted is not False and sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
        text = progress.TextColumn("{task.description}", markup=False)
        with progress.Progress(*columns, text, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("solving", total=total)
            yield lambda description: bar.update(task, advance=1, description=description)
        return

    started = time.monotonic()
    notebook = wanted is None and "ipykernel" in sys.modules

    def report(description: str) -> None:
        if wanted or (notebook and time.monotonic() - started > _QUIET_SECONDS):
            print(description, file=sys.stderr, flush=True)

    yield report
