"""Reading a file through before its rows are used, for what only the whole of it can show."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from ....errors import AccuracyWarning
from ....io.dates import DateOrder
from ....io.numbers import DecimalMarks
from ..columns import CHOICES, LISTS
from ..dates import DATES, SCHEDULES, dates_in, has_dates
from .option_table import OptionTable

_BLOCK_ROWS = 512


@dataclass
class Survey:
    """What a table holds.

    Attributes
    ----------
    rows : int
        How many options there are.
    marks : set of str
        The decimal marks in use.
    filled : set of int
        The columns that hold anything.
    dated : set of str
        The `SCHEDULES` in which there are dates.
    """

    rows: int = 0
    marks: set[str] = field(default_factory=set)
    filled: set[int] = field(default_factory=set)
    dated: set[str] = field(default_factory=set)


def survey(table: OptionTable, places: Mapping[str, int]) -> Survey:
    """Read a table whose named columns are at `places`, and warn if some of its rows are uneven."""
    found = Survey()
    marks = DecimalMarks()
    numeric = [place for name, place in places.items() if name not in (*CHOICES, *LISTS, *DATES)]
    schedules = {name: place for name, place in places.items() if name in SCHEDULES}
    for block in table.blocks(itertools.repeat(_BLOCK_ROWS)):
        found.rows += len(block.lines)
        found.filled.update(place for place, cells in enumerate(block.columns) if any(cells))
        found.dated.update(name for name, place in schedules.items() if has_dates(name, block.columns[place]))
        for place in numeric:
            marks.see(block.columns[place])
    found.marks = marks.settle(table.csv.delimiter)

    if uneven := table.csv.uneven:
        if table.csv.uneven_rows > 1:
            uneven += f", the first of {table.csv.uneven_rows:,} uneven rows"
        message = f"{uneven}; such rows are read from the left, so check that no cell slipped"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found


def date_order(table: OptionTable, places: Mapping[str, int], given: str | None) -> str:
    """Return the order of day, month and year in the columns at `places`, or raise `InputError`."""
    evidence = DateOrder(given)
    for block in table.blocks(itertools.repeat(_BLOCK_ROWS)) if places else ():
        for name, place in places.items():
            first_lines: dict[str, int] = {}
            for cell, line in zip(block.columns[place], block.lines, strict=True):
                first_lines.setdefault(cell, line)
            for cell, line in first_lines.items():
                evidence.see([cell] if name in DATES else dates_in(name, cell), line)
    return evidence.settle()
