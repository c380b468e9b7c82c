"""The flags to suggest for the columns that a file lacks. Nothing here decides how a file is read."""

import difflib
import re
from collections.abc import Callable, Sequence

from ....io.csv_reader import letters
from ....io.dates import date_readings
from ....io.numbers import readings
from .headers import column_flag
from .side_by_side import holds_payoffs

# What vendors call each column, in lower-case letters alone, with the likeliest first.
_USUAL_HEADERS = {
    "payoff": ("(option|contract)?type|cp(flag)?|(callput|putcall).*|right|kind|side",),
    "spot": ("(underlying|stock|und|spot|index)(price|last|close|px|mid)", ".*underlying.*|stkpx|stock|s0?"),
    "strike": ("strike(price|px)?|exerciseprice|k", ".*strike.*"),
    "expiry": ("(exp|maturity).*|exdate", ".*expir.*"),
    "today": ("(data|quote|trade|asof|valuation|pricing|snapshot)(date|time|datetime)|asof|timestamp",),
    "maturity": ("t|tau|ttm|tte|years?|expiry|tenor|timeto.*", "dte|days(to.*)?"),
    "rate": ("r|rf|riskfree(rate)?|interest(rate)?",),
    "vol": ("(mid)?(iv|impl(ied)?vol(atility)?)|sigma|volatility", ".*volatility.*"),
    "value": ("mid(price|point)?|mark|(option)?price|premium", "last(price|sale|trade)?|ltp|close|settle.*"),
    "bid": ("(best)?bid(price|px|eod)?",),
    "ask": ("(best)?(ask|offer)(price|px|eod)?",),
}
_ANY_USUAL_HEADER = re.compile("|".join(pattern for each in _USUAL_HEADERS.values() for pattern in each))
_WITHOUT_A_HEADER = {
    "payoff": "--column payoff=HEADER (or --set payoff=call)",
    "spot": "--set spot=NUMBER",
    "rate": "--set rate=NUMBER",
    "vol": "--column vol=HEADER (or --set vol=NUMBER)",
    "today": "--today DATE",
    "expiry": "--column expiry=HEADER (or --set expiry=DATE)",
    "value": "--column value=HEADER (or bid and ask)",
}


def is_usual(header: str) -> bool:
    """Tell whether vendors use a header for one of a book's columns."""
    return _ANY_USUAL_HEADER.fullmatch(letters(header)[:100]) is not None


def holds_dates(cells: Sequence[str]) -> bool:
    """Tell whether most of some cells are dates."""
    return _mostly(date_readings, cells)


def holds_numbers(cells: Sequence[str]) -> bool:
    """Tell whether most of some cells are numbers, and not dates."""
    return _mostly(readings, cells) and not holds_dates(cells)


def suggest(missing: Sequence[str], present: Sequence[str], unused: dict[str, Sequence[str]]) -> str:
    """Return the flags that would supply the `missing` names.

    `present` has the names that the file supplies, and `unused` the first cells of its other columns.
    """

    def has(name: str) -> bool:
        return name in present or _likeliest(name, unused) is not None

    wanted = []
    has_spread = [has("bid"), has("ask")]
    for name in missing:
        if name == "maturity" and (has("expiry") or not has("maturity")):
            wanted += ["expiry", "today"]
        elif name == "value" and (all(has_spread) or (any(has_spread) and not has("value"))):
            wanted += ["bid", "ask"]
        else:
            wanted.append(name)
    return " ".join(_flag(name, _likeliest(name, unused)) for name in wanted if name not in present)


def _flag(name: str, header: str | None) -> str:
    return column_flag(name, header) if header else _WITHOUT_A_HEADER.get(name, column_flag(name, "HEADER"))


def _mostly(reads: Callable[[str], object], cells: Sequence[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(bool(reads(cell)) for cell in filled) > len(filled)


def _likeliest(name: str, unused: dict[str, Sequence[str]]) -> str | None:
    """Return the header of the column that is likeliest to be `name`, by its cells and then by its header."""
    fits = {"payoff": holds_payoffs, "expiry": holds_dates, "today": holds_dates}.get(name, holds_numbers)
    fitting = {
        letters(header)[:100]: header for header, cells in unused.items() if fits(cells) or not any(cells)
    }
    for pattern in _USUAL_HEADERS.get(name, ()):
        if usual := [header for spelt, header in fitting.items() if re.fullmatch(pattern, spelt)]:
            return usual[0]
    if name == "payoff":
        return next((header for header, cells in unused.items() if holds_payoffs(cells)), None)
    close = difflib.get_close_matches(name, fitting, n=1, cutoff=0.8)
    return fitting[close[0]] if close else None
