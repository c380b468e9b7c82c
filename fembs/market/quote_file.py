"""Reading a CSV file of quoted volatilities."""

import itertools
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.sources import rereadable
from ..pricing.book.columns import plain_name
from ..pricing.book.files.reader import TableReader
from ..pricing.book.files.reading import Reading
from ..util import limits
from ..util.arrays import Array
from .quotes import FROM_A_BOOK, NEEDED, OPTIONAL, Quotes, read_quotes


def read_quote_file(path: Path, reading: Reading, terms: Sequence[str]) -> tuple[Quotes, list[int]]:
    """Return the quotes, and the line of each. A file is read as a book is, but a bad row refuses it.

    `terms` are those of the spot, the rate and the yield that no flag has given.
    """
    with rereadable(path) as plain:
        try:
            return _read(TableReader(plain, NEEDED, (*OPTIONAL, *terms), reading))
        except InputError as error:
            raise InputError(f"cannot use the quotes {path}: {error}") from None


def _read(table: TableReader) -> tuple[Quotes, list[int]]:
    if not 0 < table.rows <= limits.MAX_QUOTES:
        raise InputError(f"it has {table.rows:,} quotes; a fit takes from 1 to {limits.MAX_QUOTES:,}")
    blocks = list(table.blocks(itertools.repeat(limits.MAX_QUOTES)))
    lines = [line for block in blocks for line in block.lines]
    columns: dict[Hashable, Array] = {
        name: np.concatenate([block.values[name] for block in blocks]) for name in table.names
    }
    for place, header in enumerate(table.header):
        if plain_name(header) in FROM_A_BOOK:
            cells = [cell for block in blocks for cell in block.shown[place]]
            columns[plain_name(header)] = np.array(cells, dtype=object)
    for block in blocks:
        for row in sorted(block.faults):
            # `fembs book --implied` keeps the rows that it could not read, and says so in their status.
            if not ("status" in columns and np.isnan(block.values["vol"][row])):
                raise InputError(f"on line {block.lines[row]:,}, {block.faults[row]}")
    return read_quotes(columns, lambda row: f"line {lines[row]:,}"), lines
