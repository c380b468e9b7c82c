"""Reading a book's columns into arrays of numbers."""

import difflib
import math
import re
import unicodedata
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...contracts.curve import Curve
from ...contracts.terms import PAYOFF_NAMES
from ...errors import AccuracyWarning, InputError
from ...util import checks
from ...util.arrays import Array
from .tables import cell_text, cells_of

REQUIRED = ("payoff", "spot", "strike", "maturity", "rate", "vol")
QUOTES = ("value", "bid", "ask")
"""In a quoted book, the first of these or else the other two take the place of ``vol``."""
_DEFAULTS = {
    "dividend_yield": 0.0,
    "cash": 1.0,
    "rebate": 0.0,
    "exercise_start": 0.0,
    "lower_barrier": math.nan,
    "upper_barrier": math.nan,
    "fixing_count": math.nan,
    "past_average": math.nan,
    "past_period": math.nan,
}
CHOICES = {
    "payoff": PAYOFF_NAMES,
    "exercise": ("", "european", "american", "bermudan"),
    "knock": ("", "out", "in"),
    "dividend_model": ("", "spot", "escrowed"),
}
_SYNONYMS = {
    "payoff": {"c": "call", "calls": "call", "ce": "call", "p": "put", "puts": "put", "pe": "put"},
    "exercise": {"a": "american", "e": "european"},
}
LISTS = ("dividends", "exercise_dates", "barrier_dates", "barrier_window", "fixing_dates", "past_fixings")
CURVES = ("rate", "dividend_yield")
OPTIONAL = (*_DEFAULTS, "exercise", "knock", "dividend_model", *LISTS)
_OTHER_NAMES = {
    "q": "dividend_yield",
    "yield": "dividend_yield",
    "div": "dividends",
    "barrier": "lower_barrier",
    "style": "exercise",
    "fixings": "past_fixings",
    "elapsed": "past_period",
}


@dataclass(frozen=True)
class Rows:
    """A book as one array for each known column.

    Numbers are floats, the columns in `CHOICES` are places in their lists, and lists are text.
    ``fault`` holds the reason why a row could not be read, or is empty. Where a cell of `CURVES` is a
    function, its number is 0, and a column with the suffix "_curve" holds the function.
    """

    columns: dict[str, Array]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name == "columns":
            raise AttributeError(name)
        return self.columns[name]

    def take(self, index: Array) -> "Rows":
        """Return some of the rows."""
        return Rows({name: column[index] for name, column in self.columns.items()})

    def is_escrowed(self) -> Array:
        """Tell which rows have the escrowed dividend model."""
        return self.dividend_model == CHOICES["dividend_model"].index("escrowed")

    def has_curves(self) -> Array:
        """Tell which rows have a function for their rate or their yield."""
        found = np.zeros(len(self.spot), dtype=bool)
        for name in CURVES:
            if (functions := self.columns.get(f"{name}_curve")) is not None:
                found |= np.array([each is not None for each in functions.tolist()], dtype=bool)
        return found

    def by_curves(self) -> list[tuple[tuple[Any, ...], Array]]:
        """Return each pair of functions (or None) for the rate and the yield, with the rows that have it."""
        if not self.has_curves().any():
            return [((None, None), np.arange(len(self.spot)))]
        absent = np.full(len(self.spot), None)
        groups: dict[tuple[Hashable, ...], tuple[tuple[Any, ...], list[int]]] = {}
        for row, pair in enumerate(
            zip(*(self.columns.get(f"{name}_curve", absent).tolist() for name in CURVES), strict=True)
        ):
            groups.setdefault(tuple(map(curve_key, pair)), (pair, []))[1].append(row)
        return [(pair, np.array(places)) for pair, places in groups.values()]


def curve_key(rate: object) -> Hashable:
    """Return what two rates have in common if they are the same. Functions are compared by identity."""
    return rate if rate is None or type(rate) in (float, Curve) else (id(rate),)


def plain_name(name: object) -> str:
    """Return a header in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())


def same_text(text: str, count: int) -> Array:
    """Return an array of Python strings, all one object."""
    return np.array([text], dtype=object).repeat(count)


def read_rows(arrays: Mapping[Hashable, Any], *, quoted: bool = False) -> Rows:
    """Find the known columns and convert them. A cell that cannot be read becomes its row's fault.

    A `quoted` book has prices in place of vols. Its rows get a ``value``, which is the mid of ``bid`` and
    ``ask`` where none is given, and no ``vol``.
    """
    given = _known_columns(arrays, quoted)
    count = len(given["spot"])
    faults = same_text("", count)
    columns = {"fault": faults}
    for name in (*_terms(quoted), *OPTIONAL):
        cells = given.get(name)
        if name in CURVES and cells is not None and (functions := _functions(cells)).any():
            columns[f"{name}_curve"] = np.where(functions, cells, np.array(None))
            cells = np.zeros(count) if functions.all() else np.where(functions, 0.0, cells)
        if name in CHOICES:
            columns[name] = np.zeros(count, dtype=int) if cells is None else _choices(name, cells, faults)
        elif name in LISTS:
            texts = None if cells is None else [cell_text(cell) for cell in cells.tolist()]
            columns[name] = np.zeros(count, dtype=str) if texts is None else np.array(texts, dtype=object)
        else:
            columns[name] = (
                np.full(count, _DEFAULTS[name]) if cells is None else _numbers(name, cells, faults)
            )
    if quoted:
        columns["value"] = _quotes(given, faults)
    return Rows(columns)


def _terms(quoted: bool) -> tuple[str, ...]:
    """Return the columns that a book needs, apart from any quotes."""
    return tuple(name for name in REQUIRED if not (quoted and name == "vol"))


def _quotes(given: Mapping[str, Array], faults: Array) -> Array:
    """Return each row's value, or else the mid of its bid and its ask."""
    values = _floats("value", given["value"], faults) if "value" in given else np.full(len(faults), math.nan)
    if "bid" in given and "ask" in given:
        (rows,) = np.nonzero(np.isnan(values))
        causes = faults[rows]
        bid = _floats("bid", given["bid"][rows], causes)
        ask = _floats("ask", given["ask"][rows], causes)
        for bad, cause in (
            (np.isnan(bid) & np.isnan(ask), "the quote is missing"),
            (np.isnan(bid), "bid is missing"),
            (np.isnan(ask), "ask is missing"),
            ((bid < 0) | (ask < 0), "the quote is negative"),
            ((bid > 0) & (ask == 0), "ask is zero"),
            (bid > ask, "the quote is crossed: bid is above ask"),
        ):
            _blame(causes, bad, cause)
        faults[rows] = causes
        values[rows] = np.where(causes == "", bid, 0.0) / 2 + ask / 2
    _blame(faults, np.isnan(values), "the quote is missing")
    _blame(faults, values < 0, "the quote is negative")
    _blame(faults, values == 0, "the quote is zero")
    _blame(faults, np.isinf(values), "the quote is infinite")
    return values


def _functions(cells: Array) -> Array:
    """Tell which cells are functions."""
    return np.fromiter(map(callable, cells.tolist() if cells.dtype == object else ()), dtype=bool)


def _known_columns(arrays: Mapping[Hashable, Any], quoted: bool) -> dict[str, Array]:
    known: dict[str, Array] = {}
    others = []
    for header, array in arrays.items():
        if (name := plain_name(header)) in known:
            raise InputError(f"there are two columns named {name!r}; drop one")
        if name in _terms(quoted) + OPTIONAL or (quoted and name in QUOTES):
            known[name] = cells_of(array)
        else:
            others.append((header, name))
    _check_present(known, [str(header) for header in arrays], quoted)
    # A misspelt optional column would otherwise be passed through, and its rows priced without it.
    for header, name in others:
        meant = difflib.get_close_matches(name, OPTIONAL, n=1, cutoff=0.75) or [
            _OTHER_NAMES.get(name, "spot")
        ]
        if meant[0] not in known:
            message = f"column {header!r} is passed through and not used; did you mean {meant[0]!r}?"
            warnings.warn(message, AccuracyWarning, stacklevel=5)
    return known


def _check_present(known: Mapping[str, Array], headers: Sequence[str], quoted: bool) -> None:
    missing = [name for name in _terms(quoted) if name not in known]
    needed = ", ".join(_terms(quoted))
    if quoted:
        needed += ", and either value or bid and ask"
        absent = [name for name in ("bid", "ask") if name not in known]
        if absent and "value" not in known:
            missing += absent if len(absent) == 1 else ["value"]
    if missing:
        found = ", ".join(headers)[:200] or "none"
        raise InputError(f"the book has no column {', '.join(missing)}; it needs {needed}, and has {found}")


def _blame(faults: Array, rows: Array | list[int], reason: str | Array) -> None:
    faults[rows] = np.where(faults[rows] == "", reason, faults[rows])


def _floats(name: str, cells: Array, faults: Array) -> Array:
    """Return a column's numbers, with NaN for the cells that are empty or cannot be read."""
    if cells.dtype.kind in "fiu":
        values = cells.astype(float)
    else:
        values = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells.tolist()):
            if text := cell_text(cell):
                try:
                    values[row] = float(text)
                except ValueError:
                    _blame(faults, [row], f"{name} must be a number, not {text[:40]!r}")
    return values


def _numbers(name: str, cells: Array, faults: Array) -> Array:
    """Return a column's numbers. An empty cell is the default or, without one, a fault."""
    values = _floats(name, cells, faults)
    if name in _DEFAULTS:
        return np.where(np.isnan(values), _DEFAULTS[name], values)
    _blame(faults, np.isnan(values), f"{name} is missing")
    return values


def _distinct_texts(cells: Array) -> tuple[list[str], Array]:
    """Return the different texts of a column, and the place of each cell among them."""
    which = np.full(len(cells), -1)
    distinct: dict[str, int] = {}
    # Such a column holds few words, which whole-array comparisons find much faster than a loop.
    while cells.dtype.kind == "U" and len(distinct) < 8 and which.min(initial=0) < 0:
        word = cells[which.argmin()]
        which[cells == word] = distinct[str(word)] = len(distinct)
    rest = np.flatnonzero(which < 0)
    which[rest] = [distinct.setdefault(cell_text(cell), len(distinct)) for cell in cells[rest].tolist()]
    return list(distinct), which


def choice_word(name: str, text: str) -> str:
    """Return a cell of one of the `CHOICES` in its standard spelling, so that "C" and "Call." are "call"."""
    word = plain_name(unicodedata.normalize("NFKC", text)).replace("_", "-")
    word = word.removeprefix("knock-").removesuffix(".")
    return _SYNONYMS.get(name, {}).get(word, word)


def _choices(name: str, cells: Array, faults: Array) -> Array:
    distinct, which = _distinct_texts(cells)
    places = np.zeros(len(distinct), dtype=int)
    reasons = np.full(len(distinct), "", dtype=object)
    options = {option: place for place, option in enumerate(CHOICES[name]) if option}
    for index, text in enumerate(distinct):
        word = choice_word(name, text)
        try:
            if word or name in REQUIRED:
                places[index] = checks.choice(name, word[:40], options)
        except InputError as error:
            reasons[index] = str(error) if word else f"{name} is missing"
    bad = (reasons != "")[which]
    _blame(faults, bad, reasons[which[bad]])
    return places[which]
