"""Reading a table of options from a CSV file as it was exported, block by block."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ....errors import AccuracyWarning, InputError
from ....io.csv_reader import Block
from ....io.csv_writer import Cells
from ....io.numbers import Column, Locale
from ....util.arrays import Array
from ..dates import DATES, SCHEDULES, TODAY_NAMES, has_dates, in_years
from .cells import CellReader, read_constant
from .headers import named_by, set_aside
from .mapping import map_columns
from .option_table import OptionTable
from .reading import Reading
from .survey import date_order, survey


@dataclass(frozen=True)
class ReadBlock:
    """Rows of a table.

    Attributes
    ----------
    lines : sequence of int
        Each row's line in the file.
    shown : list
        The columns under the reader's `header`.
    values : dict
        The columns that were asked for and found, by name, with times in years. An empty number is NaN.
    faults : dict
        The reason, by row, why a row cannot be read.
    """

    lines: Sequence[int]
    shown: list[Cells]
    values: dict[str, Array]
    faults: dict[int, str]


class TableReader:
    """A table of options in a CSV file. It is read through here, so that faults of the whole come first.

    Parameters
    ----------
    path : Path
        A file that can be read more than once.
    needed, optional : sequence of str
        The names of the columns to read. ``expiry`` and ``today`` may stand in for "maturity". Calls and puts
        may be side by side if "payoff" is among the names.
    reading : Reading
        The user's flags.

    Attributes
    ----------
    header : list of str
        The file's columns, and then those that the flags and the dates add. A column whose header spells
        its name is shown as it was read. Any other stays as it is, and a copy under the name is added.
    names : list of str
        The names of the columns that were found, apart from the dates.
    passed : list of str
        The headers of the columns that are only passed through.
    rows : int
        How many options there are.
    """

    def __init__(self, path: Path, needed: Sequence[str], optional: Sequence[str], reading: Reading) -> None:
        self._constants = {name: read_constant(name, reading) for name in reading.constants}
        self._table = table = OptionTable(path, (*needed, *optional), reading)
        self._places, displaced = map_columns(
            table.header, table.sample, needed, optional, table.columns, reading.constants
        )
        found = survey(table, self._places)
        self.rows = found.rows
        by_expiry = "maturity" not in {*self._places, *self._constants}
        self._check_today(reading, is_needed=by_expiry or bool(found.dated))
        dated = {name: place for name, place in self._places.items() if name in (*DATES, *found.dated)}
        self._cells = CellReader(
            Locale(frozenset(reading.decimal or found.marks)),
            date_order(table, dated, reading.date_order),
            frozenset(found.dated),
        )

        supplied = [*self._places, *self._constants, *(["maturity"] if by_expiry else [])]
        self.names = [name for name in supplied if name not in DATES]
        self._kept = [place for place, text in enumerate(table.header) if text or place in found.filled]
        self._in_place = {at: name for name, at in self._places.items() if named_by(table.header[at], [name])}
        self._added = [name for name in supplied if name not in self._in_place.values()]
        # A cell cannot hold a curve, so the name of its file goes under a header that is not read back.
        added = [f"{name}_curve" if name in reading.curves else name for name in self._added]
        own = [
            set_aside(text, table.header) if place in displaced or text in added else text
            for place, text in enumerate(table.header)
        ]
        self.header = [*(own[place] for place in self._kept), *added]
        self.passed = [text for place, text in enumerate(own) if text and place not in self._places.values()]

    def blocks(self, sizes: Iterable[int]) -> Iterator[ReadBlock]:
        """Yield the rows in blocks of at most the given sizes."""
        return map(self._read, self._table.blocks(sizes))

    def _check_today(self, reading: Reading, *, is_needed: bool) -> None:
        """Ask for the quote date if ``--set`` has a date. If nothing has one, let a column of them pass."""
        typed = [name for name in SCHEDULES if has_dates(name, [reading.constants.get(name, "")])]
        if typed and "today" not in {*self._places, *self._constants}:
            raise InputError(f"--set {typed[0]} has a date; give --today DATE or --column today=HEADER too")
        if not (is_needed or typed):
            self._places.pop("today", None)
            if "today" in {*reading.columns, *reading.constants}:
                _warn(
                    "the quote date is not used, since the book has a maturity; to count the days to a "
                    "column of dates instead, give --column expiry=HEADER"
                )
        elif "today" in self._constants:
            for place, text in enumerate(self._table.header):
                if named_by(text, TODAY_NAMES) and place not in self._places.values():
                    _warn(f"column {text!r} is passed through and not used, since --today is given")

    def _read(self, block: Block) -> ReadBlock:
        header, count = self._table.header, len(block.lines)
        columns = {
            name: self._cells.read(name, header[place], block.columns[place])
            for name, place in self._places.items()
        }
        for name, column in self._constants.items():
            columns[name] = Column(list(column.texts) * count, column.values.repeat(count), {})
        faults = dict(block.faults)
        for name, column in columns.items():
            for row, cause in column.faults.items():
                # The bid and the ask count only where there is no value.
                if not (name in ("bid", "ask") and "value" in columns and columns["value"].texts[row]):
                    faults.setdefault(row, f"{name} {cause}")
        dated = in_years({name: column.values for name, column in columns.items()})
        values = {name: dated.columns[name] for name in self.names}

        shown: list[Cells] = [
            columns[self._in_place[place]].texts if place in self._in_place else block.columns[place]
            for place in self._kept
        ]
        for name in self._added:
            # The copy's header has no unit, so what was in days or in percent is shown as it was used.
            in_percent = name in self._places and "%" in header[self._places[name]]
            shown.append(values[name] if name == "maturity" or in_percent else columns[name].texts)
        return ReadBlock(block.lines, shown, values, dated.faults | faults)


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
