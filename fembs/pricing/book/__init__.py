"""Many contracts at once."""

from .book import RESULTS, price_book, price_rows
from .columns import OPTIONAL, QUOTES, REQUIRED, MissingColumns, read_rows
from .implied import IMPLIED_RESULTS, implied_book, implied_rows
from .percentages import LikelyPercentages

__all__ = [
    "IMPLIED_RESULTS",
    "OPTIONAL",
    "QUOTES",
    "REQUIRED",
    "RESULTS",
    "LikelyPercentages",
    "MissingColumns",
    "implied_book",
    "implied_rows",
    "price_book",
    "price_rows",
    "read_rows",
]
