"""``fembs book``."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit
from typer import Option as Flag

from ..errors import InputError
from ..io.csv_writer import check_csv_path, writing_csv
from ..io.sources import rereadable
from ..pricing.book import REQUIRED, price_book
from ..pricing.book.files.book_file import BookFile, book_columns
from ..util.parallel import thread_count, thread_pool
from .reading import ReadingOptions
from .scheduler import Scheduler, open_executor


def command(
    book: Annotated[
        Path, Argument(metavar="BOOK", help="A CSV file, perhaps compressed, or - for standard input.")
    ],
    options: ReadingOptions,
    implied: Annotated[
        bool,
        Flag("--implied", help="Find each row's vol from its value, or from the mid of its bid and ask."),
    ] = False,
    tol: Annotated[
        float | None, Flag(help="The largest absolute error of each row. [default: 1e-6 of its strike]")
    ] = None,
    out: Annotated[
        Path | None,
        Flag(
            metavar="FILE",
            help="The result, as CSV; .gz, .bz2 or .xz compresses it. [default: standard output]",
        ),
    ] = None,
    threads: Annotated[int | None, Flag(help="How many threads to use. [default: one a core]")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Price each row of a CSV file, or find the implied vols of a chain of quotes.

    The columns are payoff, spot, strike, maturity, rate and vol, and if wanted dividend_yield, cash,
    exercise, exercise_start, exercise_dates, dividends, lower_barrier, upper_barrier, knock and rebate.
    Others are passed through. The result adds value, delta, gamma, theta, error and status. With --implied,
    value or else bid and ask take the place of vol, and the result adds vol and status.

    A date in expiry may take the place of maturity, with --today or a column today. Calls and puts may be
    side by side. A bad row gets the cause as its status, and the command then exits with 1.

    \b
    Examples:
      fembs samples .
      fembs book examples/book.csv --tol 1e-4 --out priced.csv
      fembs book examples/chain.csv --implied --today 2026-12-18 \\
        --set spot=100.25 --set rate=0.04 --set exercise=american
    """  # noqa: D301
    # An empty book has the options checked before any file is read.
    price_book(dict.fromkeys(REQUIRED, ()), tol=tol, threads=threads)
    needed, optional = book_columns(implied=implied)
    reading = options.reading([*needed, *optional])
    out = None if str(out) == "-" else out
    if out is not None:
        check_csv_path(out)
        if out.exists() and book.exists() and out.samefile(book):
            raise InputError(f"--out {out} is the book itself; name another file")

    failed, first = 0, ""
    with ExitStack() as stack:
        path = stack.enter_context(rereadable(book))
        try:
            source = BookFile(path, reading, implied=implied)
        except InputError as error:
            raise InputError(f"cannot use the book {book}: {error}") from None
        # Even one thread is not this one, which has to stay free to take Ctrl-C.
        pool = thread_pool(thread_count(threads)) if scheduler is None else open_executor(scheduler)
        executor = stack.enter_context(pool)
        write = stack.enter_context(writing_csv(out, source.header))
        # A bar would be torn by rows that go to the same terminal.
        shown = sys.stderr.isatty() and (out is not None or not sys.stdout.isatty())
        advance = stack.enter_context(_progress(source.rows, shown))
        for block in source.priced(tol=tol, executor=executor):
            write(block.columns)
            advance(len(block.lines))
            bad = [pair for pair in zip(block.lines, block.columns[-1], strict=True) if pair[1] != "ok"]
            failed += len(bad)
            if bad and not first:
                first = "line {:,}: {}".format(*bad[0])
    if failed:
        outcome = "have no vol" if implied else "failed"
        print(f"Error: {failed:,} of {source.rows:,} rows {outcome}, first on {first}", file=sys.stderr)
        raise Exit(1)


@contextmanager
def _progress(rows: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield the function to call with each number of finished rows."""
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), "rows", progress.TimeRemainingColumn()
    with progress.Progress(
        *columns,
        console=Console(stderr=True, quiet=not shown),
        transient=True,
        redirect_stdout=False,
        disable=not shown,
    ) as bar:
        task = bar.add_task("pricing", total=rows)
        yield lambda count: bar.advance(task, count)
