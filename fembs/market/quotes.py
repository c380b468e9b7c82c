"""Reading and checking a table of quoted volatilities."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..pricing.book.columns import choice_word, plain_name
from ..pricing.book.dates import SCHEDULES, in_years
from ..pricing.book.tables import cell_text, cells_of
from ..util import limits
from ..util.arrays import Array

NEEDED = ("strike", "maturity", "vol")
OPTIONAL = ("weight", "payoff")
TERMS = ("spot", "rate", "dividend_yield")
FROM_A_BOOK = ("status", "bid", "dividends", "rate_curve", "dividend_yield_curve")
"""Further columns that the result of `implied_book` or of ``fembs book --implied`` may have."""
_RANGES = {"strike": (1 / limits.MAX_LEVEL, limits.MAX_LEVEL), "maturity": (1e-6, 100.0), "vol": (1e-3, 20.0)}
_LARGEST_TYPICAL_VOL = 5.0
_SAME_MATURITY = 1e-9
"""The relative difference within which two maturities are one, as rounding leaves them."""
_SIDES = {"call": 1, "put": -1}


@dataclass(frozen=True)
class Quotes:
    """One entry for each row.

    Attributes
    ----------
    side : ndarray
        1 for a call, −1 for a put, and 0 if the table does not say.
    left_out : ndarray
        The reason why a row is not fitted, or empty text.
    terms : mapping
        The columns that describe the market, unread.
    where : callable
        Names a row in a message, given its index.
    """

    strike: Array
    maturity: Array
    vol: Array
    weight: Array
    side: Array
    left_out: Array
    terms: Mapping[str, Array]
    where: Callable[[int], str]

    @property
    def usable(self) -> Array:
        """Which rows are not left out."""
        return self.left_out == ""


def read_quotes(columns: Mapping[Hashable, Any], where: Callable[[int], str] = "row {}".format) -> Quotes:
    """Check the columns of a table."""
    # Only the expiries are counted in days; any dividends by date are not used.
    dated = in_years({name: each for name, each in columns.items() if plain_name(name) not in SCHEDULES})
    cells = _known_columns({**columns, **dated.added})
    count = len(cells["vol"])
    if count > limits.MAX_QUOTES:
        raise InputError(f"there are {count:,} quotes; a fit takes at most {limits.MAX_QUOTES:,}")
    left_out = np.full(count, "", dtype=object)
    vol = numbers_in("vol", cells["vol"], where)
    if "status" in cells:
        # `implied_book` says why a row has no vol.
        left_out[np.isnan(vol) & (cells["status"].astype(str) != "ok")] = "it has no vol"
    if "bid" in cells:
        # Half of the least ask is no price, and far from the money it makes an absurd vol.
        left_out[
            (left_out == "") & np.array([_is_zero(cell) for cell in cells["bid"].tolist()], dtype=bool)
        ] = "its bid is 0"
    used = left_out == ""
    for row, fault in sorted(dated.faults.items()):
        if used[row]:
            raise InputError(f"in {where(row)}, {fault}")
    if not used.any():
        raise InputError("there are no quotes with a vol to fit")
    if (typical := np.median(vol[used])) > _LARGEST_TYPICAL_VOL:
        raise InputError(f"the median vol is {typical:g}, which looks like a percentage; give 20% as 0.2")

    strike, maturity = (numbers_in(name, cells[name], where, used) for name in ("strike", "maturity"))
    for name, values in zip(NEEDED, (strike, maturity, vol), strict=True):
        _check_range(name, values, _RANGES[name], used, where)
    weight = np.ones(count)
    if "weight" in cells:
        weight = numbers_in("weight", cells["weight"], where, used)
        _check_range("weight", weight, (0.0, limits.MAX_LEVEL), used, where)
        left_out[used & (weight == 0)] = "its weight is 0"
        if not weight[used].any():
            raise InputError("every quote has the weight 0; give some a positive weight")
    words = cells["payoff"].tolist() if "payoff" in cells else [""] * count
    side = np.array([_SIDES.get(choice_word("payoff", cell_text(word)), 0) for word in words])
    maturity[used] = _merged(maturity[used])
    terms = {name: cells[name] for name in TERMS + FROM_A_BOOK if name in cells}
    return Quotes(strike, maturity, vol, weight, side, left_out, terms, where)


def _is_zero(cell: object) -> bool:
    return re.fullmatch(r"0+[.,]?0*", cell_text(cell)) is not None


def _known_columns(columns: Mapping[Hashable, Any]) -> dict[str, Array]:
    known: dict[str, Array] = {}
    for header, column in columns.items():
        if (name := plain_name(header)) in known:
            raise InputError(f"the quotes have two columns named {name!r}; drop one")
        if name in NEEDED + OPTIONAL + TERMS + FROM_A_BOOK:
            known[name] = cells_of(column)
    if missing := [name for name in NEEDED if name not in known]:
        found = ", ".join(map(str, columns))[:200] or "none"
        raise InputError(
            f"the quotes have no column {', '.join(missing)}; they need {', '.join(NEEDED)}, and have {found}"
        )
    return known


def numbers_in(name: str, cells: Array, where: Callable[[int], str], used: Array | None = None) -> Array:
    """Return a column as numbers, with NaN for empty cells. Only the `used` rows have to be legible."""
    if cells.dtype.kind in "fiu":
        return cells.astype(float)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells.tolist()):
        if not (text := cell_text(cell)) or not (used is None or used[row]):
            continue
        try:
            values[row] = float(text)
        except ValueError:
            raise InputError(f"{name} must be a number, but in {where(row)} it is {cell!r:.40}") from None
    return values


def _check_range(
    name: str, values: Array, ends: tuple[float, float], used: Array, where: Callable[[int], str]
) -> None:
    low, high = ends
    for row in np.flatnonzero(used & ~((values >= low) & (values <= high)))[:1].tolist():
        if np.isnan(values[row]):
            raise InputError(f"{name} is missing in {where(row)}; fill it in, or drop the row")
        rule = {
            "strike": "positive and finite",
            "maturity": f"from {low:g} to {high:g}, in years",
            "vol": f"from {low:g} to {high:g}, where 20% is 0.2",
            "weight": "finite and not negative",
        }[name]
        raise InputError(f"{name} must be {rule}, but in {where(row)} it is {values[row]:g}")


def _merged(maturities: Array) -> Array:
    """Replace each maturity by the least of those that equal it but for rounding."""
    distinct = np.unique(maturities)
    distinct = distinct[np.diff(distinct, prepend=0) > _SAME_MATURITY * distinct]
    if len(distinct) > limits.MAX_EXPIRIES:
        raise InputError(
            f"the quotes have {len(distinct):,} different maturities; a fit takes at most "
            f"{limits.MAX_EXPIRIES:,}, so give the quotes of one expiry exactly the same maturity"
        )
    return distinct[np.searchsorted(distinct, maturities, side="right") - 1]
