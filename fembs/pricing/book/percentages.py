"""The warning about volatilities and rates that were probably meant as percentages."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...errors import AccuracyWarning
from .columns import Rows

_PLAUSIBLE = {"vol": 3.0, "rate": 0.9, "dividend_yield": 0.9}


class LikelyPercentages:
    """The values too large to be plausible, counted over all the blocks of a book."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, tuple[float, str]] = {}

    def count(self, rows: Rows, lines: Sequence[int] | None = None) -> None:
        """Take in some rows, and their lines if they come from a file."""
        for name, limit in _PLAUSIBLE.items():
            if name not in rows.columns:
                continue
            large = np.flatnonzero(np.abs(rows.columns[name]) > limit)
            if large.size:
                where = "" if lines is None else f", first on line {lines[large[0]]:,}"
                self._first.setdefault(name, (rows.columns[name][large[0]], where))
                self._counts[name] += large.size

    def warn(self, stacklevel: int = 3) -> None:
        """Warn once for each column that has any."""
        for name, (value, where) in self._first.items():
            warnings.warn(
                f"{name} is {value:g}, which means {100 * value:g}%, in {self._counts[name]:,} of the rows"
                f"{where}; if you meant {value:g}%, write {value / 100:g}",
                AccuracyWarning,
                stacklevel=stacklevel,
            )
