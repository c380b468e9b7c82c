"""Turning a book's dates into years from the day of the quote, on Actual/365."""

import functools
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.dates import DAYS_A_YEAR, DateOrder, date_readings, read_date
from ...util.arrays import Array
from .columns import Rows, plain_name
from .tables import cell_text, cells_of

DATES = ("expiry", "today")
"""The two columns of dates that stand in for ``maturity``."""
TODAY_NAMES = ("today", "quote_date", "date")
"""The names of the column of quote dates. Where a book has several, the first counts."""
SCHEDULES = (
    "dividends",
    "exercise_start",
    "exercise_dates",
    "barrier_dates",
    "barrier_window",
    "fixing_dates",
)
"""The columns whose times may be written as dates."""

# With its digits made 0, a list of times in years has only these characters, and none of these shapes.
_TO_SHAPE = str.maketrans("123456789;|\t\r\n", "0" * 9 + " " * 5)
_DROP_NUMBERS = str.maketrans("", "", "0 .,:%eE+-")
_DATE_SHAPES = ("0-0", ".0.", ".00.", ". 0", " 00000")
# The time of a printed timestamp, whose colons would be taken for those of a dividend.
_TIME_OF_DAY = re.compile(r"(?<=\d{4}-\d\d-\d\d)[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)?")
# Elsewhere a comma may be a decimal mark.
_COMMA_BEFORE_DATE = re.compile(r",(?=\d{4}-\d\d-\d\d)")
_AMOUNT_AND_NEXT_TIME = re.compile(r" ?([^ ;|]*?),?(?:[ ;|]+(.*))?")


@dataclass(frozen=True)
class InYears:
    """A book whose dates have been turned into years.

    Attributes
    ----------
    columns : dict
        The book as `read_rows` takes it.
    added : dict
        The column ``maturity`` if it was worked out, for the result to show.
    faults : dict
        The reason, by row, why a row's dates cannot be used.
    """

    columns: dict[Hashable, Any]
    added: dict[Hashable, Any]
    faults: dict[int, str]

    def blame(self, rows: Rows) -> Rows:
        """Give the faults to the rows that were read from `columns`, and return those."""
        rows.fault[list(self.faults)] = list(self.faults.values())
        return rows


def in_years(given: Mapping[Hashable, Any]) -> InYears:
    """Work out a missing ``maturity`` from ``expiry`` and ``today``, and the times of dated `SCHEDULES`.

    `given` comes from `table_columns`. A book without dates comes back as it is. The use is::

        dated = in_years(given)
        rows = dated.blame(read_rows(dated.columns))
        shown = given | dated.added
    """
    headers = {plain_name(header): header for header in given}
    today_name = next((name for name in TODAY_NAMES if name in headers), None)
    by_expiry = "expiry" in headers and "maturity" not in headers
    if by_expiry and today_name is None:
        raise InputError(
            "the book has no column maturity, and no column today from which to count the days to its expiry"
        )

    def texts(name: str) -> list[str]:
        return list(map(cell_text, cells_of(given[headers[name]]).tolist()))

    schedules = {name: texts(name) for name in SCHEDULES if name in headers}
    schedules = {name: cells for name, cells in schedules.items() if has_dates(name, cells)}
    if not (by_expiry or schedules):
        return InYears(dict(given), {}, {})
    if today_name is None:
        return InYears(dict(given), {}, _faults_without_today(schedules))

    todays, expiries = texts(today_name), texts("expiry") if by_expiry else []
    evidence = DateOrder(remedy="write the year first, as in 2027-03-19")
    evidence.see([*todays, *expiries])
    for name, cells in schedules.items():
        evidence.see(when for cell in dict.fromkeys(cells) for when in dates_in(name, cell))
    order = evidence.settle()

    faults: dict[int, str] = {}
    added: dict[Hashable, Any] = {}
    if by_expiry:
        added["maturity"] = _convert("expiry", expiries, todays, order, faults).astype(float)
    times = {headers[name]: _convert(name, cells, todays, order, faults) for name, cells in schedules.items()}
    return InYears({**given, **added, **times}, added, faults)


def entries(name: str, cell: str) -> list[tuple[str, str]]:
    """Split a cell of one of the `SCHEDULES` into times or dates, each with any ":AMOUNT" that follows it."""
    cell = _COMMA_BEFORE_DATE.sub(" ", _TIME_OF_DAY.sub("", " ".join(cell.split())))
    if name != "dividends":
        # A date may have spaces within it, if semicolons or bars part it from the next.
        parts = [part.strip() for part in re.split("[;|]", cell)]
        return [(when, "") for part in parts for when in ([part] if date_readings(part) else part.split())]
    when, *parts = cell.replace(" %", "%").split(":")
    found = []
    for part in parts:
        amount, following = _AMOUNT_AND_NEXT_TIME.fullmatch(part).groups("")  # type: ignore[union-attr]
        found.append((when.strip(" ;|"), f":{amount}"))
        when = following
    return [*found, (when, "")] if when else found


def dates_in(name: str, cell: str) -> Iterator[str]:
    """Yield the dates in a cell of one of the `SCHEDULES`, as they are written."""
    if _may_have_dates(cell):
        yield from (when for when, _ in entries(name, cell) if date_readings(when))


def has_dates(name: str, cells: Sequence[str]) -> bool:
    """Tell whether some cell of one of the `SCHEDULES` has a date."""
    return _may_have_dates(" ".join(cells)) and any(any(dates_in(name, cell)) for cell in set(cells))


def _may_have_dates(text: str) -> bool:
    """Tell quickly whether a text is anything but times in years and amounts."""
    shape = f" {text}".translate(_TO_SHAPE)
    return bool(shape.translate(_DROP_NUMBERS)) or any(part in shape for part in _DATE_SHAPES)


def _faults_without_today(schedules: Mapping[str, Sequence[str]]) -> dict[int, str]:
    return {
        row: f"{name} has a date, which needs a column today or the flag --today"
        for name, cells in schedules.items()
        for row, cell in enumerate(cells)
        if any(dates_in(name, cell))
    }


def _convert(
    name: str, cells: Sequence[str], todays: Sequence[str], order: str, faults: dict[int, str]
) -> Array:
    """Return the maturities or the schedules in years, with None for a row that is added to `faults`."""

    @functools.cache
    def day(column: str, text: str) -> date:
        # NumPy writes a missing date as NaT.
        if text in ("", "NaT"):
            raise ValueError(f"{column} is missing")
        try:
            return read_date(text, order)
        except ValueError as error:
            raise ValueError(f"{column} {text!r:.60} {error}") from None

    @functools.cache
    def convert(cell: str, today: str) -> float | str:
        if name == "expiry":
            return _maturity(day(name, cell), day("today", today))
        if not any(dates_in(name, cell)):
            return cell
        dated = [
            (day(name, when) if _may_have_dates(when) else when, amount)
            for when, amount in entries(name, cell)
        ]
        return _schedule(name, dated, day("today", today))

    converted = np.full(len(cells), None)
    for row, (cell, today) in enumerate(zip(cells, todays, strict=True)):
        try:
            converted[row] = convert(cell, today)
        except ValueError as error:
            faults.setdefault(row, str(error))
    return converted


def _maturity(expiry: date, today: date) -> float:
    if expiry < today:
        raise ValueError(f"the option expired on {expiry}, before the quote date {today}")
    return (expiry - today).days / DAYS_A_YEAR


def _schedule(name: str, dated: Sequence[tuple[date | str, str]], today: date) -> str:
    """Return the entries of a cell that still count, with years for dates. Text is a time already."""
    kept = []
    for place, (when, amount) in enumerate(dated):
        if isinstance(when, str):
            kept.append(when + amount)
        # The quoted spot no longer holds a dividend that goes ex today.
        elif when > today or (when == today and name != "dividends"):
            kept.append(f"{(when - today).days / DAYS_A_YEAR!r}{amount}")
        elif name == "exercise_start" or (name == "barrier_window" and place == 0):
            kept.append("0")
        elif name == "fixing_dates":
            raise ValueError(
                f"fixing_dates has {when}, which is past; give its price in past_fixings instead"
            )
        elif name == "barrier_window":
            raise ValueError(f"barrier_window ended on {when}; price the option without its barrier")
    # An empty cell would stand for a barrier that is watched all the time, or for no Bermudan.
    if not kept and name != "dividends":
        raise ValueError(f"{name} are all before the quote date {today}; price what is left of the option")
    return " ".join(kept)
