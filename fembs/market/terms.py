"""The spot and the rates of a fit: as given, or else from the columns of the quotes."""

import warnings

import numpy as np

from ..contracts.curve import Curve
from ..errors import AccuracyWarning, InputError
from ..models.black_scholes.model import BlackScholes
from ..pde.curves import Rate
from ..pricing.book.tables import cell_text
from ..util import checks, limits
from .quotes import Quotes, numbers_in


def market_of(
    quotes: Quotes, spot: float | None, rate: Rate | None, dividend_yield: Rate | None
) -> tuple[float, BlackScholes]:
    """Return the spot, and a model that has the rate and the yield."""
    if any(cell_text(cell) not in ("", "0") for cell in quotes.terms.get("dividends", ())):
        warnings.warn(
            "the column dividends is not used: the vols are fitted as those of European options, with "
            "forwards from the rate and the dividend_yield alone",
            AccuracyWarning,
            stacklevel=4,
        )
    spot = checks.number("spot", _spot(quotes) if spot is None else spot, above=0, at_most=limits.MAX_LEVEL)
    return spot, BlackScholes(
        rate=_rate(quotes, "rate") if rate is None else rate,
        dividend_yield=_rate(quotes, "dividend_yield") if dividend_yield is None else dividend_yield,
        vol=0.0,
    )


def _remedy(name: str) -> str:
    return f"give {name}= (on the command line, --{name.replace('_', '-')})"


def _spot(quotes: Quotes) -> float:
    if "spot" not in quotes.terms:
        raise InputError(f"the spot is missing; {_remedy('spot')}, or a column of that name")
    spots = np.unique(numbers_in("spot", quotes.terms["spot"], quotes.where, quotes.usable)[quotes.usable])
    if len(spots) > 1:
        raise InputError(f"the column spot has both {spots[0]:g} and {spots[-1]:g}; {_remedy('spot')}")
    return float(spots[0])


def _rate(quotes: Quotes, name: str) -> Rate:
    """Read a column as a book does: each row's rate holds up to its maturity, and so is a zero rate."""
    if name not in quotes.terms:
        if f"{name}_curve" in quotes.terms:
            raise InputError(f"the quotes were made with a curve as their {name}; {_remedy(name)}")
        return 0.0
    cells = quotes.terms[name][quotes.usable].tolist()
    if any(map(callable, cells)):
        if any(cell != cells[0] for cell in cells):
            raise InputError(f"the column {name} has several curves; {_remedy(name)}")
        return cells[0]
    rates = numbers_in(name, quotes.terms[name], quotes.where, quotes.usable)[quotes.usable]
    if name == "dividend_yield":
        rates = np.nan_to_num(rates)
    if not np.isfinite(rates).all():
        raise InputError(
            f"the column {name} has a cell that is empty or infinite; fill it in, or {_remedy(name)}"
        )
    if np.ptp(rates) == 0:
        return float(rates[0])
    times, first, same = np.unique(quotes.maturity[quotes.usable], return_index=True, return_inverse=True)
    for row in np.flatnonzero(rates != rates[first][same])[:1]:
        raise InputError(
            f"the column {name} has two values at the maturity {times[same[row]]:g}; {_remedy(name)}"
        )
    return Curve(times, zero_rates=rates[first])
