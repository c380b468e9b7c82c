"""``fembs fit``."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument
from typer import Option as Flag

from ..errors import InputError
from ..io.csv_writer import check_csv_path, writing_csv
from ..market.fit import fit_quotes
from ..market.quote_file import read_quote_file
from ..market.quotes import NEEDED, OPTIONAL, TERMS
from ..market.surface import LocalVolSurface
from ..market.surface_file import check_surface_path
from ..studies.plot.canvas import check_path
from ..util.atomic import writable
from .model import RATE_FORMS
from .output import AsJson, formatted, print_columns, print_json
from .reading import ReadingOptions
from .signals import interruptibly
from .values import rate_or_curve

_MOST_ARBITRAGES = 12


def command(
    quotes: Annotated[
        Path, Argument(metavar="QUOTES", help="A CSV file, perhaps compressed, or - for standard input.")
    ],
    options: ReadingOptions,
    spot: Annotated[float | None, Flag(help="Today's spot. [default: the file's column]")] = None,
    rate: Annotated[
        str | None,
        Flag(
            metavar=RATE_FORMS, help="The continuous rate, a curve or a function. [default: its column, or 0]"
        ),
    ] = None,
    dividend_yield: Annotated[
        str | None, Flag(metavar=RATE_FORMS, help="The continuous yield, given like the rate.")
    ] = None,
    smoothing: Annotated[float, Flag(help="More gives a smoother surface and larger errors.")] = 1.0,
    out: Annotated[Path | None, Flag(metavar="FILE.json", help="Save the surface, for --vol.")] = None,
    report: Annotated[
        Path | None, Flag(metavar="FILE.csv", help="Write each quote with its error and any arbitrage.")
    ] = None,
    plot: Annotated[Path | None, Flag(metavar="FILE.png", help="Draw the fit and the surface.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a local volatility surface to a CSV file of implied vols.

    The columns are strike, maturity and vol, and if wanted weight. A date in expiry may take the place of
    maturity, with --today. The result of fembs book --implied serves as it is.

    \b
    Example:
      fembs samples .
      fembs fit examples/quotes.csv --spot 100 --rate 0.03 --out surface.json
      fembs price put --strike 100 --maturity 1 --rate 0.03 --vol surface.json --spot 100
    """  # noqa: D301
    reading = options.reading([*NEEDED, *OPTIONAL, *TERMS])
    flags = dict(zip(TERMS, (spot, rate, dividend_yield), strict=True))
    for name in {*reading.columns, *reading.constants}:
        if flags.get(name) is not None:
            raise InputError(f"{name} is given by two flags; drop one")
    _check_outputs(quotes, out, report, plot)
    rates = [
        None
        if text is None
        else rate_or_curve(flag, text, encoding=reading.encoding, decimal=reading.decimal)
        for flag, text in (("--rate", rate), ("--dividend-yield", dividend_yield))
    ]
    given, lines = read_quote_file(quotes, reading, [name for name in TERMS if flags[name] is None])
    surface = interruptibly(lambda: fit_quotes(given, spot, rates[0], rates[1], smoothing))

    if out is not None:
        surface.save(out)
    if report is not None:
        with writing_csv(report, ["line", *surface.quotes]) as write:
            columns = [each.tolist() if each.dtype == object else each for each in surface.quotes.values()]
            write([list(map(str, lines)), *columns])
    if plot is not None:
        surface.plot(plot)
    if as_json:
        errors = {"mean_error": surface.mean_error, "max_error": surface.max_error}
        print_json({**errors, "quotes": {"line": lines, **surface.quotes}})
    else:
        _print_summary(surface, lines)


def _check_outputs(quotes: Path, out: Path | None, report: Path | None, plot: Path | None) -> None:
    if out is not None:
        check_surface_path(out)
    if report is not None:
        check_csv_path(report)
    if plot is not None:
        check_path(plot)
        writable(plot)
    for flag, path in (("--out", out), ("--report", report), ("--plot", plot)):
        if path is not None and path.exists() and quotes.exists() and path.samefile(quotes):
            raise InputError(f"{flag} {path} is the file of quotes itself; name another")


def _print_summary(surface: LocalVolSurface, lines: list[int]) -> None:
    quotes = surface.quotes
    fitted = quotes["status"] == "ok"
    maturities = np.unique(quotes["maturity"][fitted])
    errors = [np.abs(quotes["error"][fitted & (quotes["maturity"] == each)]) for each in maturities]
    print(surface, end="\n\n")
    print_columns(
        {
            "maturity": formatted(maturities, ".6g"),
            "quotes": [str(len(each)) for each in errors],
            "mean error": formatted((each.mean() for each in errors), ".1e"),
            "largest": formatted((each.max() for each in errors), ".1e"),
        }
    )
    for reason in dict.fromkeys(quotes["status"][~fitted]):
        rows = np.flatnonzero(quotes["status"] == reason)
        print(f"Left out: {len(rows):,}, first on line {lines[rows[0]]:,}, where {reason}")
    arbitrages = list(dict.fromkeys(filter(None, quotes["arbitrage"])))
    for arbitrage in arbitrages[:_MOST_ARBITRAGES]:
        print(f"Arbitrage: {arbitrage}")
    if len(arbitrages) > _MOST_ARBITRAGES:
        print(f"There are {len(arbitrages) - _MOST_ARBITRAGES:,} more; --report names them for each quote.")
