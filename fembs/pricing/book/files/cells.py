"""Reading the cells of a file's columns, and the values of ``--set``: words, numbers, dates and lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....contracts.dividend import parse_dividend
from ....errors import InputError
from ....io.dates import DAYS_A_YEAR, DateOrder, date_readings, read_date
from ....io.numbers import Column, Locale
from ..columns import CHOICES, LISTS, REQUIRED, read_rows
from ..dates import DATES, SCHEDULES, dates_in, entries
from .headers import PERCENTAGES
from .reading import Reading

_IN_DAYS = re.compile(r"days|(?<![a-z])dte", re.IGNORECASE)


@dataclass(frozen=True)
class CellReader:
    """How a file writes its numbers and dates.

    Attributes
    ----------
    locale : Locale
        The decimal marks.
    order : str
        The order of day, month and year.
    dated : frozenset of str
        The `SCHEDULES` in which there are dates.
    """

    locale: Locale
    order: str
    dated: frozenset[str]

    def read(self, name: str, header: str, cells: Sequence[str]) -> Column:
        """Return the column `name`. Its texts have decimal points, and its dates the year first."""
        if name in CHOICES:
            # The width is capped, or one long cell would set it for all.
            return Column(cells, np.array(cells, dtype="U40"), {})
        if name in DATES:
            return self._dates(cells)
        if name in self.dated:
            plain = {cell: self._schedule(name, cell) for cell in set(cells)}
            return self.locale.lists([plain[cell] for cell in cells])
        if name in LISTS:
            return self.locale.lists(cells)
        column = self.locale.numbers(cells, percent=name in PERCENTAGES, in_percent="%" in header)
        if name == "maturity" and _IN_DAYS.search(header):
            return Column(column.texts, column.values / DAYS_A_YEAR, column.faults)
        return column

    def _date(self, text: str) -> str:
        """Return a date with the year first. Other text stays, to become its row's status later."""
        found = date_readings(text, self.order).get(self.order)
        return found.isoformat() if found else text

    def _dates(self, cells: Sequence[str]) -> Column:
        plain = {cell: self._date(cell) for cell in set(cells)}
        # The result should not lose a time of day.
        texts = [cell if ":" in cell else plain[cell] for cell in cells]
        return Column(texts, np.array([plain[cell] for cell in cells], dtype=object), {})

    def _schedule(self, name: str, cell: str) -> str:
        if not any(dates_in(name, cell)):
            return cell
        return " ".join(self._date(when) + amount for when, amount in entries(name, cell))


def read_constant(name: str, reading: Reading) -> Column:
    """Read the value of ``--set NAME=VALUE`` as a column of one cell, or raise `InputError`.

    A user need not write as the file's vendor does, so the file settles neither dates nor decimal marks.
    """
    text = reading.constants[name]
    if name in reading.curves:
        return Column([text], np.fromiter([reading.curves[name]], dtype=object), {})
    flag = "--today" if name == "today" else f"--set {name}"
    dates = [text] if name in DATES else list(dates_in(name, text)) if name in SCHEDULES else []
    evidence = DateOrder(reading.date_order, remedy="write the year first, or give --date-order {}")
    evidence.see(dates)
    try:
        order = evidence.settle()
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    marks = (reading.decimal or "") if "," in text else "."
    locale = Locale(frozenset(marks))
    column = CellReader(locale, order, frozenset([name] if dates else [])).read(name, name, [text])
    if column.faults:
        raise InputError(f"{flag} {column.faults[0]}")
    try:
        _check(name, column, order)
    except ValueError as error:
        raise InputError(f"{flag} {text!r:.60} {error}") from None
    # A percentage is shown per unit, as other programs can read it.
    return Column([repr(column.values.item())], column.values, {}) if name in PERCENTAGES else column


def _check(name: str, column: Column, order: str) -> None:
    """Raise `ValueError` for a value that would spoil every row."""
    (value,) = column.values.tolist()
    if name in DATES:
        read_date(value, order)
    elif name in CHOICES:
        row = {**dict.fromkeys(REQUIRED, np.ones(1)), "payoff": np.array(["call"]), name: column.values}
        if fault := read_rows(row).fault[0]:  # type: ignore[arg-type]
            raise ValueError(f"cannot be used: {fault}")
    elif isinstance(value, str):
        for when, amount in entries(name, value):
            try:
                time = 0.0 if date_readings(when) else float(when)
                if name == "dividends" and when + amount != "0":
                    parse_dividend(name, f"{time}{amount}")
            except ValueError:
                example = "2027-02-10:0.63 or 0.5:3%" if name == "dividends" else "2027-02-10 or 0.5"
                raise ValueError(f"has {when + amount!r:.40}, but an entry is like {example}") from None
    elif not np.isfinite(value):
        raise ValueError("is not a finite number")
