"""Reading a CSV file of quoted volatilities."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.sources import rereadable
from ..pricing.book.reader import TableReader
from ..pricing.book.reading import Reading
from ..util import limits
from ..util.arrays import Array
from .quotes import NEEDED, OPTIONAL, Quotes, read_quotes


def read_quote_file(path: Path, reading: Reading) -> tuple[Quotes, list[int]]:
    """Return the quotes, and the line of each. A file is read as a book is, but a bad row refuses it."""
    with rereadable(path) as plain:
        try:
            return _read(TableReader(plain, NEEDED, OPTIONAL, reading))
        except InputError as error:
            raise InputError(f"cannot use the quotes {path}: {error}") from None


def _read(table: TableReader) -> tuple[Quotes, list[int]]:
    if not 0 < table.rows <= limits.MAX_QUOTES:
        raise InputError(f"it has {table.rows:,} quotes; a fit takes from 1 to {limits.MAX_QUOTES:,}")
    blocks = list(table.blocks([table.rows] * table.rows))
    for block in blocks:
        for row in sorted(block.faults):
            # `fembs book --implied` keeps the rows that it could not read, and says so in their status.
            if not ("status" in block.values and np.isnan(block.values["vol"][row])):
                raise InputError(f"on line {block.lines[row]:,}, {block.faults[row]}")
    lines = [line for block in blocks for line in block.lines]
    columns: dict[Hashable, Array] = {
        name: np.concatenate([block.values[name] for block in blocks]) for name in table.names
    }
    columns |= dict.fromkeys(table.passed, np.empty(0))
    return read_quotes(columns, lambda row: f"line {lines[row]:,}"), lines
