"""Finding the table in a CSV file as people save it, and reading it in blocks."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..util.limits import MAX_CELL_CHARACTERS
from .text import find_encoding

_DELIMITERS = ",;\t|"
_BLOCK_CHARACTERS = 8_000_000


@dataclass(frozen=True)
class Block:
    """Rows of a table: the line on which each starts, the trimmed cells by column, and the faults by row."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]
    faults: dict[int, str]


def letters(text: str) -> str:
    """Return only the letters and digits of a text, in lower case."""
    return re.sub(r"[\W_]", "", text.casefold())


class CsvTable:
    """The table in a CSV file.

    Its header is the row near the top, and its delimiter the one, that give the most names for which
    `is_column` holds; that may be a fraction for a name in doubt. Whatever stands above the header is
    skipped, and so are empty rows.

    Attributes
    ----------
    header : list of str
        The trimmed names.
    delimiter : str
        A comma, a semicolon, a tab or a bar.
    title : list of str
        The trimmed cells of the line just above the header.
    uneven : str or None
        The first row of the latest reading that was taken although its length is not the header's.
    uneven_rows : int
        How many such rows that reading has met.
    """

    def __init__(self, path: Path, is_column: Callable[[str], float], encoding: str | None = None) -> None:
        self._path, self._encoding = path, find_encoding(path, encoding)
        self.uneven: str | None = None
        self.uneven_rows = 0
        # The module's own limit, which is one for the whole process, is too low for a long list of dividends.
        csv.field_size_limit(MAX_CELL_CHARACTERS)
        with path.open(encoding=self._encoding, newline="") as file:
            top = list(_cleaned(io.StringIO(file.read(100_000), newline="")))[:200]
        if not "".join(top).strip():
            raise InputError("the file is empty")
        candidates = [
            ([name.strip() for name in next(_reader(top[start:], delimiter))], delimiter, start)
            for start in range(len(top))
            for delimiter in _DELIMITERS
        ]
        self.header, self.delimiter, self._start = max(
            candidates, key=lambda each: (sum(map(is_column, each[0])), any(each[0]))
        )
        above = top[: self._start][-1:]
        self.title = [cell.strip() for cell in next(_reader(above, self.delimiter), [])]

    def _records(self, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield the header and each row that is not empty, with the number of its first line."""
        with self._path.open(encoding=self._encoding, newline="") as file:
            reader = _reader(itertools.islice(_cleaned(file), self._start, None), self.delimiter, strict)
            line = self._start + 1
            try:
                for cells in reader:
                    following = self._start + reader.line_num + 1
                    if following > line + 1 and not strict and self._swallows_rows(cells):
                        raise csv.Error
                    if "".join(cells).strip() not in ("", "```"):
                        yield line, cells
                    line = following
            except csv.Error:
                if self._start + reader.line_num == line:
                    raise InputError(
                        f"a cell on line {line:,} has over {MAX_CELL_CHARACTERS:,} characters; shorten it"
                    ) from None
                raise InputError(f"a quotation mark on line {line:,} is never closed; mend it") from None

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Tell whether a row of several lines comes from a stray quotation mark."""
        suspect = any(cell.count(self.delimiter) >= len(self.header) / 2 for cell in cells)
        return suspect and not self._well_quoted

    @cached_property
    def _well_quoted(self) -> bool:
        try:
            return all(self._records(strict=True))
        except InputError:
            return False

    @cached_property
    def _rows_agree(self) -> bool:
        return len({len(cells) for _, cells in itertools.islice(self._records(), 1, None)}) == 1

    def blocks(self, sizes: Iterable[int]) -> Iterator[Block]:
        """Yield the rows in blocks of the given sizes, or smaller where they are long."""
        self.uneven, self.uneven_rows = None, 0
        records = itertools.islice(self._records(), 1, None)
        for size in sizes:
            rows: list[list[str]] = []
            lines, faults, characters = [], {}, 0
            for line, cells in itertools.islice(records, size):
                if len(cells) != len(self.header) and (fault := self._fit(line, cells)):
                    faults[len(rows)] = fault
                lines.append(line)
                rows.append(cells)
                characters += len("".join(cells)) + 8 * len(cells)
                if characters > _BLOCK_CHARACTERS:
                    break
            if not rows:
                return
            yield Block(lines, [list(map(str.strip, cells)) for cells in zip(*rows, strict=True)], faults)

    def _fit(self, line: int, cells: list[str]) -> str | None:
        """Give a row the header's length, and return its fault if its cells may have slipped."""
        count, width = len(cells), len(self.header)
        extra = self.delimiter.join(cells[width:])
        cells[count:] = [""] * (width - count)
        del cells[width:]
        # Some programs leave out empty cells at the end of a row, and some end every row with a delimiter.
        if count < width or (not extra.strip(self.delimiter + " ") and self._rows_agree):
            if any(self.header[count:]) or count > width:
                self.uneven_rows += 1
                self.uneven = self.uneven or f"line {line:,} has {count} cells but the header {width}"
            return None
        return (
            f"the row has {count} cells but the header {width}, so {extra!r:.60} is left over; put quotes "
            f"round any cell that holds {self.delimiter!r}"
        )


def _cleaned(lines: Iterable[str]) -> Iterator[str]:
    """Drop the padding, end marks and repeated byte-order marks that old programs and joined files leave."""
    return (line.replace("\0", "").lstrip("\ufeff\x1a") for line in lines)


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
