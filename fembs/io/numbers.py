"""Numbers as people and spreadsheets write them."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ..util.arrays import Array

_SIGNS = str.maketrans("−–－＋．，％０１２３４５６７８９", "---+.,%0123456789")
_CURRENCY = re.compile(r"^([-+(]?)\s*[$€£¥]\s*|\s*[$€£¥](?=\)?$)")
_NUMBER = re.compile(r"([-+]?)([0-9.,][0-9.,'’\s]*?)([eE][-+]?[0-9]{1,4})?\s*(%?)")
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}'’\s])[0-9]{{3}}(?:\2[0-9]{{3}})*)([{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
# The patterns take quadratic time on long runs of spaces.
_LONGEST_NUMBER = 1000
_NOT_PLAIN = re.compile(r"[^-+0-9.eE]")


def readings(text: str) -> dict[str, str]:
    """Return a number in plain form, under each decimal mark with which it makes sense.

    "1.234,5" gives {",": "1234.5"}, and "1,234" gives {".": "1234", ",": "1.234"}. A percent sign stays.
    """
    if len(text) > _LONGEST_NUMBER:
        return {}
    text = _CURRENCY.sub(r"\1", text.translate(_SIGNS))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if (number := _NUMBER.fullmatch(text)) is None:
        return {}
    sign, digits, exponent, percent = number.groups("")
    found = {}
    for mark, pattern in _DIGITS.items():
        if (parts := pattern.fullmatch(digits)) and digits != mark:
            whole, separator, fraction = parts.groups("")
            if not (separator and exponent):
                plain = whole.replace(separator, "") + fraction.replace(",", ".")
                found[mark] = sign + plain + exponent + percent
    return found


class DecimalMarks:
    """The evidence on a file's decimal mark, gathered from its columns of numbers."""

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self._has_commas = False

    def see(self, cells: Sequence[str]) -> None:
        """Take in some cells. One shows a mark if it is a number only with that mark."""
        text = "".join(cells)
        self._has_commas |= "," in text
        for mark in set(".,") - self._shown:
            if mark in text and any(list(readings(cell)) == [mark] for cell in cells if mark in cell):
                self._shown.add(mark)

    def settle(self, delimiter: str) -> set[str]:
        """Return the marks in use. Where commas stand only between cells, the point is one."""
        return self._shown | {"."} if delimiter == "," and not self._has_commas else self._shown


@dataclass(frozen=True)
class Column:
    """Cells read as numbers: their plain texts, their values (NaN if empty), and the faults by row."""

    texts: Sequence[str]
    values: Array
    faults: dict[int, str]


@dataclass(frozen=True)
class Locale:
    """The decimal marks that a file uses. They settle cells like 1,234, which can be read both ways."""

    marks: frozenset[str]

    def plain(self, text: str) -> str:
        """Return a number with a decimal point and no grouping, or raise `ValueError` with the cause."""
        found = readings(text)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if not found:
            raise ValueError("is not a number")
        if len(self.marks) != 1:
            raise ValueError(
                f"could be {' or '.join(found.values())}; give --decimal point or --decimal comma"
            )
        return found[next(iter(self.marks))]

    def numbers(self, cells: Sequence[str], *, percent: bool = False, in_percent: bool = False) -> Column:
        """Read a column. `percent` allows that sign, and `in_percent` supplies it where it is missing."""
        joined = "".join(cells)
        if not in_percent and not _NOT_PLAIN.search(joined) and (self.marks == {"."} or "." not in joined):
            with contextlib.suppress(ValueError):
                return Column(cells, np.array([float(cell or "nan") for cell in cells]), {})

        def read(cell: str) -> tuple[str, float]:
            if cell.lower() in ("", "nan"):
                return cell, math.nan
            text = self.plain(cell)
            if text.endswith("%") and not percent:
                raise ValueError("cannot be a percentage")
            if text.endswith("%") or in_percent:
                # Dividing the float would not give the float nearest to the decimal.
                return text, float(Decimal(text.removesuffix("%")).scaleb(-2))
            return text, float(text)

        return _each(cells, read, math.nan)

    def lists(self, cells: Sequence[str]) -> Column:
        """Read a column whose cells hold several numbers. Its values are the plain texts."""

        def read(cell: str) -> tuple[str, str]:
            if "," in cell and self.marks != {","}:
                raise ValueError("has a comma, which could be a decimal mark; put spaces between its entries")
            text = re.sub(r"[0-9.,]+", lambda number: self.plain(number[0]), cell.translate(_SIGNS))
            return (re.sub(r"(?<!\s)\s+(?=%)", "", text),) * 2

        return _each(cells, read, "")


def _each(cells: Sequence[str], read: Callable[[str], tuple[str, Any]], missing: Any) -> Column:
    """Read each distinct cell once."""
    known, causes = {}, {}
    for cell in set(cells):
        try:
            known[cell] = read(cell)
        except ValueError as error:
            known[cell], causes[cell] = (cell, missing), f"{cell!r:.60} {error}"
    values = np.array([known[cell][1] for cell in cells], object if missing == "" else float)
    faults = {row: causes[cell] for row, cell in enumerate(cells) if cell in causes}
    return Column([known[cell][0] for cell in cells], values, faults)
