"""Pricing a book in a CSV file, or finding its implied volatilities, block by block."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....io.csv_writer import Cells
from ....util.arrays import Array
from ..book import RESULTS, price_rows
from ..columns import OPTIONAL, REQUIRED, plain_name, read_rows
from ..implied import IMPLIED_RESULTS, implied_rows
from ..percentages import LikelyPercentages
from .headers import named_by, set_aside
from .reader import ReadBlock, TableReader
from .reading import Reading

# Small blocks first, so that a book of slow contracts shows progress.
_GROWING, _FULL_BLOCK = (1024, 2048, 4096, 8192, 16_384), 32_768


def book_columns(*, implied: bool) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the columns that a book needs, and of those that it may have."""
    if implied:
        return tuple("value" if name == "vol" else name for name in REQUIRED), ("bid", "ask", *OPTIONAL)
    return REQUIRED, OPTIONAL


@dataclass(frozen=True)
class PricedBlock:
    """Rows of the result: their lines in the input, and the columns, which end with the status."""

    lines: Sequence[int]
    columns: Sequence[Cells]


class BookFile:
    """A book in a CSV file. If `implied`, it has quotes and gets volatilities; otherwise it gets prices.

    Attributes
    ----------
    header : list of str
        The names of the result's columns.
    rows : int
        How many rows the result has.
    """

    def __init__(self, path: Path, reading: Reading | None = None, *, implied: bool = False) -> None:
        self._implied = implied
        self._results = IMPLIED_RESULTS if implied else RESULTS
        self._reader = TableReader(path, *book_columns(implied=implied), reading or Reading())
        self.rows = self._reader.rows
        given = self._reader.header
        self.header = [
            *(set_aside(text, given) if self._is_a_result(text) else text for text in given),
            *self._results,
        ]
        # An empty book has the misspelt columns reported.
        read_rows(dict.fromkeys([*self._reader.names, *self._reader.passed], np.empty(0)), quoted=implied)

    def _is_a_result(self, header: str) -> bool:
        # A header such as "Vol (%)" would clash with the vols when the result is priced again.
        return plain_name(header) in self._results or (
            self._implied and named_by(header, ["vol"]) is not None
        )

    def priced(self, *, tol: float | None, executor: Executor | None) -> Iterator[PricedBlock]:
        """Yield the result in order, and then warn of likely percentages in the whole file."""
        percentages = LikelyPercentages()
        for block in self._reader.blocks(itertools.chain(_GROWING, itertools.repeat(_FULL_BLOCK))):
            yield self._price(block, tol, executor, percentages)
        percentages.warn()

    def _price(
        self, block: ReadBlock, tol: float | None, executor: Executor | None, percentages: LikelyPercentages
    ) -> PricedBlock:
        legible = np.ones(len(block.lines), dtype=bool)
        legible[list(block.faults)] = False
        rows = read_rows({name: each[legible] for name, each in block.values.items()}, quoted=self._implied)
        percentages.count(rows, list(itertools.compress(block.lines, legible)))
        numbers: Array = np.full((len(self._results) - 1, len(legible)), np.nan)
        status = np.empty(len(legible), dtype=object)
        solve = implied_rows if self._implied else price_rows
        numbers[:, legible], status[legible] = solve(rows, tol, executor)
        status[list(block.faults)] = list(block.faults.values())
        return PricedBlock(block.lines, [*block.shown, *numbers, status.tolist()])
