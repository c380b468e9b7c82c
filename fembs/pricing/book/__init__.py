"""Many contracts at once."""

from .book import price_book
from .columns import REQUIRED
from .implied import implied_book

__all__ = ["REQUIRED", "implied_book", "price_book"]
