"""Reading a curve from a CSV file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..contracts.curve import Curve
from ..errors import InputError
from ..util.arrays import Array
from ..util.limits import MAX_PILLARS
from .csv_reader import CsvTable, letters
from .dates import DAYS_A_YEAR
from .numbers import DecimalMarks, Locale
from .sources import rereadable

# The argument of `Curve` that each header stands for, once it is reduced to its letters.
_ARGUMENTS = {
    **dict.fromkeys(["time", "times", "maturity", "maturities", "days"], "times"),
    **dict.fromkeys(["zerorate", "zerorates"], "zero_rates"),
    **dict.fromkeys(["discount", "discounts", "discountfactor", "discountfactors"], "discounts"),
}
_LAYOUT = "a curve has a column time or maturity (in years) or days, and a column zero_rate or discount"


def read_curve(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> Curve:
    """Read a table with a column `time`, `maturity` or `days`, and a column `zero_rate` or `discount`.

    Days count as Actual/365. The rows may be in any order, and a pillar may be repeated with the same value.
    Other columns are ignored. `decimal` is the decimal mark, for a file that does not show it.
    """
    with rereadable(path) as plain:
        try:
            table = CsvTable(plain, lambda header: _argument(header) is not None, encoding)
            return _curve(*_read_columns(table, decimal))
        except InputError as error:
            raise InputError(f"cannot read a curve from {path}: {error}") from None


def _argument(header: str) -> str | None:
    return _ARGUMENTS.get(re.sub(r"^(time|maturity)(in)?(years|days)$", r"\1", letters(header)))


def _find_columns(header: Sequence[str]) -> dict[str, int]:
    """Return the places of the times and of the values. A table may have both kinds of value."""
    places: dict[str, int] = {}
    for place, text in enumerate(header):
        if (name := _argument(text)) is not None and places.setdefault(name, place) != place:
            raise InputError(f"columns {header[places[name]]!r} and {text!r} are both its {name}; drop one")
    if "times" not in places or len(places) == 1:
        raise InputError(f"{_LAYOUT}, but the header is {', '.join(header)!r:.200}")
    if len(places) == 3:
        raise InputError("it has both zero rates and discounts, which may disagree; drop one of the columns")
    return places


def _read_columns(table: CsvTable, decimal: str | None) -> tuple[dict[str, Array], list[int]]:
    """Return the arguments of the curve in the order of the rows, and each row's line."""
    places = _find_columns(table.header)
    lines: list[int] = []
    cells: dict[str, list[str]] = {name: [] for name in places}
    for block in table.blocks([MAX_PILLARS + 1] * MAX_PILLARS):
        for row, fault in block.faults.items():
            raise InputError(f"on line {block.lines[row]:,}, {fault}")
        lines += block.lines
        if len(lines) > MAX_PILLARS:
            raise InputError(f"it has more than {MAX_PILLARS:,} rows; leave some pillars out")
        for name, place in places.items():
            cells[name] += block.columns[place]
    if not lines:
        raise InputError("it has no rows under its header")

    marks = DecimalMarks()
    for texts in cells.values():
        marks.see(texts)
    locale = Locale(frozenset(decimal or marks.settle(table.delimiter)))
    columns = {}
    for name, place in places.items():
        header = table.header[place]
        may_be_percent = name != "times"
        column = locale.numbers(cells[name], percent=may_be_percent, in_percent="%" in header)
        for row in np.flatnonzero(~np.isfinite(column.values))[:1].tolist():
            cause = column.faults.get(row, "is missing; fill it in, or drop the row")
            raise InputError(f"on line {lines[row]:,}, {header} {cause}")
        columns[name] = column.values / (DAYS_A_YEAR if "days" in header.casefold() else 1)
    return columns, lines


def _curve(columns: dict[str, Array], lines: Sequence[int]) -> Curve:
    times = columns.pop("times")
    ((name, values),) = columns.items()
    pillars, first_rows, pillar_of_row = np.unique(times, return_index=True, return_inverse=True)
    for row in np.flatnonzero(values != values[first_rows][pillar_of_row])[:1]:
        raise InputError(
            f"lines {lines[first_rows[pillar_of_row[row]]]:,} and {lines[row]:,} give different {name} for "
            f"the time {times[row]:g}; keep one"
        )
    return Curve(pillars, **{name: values[first_rows]})
